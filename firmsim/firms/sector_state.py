"""One sector of an equilibrium, as its firms see it, with the scenarios stacked."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.firms.continuum.population import Target
from firmsim.moments.sums import HomeMarkets
from firmsim.world import World

if TYPE_CHECKING:
    from firmsim.equilibrium.result import Equilibrium


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions:
    """The arrays of `State`, with a scenario axis in place of the sector axis."""

    world: World
    sector: int
    flows: Floats
    tariffs: Floats
    spending: Floats
    price: Floats
    input_cost: Floats
    productivity: Floats
    iceberg: Floats
    fixed_cost: Floats
    mass: Floats

    @classmethod
    def of(cls, equilibrium: "Equilibrium", sector: int) -> "Conditions":
        states = [equilibrium.baseline, equilibrium.counterfactual][: 1 + equilibrium.shocked]
        names = cls.__dataclass_fields__.keys() - {"world", "sector"}
        arrays = {name: np.stack([getattr(s, name)[sector] for s in states]) for name in names}
        return cls(world=equilibrium.world, sector=sector, **arrays)

    @cached_property
    def shares(self) -> Floats:
        """NaN in a market that spends nothing on the sector."""
        spent = self.flows * (1 + self.tariffs)
        return ratio(spent, spent.sum(axis=2, keepdims=True))

    @property
    def log_cost_change(self) -> Floats:
        """The change in a given firm's delivered cost, tariff included."""
        at_source = (self.input_cost / self.productivity)[:, None, :]
        tariff = (1 + self.tariffs) / (1 + self.tariffs[0])
        return np.asarray(np.log(at_source * self.iceberg * tariff))

    def log_demand(self, sigma: float) -> Floats:
        """Log sales, net of tariffs, at a delivered price of 1."""
        with np.errstate(divide="ignore", invalid="ignore"):
            market = np.log(self.spending) + (sigma - 1) * np.log(self.price)
        return np.where(self.spending > 0, market, -np.inf)[..., None] - np.log1p(self.tariffs)

    def market_targets(self, draws: Floats, sigma: float, demand: Floats) -> Iterator[Target]:
        """Spending and the price index, from a sum that `demand` turns into spending."""
        is_open = ratio(self.spending, self.spending)

        def price_index(total: Floats) -> Floats:
            return self.price * ratio(total * demand, self.spending) ** (1 / (1 - sigma))

        yield Target("spending", "market", self.spending * is_open, draws, transform=demand.__mul__)
        yield Target("price_index", "market", self.price * is_open, draws, transform=price_index)

    def home_markets(self, source: int, sellers: Floats, **known: Any) -> HomeMarkets:
        return HomeMarkets(
            country=self.world.countries[source],
            sector=self.world.sectors[self.sector],
            markets=self.world.countries,
            sellers=sellers,
            mean_sales=ratio(self.flows[0, :, source], sellers, 0.0),
            market_size=self.spending,
            trade_share=self.shares[:, :, source],
            **known,
        )
