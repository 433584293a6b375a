"""Eaton, Kortum and Kramarz (2011): Melitz with market shocks and Arkolakis's marketing costs."""

import math
from dataclasses import dataclass
from typing import ClassVar

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.models.melitz import SelectionModel

_WIDEST_SPREAD = 15  # of a log shock; the French estimates are under 2


@dataclass(frozen=True, kw_only=True, init=False)
class EKK(SelectionModel):
    """Pareto firms with a demand shock α and an entry shock η in each market.

    Give `theta` or `theta_tilde`, which is θ/(σ−1). Entry and sales depend on `theta_tilde`
    alone, so `sigma` defaults to the authors' 2.98.
    """

    kind: ClassVar[str] = "ekk"
    population: ClassVar[str | None] = "ekk"
    lambda_: float
    sigma_alpha: float
    sigma_eta: float
    rho: float

    def __init__(
        self,
        *,
        lambda_: float,
        sigma_alpha: float,
        sigma_eta: float,
        rho: float,
        theta: float | None = None,
        theta_tilde: float | None = None,
        sigma: float = 2.98,
        entry: str = "fixed",
        fixed_costs: str = "destination",
        home_sellers_share: float = 0.6,
        extensive_margin: float = 0.6,
    ) -> None:
        if (theta is None) == (theta_tilde is None):
            raise InputError("An ekk model needs theta or theta_tilde. Give exactly one of them.")
        if theta_tilde is not None:
            require_number("theta_tilde", theta_tilde, above=1)
            require_number("sigma", sigma, above=1)
            theta = theta_tilde * (sigma - 1)
        given = locals()
        for name in self.__dataclass_fields__.keys() & given.keys():
            object.__setattr__(self, name, given[name])
        self.__post_init__()

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("lambda", self.lambda_, above=0)
        require_number("sigma_alpha", self.sigma_alpha, at_least=0)
        require_number("sigma_eta", self.sigma_eta, at_least=0)
        require_number("rho", self.rho)
        if abs(self.rho) > 1:
            raise InputError(f"rho is {self.rho:g}. It is a correlation: give −1 to 1.")
        spreads = {
            "sigma_alpha": self.sigma_alpha,
            "theta_tilde × sigma_eta": self.sigma_eta / self.q,
        }
        for name, spread in spreads.items():
            if spread > _WIDEST_SPREAD:
                raise InputError(
                    f"{name} is {spread:.3g}, so the shocks' means are too large to compute. "
                    f"Keep it below {_WIDEST_SPREAD}."
                )

    @property
    def theta_tilde(self) -> float:
        return 1 / self.q

    @property
    def kappa1(self) -> float:
        shape, tilt = self.theta_tilde, (self.theta_tilde - 1) * self.sigma_eta
        reach = shape / (shape - 1) - shape / (shape + self.lambda_ - 1)
        variance = self.sigma_alpha**2 + 2 * self.rho * self.sigma_alpha * tilt + tilt**2
        return reach * math.exp(variance / 2)

    @property
    def kappa2(self) -> float:
        return math.exp((self.theta_tilde * self.sigma_eta) ** 2 / 2)

    @property
    def shock_variance(self) -> float:
        return self.sigma_alpha * (self.sigma_alpha - 2 * self.rho * self.sigma_eta)

    def top_sales_share(self, fraction: Floats) -> Floats:
        full, unreached = 1 - self.q, 1 + (self.lambda_ - 1) * self.q
        sales = fraction**full / full - fraction**unreached / unreached
        return sales / (1 / full - 1 / unreached)
