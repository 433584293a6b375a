"""Krugman: identical monopolistic competitors that sell everywhere."""

from dataclasses import dataclass
from typing import ClassVar

from firmsim.arguments import require_choice, require_number
from firmsim.arrays import Floats
from firmsim.models.base import Model


@dataclass(frozen=True, kw_only=True)
class Krugman(Model):
    """Firm varieties with elasticity `sigma`; `entry` is "free" or "fixed"."""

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
