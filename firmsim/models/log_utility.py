"""Simonovska's log preferences: a choke price in each market, and markups that vary by firm."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from firmsim.arguments import require_choice, require_number
from firmsim.arrays import Floats
from firmsim.models.base import Model
from firmsim.world import World


@dataclass(frozen=True, kw_only=True)
class LogUtility(Model):
    """Pareto firms that sell to consumers with utility ∫ log(c + c̄), with no fixed cost.

    A firm sells wherever its cost is below the market's choke price, at the geometric mean of the
    two. So better firms charge higher markups. It takes one sector, with no inputs.

    Parameters
    ----------
    theta
        θ, the Pareto's shape and the trade elasticity. Above 0.
    entry
        "free" or "fixed", as for `Melitz`.

    Examples
    --------
    >>> import firmsim as fs
    >>> model = fs.LogUtility(theta=4)
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), model, shocks=fs.Iceberg(0.9))
    >>> round(float(equilibrium.countries.set_index("country").loc["Alder", "welfare"]), 3)
    1.007
    """

    kind: ClassVar[str] = "log_utility"
    theta: float
    entry: str = "free"

    def __post_init__(self) -> None:
        require_number("theta", self.theta, above=0)
        require_choice("entry", self.entry, ("free", "fixed"))

    @property
    def trade_elasticity(self) -> float:
        return self.theta

    @property
    def profit_share(self) -> float:
        return 1 / (1 + self.theta)

    @property
    def free_entry(self) -> bool:
        return self.entry == "free"

    @property
    def variety_elasticity(self) -> float:
        return self.theta / (self.theta + 1)

    @property
    def welfare_elasticity(self) -> float:
        # Utility is proportional to varieties. At given prices it costs utility^(1 + 1/2θ).
        return self.variety_elasticity * (1 + 1 / (2 * self.theta))

    def varieties(self, world: World, sector: int) -> Floats:
        # Mean sales in a market are the same whatever the source.
        return np.asarray(world.shares[sector])

    def sellers_change(
        self, *, share: Floats, flow: Floats, fixed_cost: Floats, mass: Floats
    ) -> Floats:
        return share

    def top_sales_share(self, fraction: Floats) -> Floats:
        return fraction * (1 + 2 * self.theta * (1 - fraction ** (1 / (2 * self.theta))))
