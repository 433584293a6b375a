"""All that the equations know about market structures: a few numbers for each sector."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.models.base import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """Each array is a [sector, 1] column. Shares are of sales net of tariffs."""

    epsilon: Floats  # ε, the trade elasticity
    eta: Floats  # η, the elasticity of trade to fixed costs
    access: Floats  # a, the share that pays for market access
    profit: Floats  # p, the share left as profit
    welfare_elasticity: float  # other than 1 only in a model of one sector
    free_entry: Bools
    paid_in_bundles: Bools  # fixed_costs = "source"
    paid_in_factors: Bools  # fixed_costs = "value_added"
    paid_in_market: Bools  # fixed_costs = "destination"

    @classmethod
    def of(cls, models: Sequence[Model]) -> "Structure":
        def column(name: str) -> np.ndarray:
            return np.array([[getattr(model, name)] for model in models])

        paid_in = column("access_paid_in")
        return cls(
            epsilon=column("trade_elasticity").astype(float),
            eta=column("fixed_cost_elasticity").astype(float),
            access=column("access_share").astype(float),
            profit=column("profit_share").astype(float),
            welfare_elasticity=models[0].welfare_elasticity,
            free_entry=column("free_entry"),
            paid_in_bundles=paid_in == "source",
            paid_in_factors=paid_in == "value_added",
            paid_in_market=paid_in == "destination",
        )

    @property
    def kept_share(self) -> Floats:
        """Profits that are the source's income."""
        return self.profit * ~self.free_entry

    @property
    def destination_share(self) -> Floats:
        """Fixed costs that go to the market's factors."""
        return self.access * self.paid_in_market

    @property
    def factor_share(self) -> Floats:
        """Fixed and entry costs that go straight to the source's factors."""
        return (self.access + self.profit * self.free_entry) * self.paid_in_factors

    @property
    def bundle_share(self) -> Floats:
        """b: what buys the input bundle."""
        return 1 - self.kept_share - self.destination_share - self.factor_share
