"""What Melitz and EKK share: firms that pay a fixed cost to reach each market."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from firmsim.arguments import require_choice, require_share
from firmsim.arrays import Floats
from firmsim.distributions.base import Shape
from firmsim.errors import InputError
from firmsim.models.base import HeterogeneousModel, Model
from firmsim.models.curves import Curve
from firmsim.models.seller_counts import SellerCounts, count_sellers
from firmsim.world import World


@dataclass(frozen=True, kw_only=True)
class SelectionModel(HeterogeneousModel):
    """Monopolistic competitors, of which only the better ones sell in a market."""

    entry: str = "free"
    fixed_costs: str = "source"
    # Zhai's (2008) rule for the number of sellers, used where the data have no counts.
    home_sellers_share: float = 0.6
    extensive_margin: float = 0.6
    exporters_share: float | None = None  # in place of `extensive_margin`

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("entry", self.entry, ("free", "fixed"))
        require_choice("fixed_costs", self.fixed_costs, ("source", "destination", "value_added"))
        require_share("home_sellers_share", self.home_sellers_share)
        require_share("extensive_margin", self.extensive_margin, zero=True)
        if self.exporters_share is not None:
            require_share("exporters_share", self.exporters_share)

    def _keys(self) -> dict[str, Any]:
        keys = super()._keys()
        if self.exporters_share is None:
            del keys["exporters_share"]
        return keys

    @property
    def kappa1(self) -> float:
        """With κ2, it links mean sales to a link's fixed cost F: σF = mean sales · κ2/κ1."""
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

    @property
    def enters_by_rank(self) -> bool:
        """Whether productivity alone decides who sells, with no luck in each market."""
        return True

    def curve(self, shape: Shape) -> Curve:
        """What firms of this shape do on a link, at each cutoff."""
        raise InputError(f"{self.kind} takes no distribution. Leave it out.")

    def seller_counts(self, world: World, sector: int) -> SellerCounts:
        """The baseline's sellers on each link, and each source's potential firms."""
        return count_sellers(
            world,
            sector,
            home_sellers_share=self.home_sellers_share,
            extensive_margin=self.extensive_margin,
            exporters_share=self.exporters_share,
        )

    def varieties(self, world: World, sector: int) -> Floats:
        return self.seller_counts(world, sector).sellers

    def sellers_change(
        self, *, share: Floats, flow: Floats, fixed_cost: Floats, mass: Floats
    ) -> Floats:
        # Under the Pareto, mean sales are a constant multiple of the fixed cost.
        return flow / fixed_cost


def with_fixed_costs(models: Iterable[Model]) -> dict[int, SelectionModel]:
    """The models whose firms pay to reach a market, by the position of their sector."""
    return {k: model for k, model in enumerate(models) if isinstance(model, SelectionModel)}
