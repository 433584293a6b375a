"""Krugman: identical monopolistic competitors that sell everywhere."""

from dataclasses import dataclass
from typing import ClassVar

from firmsim.arguments import require_choice, require_number
from firmsim.arrays import Floats
from firmsim.models.base import Model


@dataclass(frozen=True, kw_only=True)
class Krugman(Model):
    """Identical firms, each with its own variety, that charge σ/(σ−1) times cost.

    A source's share of a market is proportional to its number of firms, times its delivered cost
    to the power 1 − σ. The firms are all alike, so there are none to draw.

    Parameters
    ----------
    sigma
        σ, the elasticity of substitution among firms' varieties. Above 1.
    entry
        "free": firms enter until profits just pay for entry. "fixed": their number is given,
        and profits are income.

    Examples
    --------
    >>> import firmsim as fs
    >>> model = fs.Krugman(sigma=5)
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), model, shocks=fs.Iceberg(0.9))
    >>> round(float(equilibrium.countries.set_index("country").loc["Alder", "welfare"]), 3)
    1.008
    """

    kind: ClassVar[str] = "krugman"
    sigma: float
    entry: str = "free"

    def __post_init__(self) -> None:
        require_number("sigma", self.sigma, above=1)
        require_choice("entry", self.entry, ("free", "fixed"))

    @property
    def trade_elasticity(self) -> float:
        return self.sigma - 1

    @property
    def profit_share(self) -> float:
        return 1 / self.sigma

    @property
    def free_entry(self) -> bool:
        return self.entry == "free"

    def sellers_change(
        self, *, share: Floats, flow: Floats, fixed_cost: Floats, mass: Floats
    ) -> Floats:
        return mass

    def top_sales_share(self, fraction: Floats) -> Floats:
        return fraction
