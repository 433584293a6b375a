"""Eaton and Kortum (2002): Fréchet productivity and perfect competition."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

from firmsim.models.ricardian import RicardianModel


class _Unset(float):
    """A σ that the user did not give. It stays one in a copy of the model with another θ."""


@dataclass(frozen=True, kw_only=True)
class EK(RicardianModel):
    """Eaton and Kortum (2002): each market buys each good from its cheapest source, at cost.

    A source's efficiency in a good is Fréchet, Pr(Z ≤ z) = exp(−T z^−θ). Its share of a market
    is proportional to T times its delivered cost to the power −θ.

    Parameters
    ----------
    theta
        θ, the Fréchet's shape and the trade elasticity. Above σ − 1.
    sigma
        σ, the elasticity of substitution among goods. Above 1. Under the Fréchet it shapes the
        sales of single goods and no aggregate result, so it has a default: 2, or 1 + θ/2 where θ
        is too small for that.
    distribution
        Of a source's best efficiency in a good, as for `Melitz`. By default the Fréchet.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> equilibrium = fs.solve(world, fs.EK(theta=4), shocks=fs.Iceberg(0.9))
    >>> bool((equilibrium.countries["welfare"] > 1).all())
    True
    """

    kind: ClassVar[str] = "ek"
    sigma: float = _Unset(2.0)

    def __post_init__(self) -> None:
        if isinstance(self.sigma, _Unset) and isinstance(self.theta, Real):
            sigma = 1 + self.theta / 2 if 0 < self.theta <= 1 else 2.0
            object.__setattr__(self, "sigma", _Unset(sigma))
        super().__post_init__()

    @property
    def highest_markup(self) -> float:
        return 1.0

    @property
    def price_constant(self) -> float:
        return math.gamma(1 - self.q)
