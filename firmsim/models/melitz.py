"""Melitz (2003) with Pareto productivity: monopolistic competition and a cutoff in each market."""

from dataclasses import dataclass
from typing import ClassVar

from firmsim.arguments import require_choice, require_number
from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.models.base import HeterogeneousModel


@dataclass(frozen=True, kw_only=True)
class SelectionModel(HeterogeneousModel):
    """Pareto firms that pay to reach each market."""

    entry: str = "free"
    fixed_costs: str = "source"
    # Zhai's (2008) rule for the number of sellers, used where the data have no counts.
    home_sellers_share: float = 0.6
    extensive_margin: float = 0.6

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("entry", self.entry, ("free", "fixed"))
        require_choice("fixed_costs", self.fixed_costs, ("source", "destination", "value_added"))
        require_number("home_sellers_share", self.home_sellers_share, above=0)
        require_number("extensive_margin", self.extensive_margin, at_least=0)
        for name in ("home_sellers_share", "extensive_margin"):
            if getattr(self, name) > 1:
                raise InputError(f"{name} is a share. Give a value of at most 1, such as 0.6.")

    @property
    def kappa1(self) -> float:
        """With κ2, it links mean sales to the entry cost E: σE = mean sales · κ2/κ1."""
        return 1 / (1 - self.q)

    @property
    def kappa2(self) -> float:
        """A market's sellers over the rank that just enters it with no shock."""
        return 1.0

    @property
    def shock_variance(self) -> float:
        """The variance of a market's log sales, less that of sales without the demand shock."""
        return 0.0

    @property
    def fixed_cost_elasticity(self) -> float:
        return 1 / self.q - 1

    @property
    def access_share(self) -> float:
        return (1 - self.q) / self.sigma

    @property
    def profit_share(self) -> float:
        return self.q / self.sigma

    @property
    def free_entry(self) -> bool:
        return self.entry == "free"

    @property
    def access_paid_in(self) -> str:
        return self.fixed_costs

    def sellers_change(
        self, *, share: Floats, flow: Floats, fixed_cost: Floats, mass: Floats
    ) -> Floats:
        return flow / fixed_cost


@dataclass(frozen=True, kw_only=True)
class Melitz(SelectionModel):
    """A firm sells wherever its operating profit covers the market's fixed cost."""

    kind: ClassVar[str] = "melitz"
    population: ClassVar[str | None] = "melitz"

    def top_sales_share(self, fraction: Floats) -> Floats:
        return fraction ** (1 - self.q)
