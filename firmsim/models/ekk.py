"""Eaton, Kortum and Kramarz (2011): Melitz with market shocks and Arkolakis's marketing costs."""

import math
from dataclasses import dataclass
from typing import ClassVar

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.distributions.base import Distribution, Shape
from firmsim.errors import InputError
from firmsim.models.base import NO_THETA
from firmsim.models.curves import Curve
from firmsim.models.ekk_curve import EKKCurve
from firmsim.models.selection import SelectionModel

_WIDEST_SPREAD = 15  # of a log shock; the French estimates are under 2


@dataclass(frozen=True, kw_only=True, init=False)
class EKK(SelectionModel):
    """Eaton, Kortum and Kramarz (2011): Pareto firms with their own luck in each market.

    A firm has a demand shock α and an entry shock η in each market, jointly lognormal. It chooses
    what share of the market's consumers to reach, at a rising cost. With u its rank and ū its
    hurdle there, it sells in proportion to (α/η) · (1 − (u/ū)^(λ/θ̃)) · (u/ū)^(−1/θ̃).

    Parameters
    ----------
    lambda_
        λ, how slowly the cost of reaching more consumers rises. Above 0. `lambda` in a config.
    sigma_alpha
        The standard deviation of ln α.
    sigma_eta
        The standard deviation of ln η.
    rho
        The correlation of ln α and ln η.
    theta
        θ, the Pareto's shape and the trade elasticity. Give this or `theta_tilde`.
    theta_tilde
        θ̃ = θ/(σ−1). Above 1.
    sigma
        σ, the elasticity of substitution. Entry and sales depend on θ̃ alone, so it defaults to
        the authors' value.
    distribution
        Of productivity φ, as for `Melitz`. With φ* a link's cutoff and y = (σ−1) ln(φ/φ*) + ln η,
        a firm sells if y > 0, in proportion to (α/η) · e^y · (1 − e^(−λy)). With entry shocks no
        distribution leaves a link without sellers, so a zero in the data stays a zero.
    entry
        "fixed" or "free", as for `Melitz`.
    fixed_costs
        What pays for marketing, as for `Melitz`.
    home_sellers_share
        The share of potential firms that sell at home, after their entry shocks.
    extensive_margin, exporters_share
        As for `Melitz`.

    Examples
    --------
    The authors' estimates for French firms:

    >>> import firmsim as fs
    >>> model = fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65)
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), model, shocks=fs.Iceberg(0.9))
    >>> round(float(equilibrium.countries.set_index("country").loc["Alder", "welfare"]), 3)
    1.008
    """

    kind: ClassVar[str] = "ekk"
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
        distribution: Distribution | None = None,
        entry: str = "fixed",
        fixed_costs: str = "destination",
        home_sellers_share: float = 0.6,
        extensive_margin: float = 0.6,
        exporters_share: float | None = None,
        _notes: tuple[str, ...] = (),
    ) -> None:
        if theta is None and theta_tilde is None and distribution is not None:
            theta = NO_THETA
        if (theta is None) == (theta_tilde is None):
            raise InputError("An ekk model needs theta or theta_tilde. Give exactly one of them.")
        if theta_tilde is not None:
            require_number("theta_tilde", theta_tilde, above=1)
            require_number("sigma", sigma, above=1)
            theta = theta_tilde * (sigma - 1)
        # The class is frozen, so its fields cannot be assigned one by one.
        vars(self).update(
            theta=theta,
            sigma=sigma,
            distribution=distribution,
            entry=entry,
            fixed_costs=fixed_costs,
            home_sellers_share=home_sellers_share,
            extensive_margin=extensive_margin,
            exporters_share=exporters_share,
            lambda_=lambda_,
            sigma_alpha=sigma_alpha,
            sigma_eta=sigma_eta,
            rho=rho,
            _notes=_notes,
        )
        self.__post_init__()

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("lambda", self.lambda_, above=0)
        require_number("sigma_alpha", self.sigma_alpha, at_least=0)
        require_number("sigma_eta", self.sigma_eta, at_least=0)
        require_number("rho", self.rho)
        if abs(self.rho) > 1:
            raise InputError(f"rho is {self.rho:g}. It is a correlation: give −1 to 1.")
        theta_tilde = 1 if self.theta == NO_THETA else self.theta / (self.sigma - 1)
        spreads = {
            "sigma_alpha": self.sigma_alpha,
            "theta_tilde × sigma_eta": self.sigma_eta * max(theta_tilde, 1),
        }
        for name, spread in spreads.items():
            if spread > _WIDEST_SPREAD:
                raise InputError(
                    f"{name} is {spread:.3g}, so the shocks' means are too large to compute. "
                    f"Keep it below {_WIDEST_SPREAD}."
                )

    @property
    def theta_tilde(self) -> float:
        """θ̃ = θ/(σ−1)."""
        return 1 / self.q

    @property
    def kappa1(self) -> float:
        """[θ̃/(θ̃−1) − θ̃/(θ̃+λ−1)] · E[α η^(θ̃−1)]."""
        theta_tilde = self.theta_tilde
        reach = theta_tilde / (theta_tilde - 1) - theta_tilde / (theta_tilde + self.lambda_ - 1)
        eta_part = (theta_tilde - 1) * self.sigma_eta
        variance = self.sigma_alpha**2 + 2 * self.rho * self.sigma_alpha * eta_part + eta_part**2
        return reach * math.exp(variance / 2)

    @property
    def kappa2(self) -> float:
        """E[η^θ̃]."""
        return math.exp((self.theta_tilde * self.sigma_eta) ** 2 / 2)

    @property
    def shock_variance(self) -> float:
        return self.sigma_alpha * (self.sigma_alpha - 2 * self.rho * self.sigma_eta)

    @property
    def enters_by_rank(self) -> bool:
        return self.sigma_eta == 0

    def curve(self, shape: Shape) -> Curve:
        return EKKCurve(
            shape=shape,
            sigma=float(self.sigma),
            lambda_=float(self.lambda_),
            sigma_alpha=float(self.sigma_alpha),
            sigma_eta=float(self.sigma_eta),
            rho=float(self.rho),
        )

    def top_sales_share(self, fraction: Floats) -> Floats:
        # The integral of v^−q (1 − v^(λq)): sales to every consumer, less those not reached.
        full = 1 - self.q
        unreached = 1 + (self.lambda_ - 1) * self.q
        sales = fraction**full / full - fraction**unreached / unreached
        return sales / (1 / full - 1 / unreached)
