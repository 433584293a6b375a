"""Armington: goods differ by country, and sell at cost."""

from dataclasses import dataclass
from typing import ClassVar

from firmsim.arguments import require_number
from firmsim.models.base import Model


@dataclass(frozen=True, kw_only=True)
class Armington(Model):
    """National varieties under perfect competition.

    A source's share of a market is proportional to its delivered cost to the power 1 − σ. There
    are no firms to draw.

    Parameters
    ----------
    sigma
        σ, the elasticity of substitution among countries' goods. Above 1.

    Examples
    --------
    >>> import firmsim as fs
    >>> model = fs.Armington(sigma=5)
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), model, shocks=fs.Iceberg(0.9))
    >>> round(float(equilibrium.countries.set_index("country").loc["Alder", "welfare"]), 3)
    1.008
    """

    kind: ClassVar[str] = "armington"
    sigma: float

    def __post_init__(self) -> None:
        require_number("sigma", self.sigma, above=1)

    @property
    def trade_elasticity(self) -> float:
        return self.sigma - 1
