"""One sector of an equilibrium, as its firms see it, with the scenarios stacked."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.distributions.ranking import Ranking
from firmsim.equilibrium.result import Equilibrium
from firmsim.firms.roster import Roster
from firmsim.industries.base import Barriers
from firmsim.industries.calibrated import CalibratedIndustry
from firmsim.industries.sectors import industry_of
from firmsim.models.base import Model, distribution_of
from firmsim.moments.home import HomeMarkets
from firmsim.world import World


@dataclass(frozen=True, eq=False, kw_only=True)
class SectorState:
    """The arrays of `State`, with a scenario axis in place of the sector axis."""

    world: World
    sector: int
    # Levels:
    flows: Floats
    tariffs: Floats
    spending: Floats
    # Changes over the baseline:
    price: Floats
    input_cost: Floats
    productivity: Floats
    iceberg: Floats
    fixed_cost: Floats
    mass: Floats

    @classmethod
    def of(cls, equilibrium: Equilibrium, sector: int) -> Self:
        states = [equilibrium.baseline]
        if equilibrium.shocked:
            states.append(equilibrium.counterfactual)
        arrays = {
            field.name: np.stack([getattr(state, field.name)[sector] for state in states])
            for field in fields(cls)
            if field.name not in ("world", "sector")
        }
        return cls(world=equilibrium.world, sector=sector, **arrays)

    @classmethod
    def as_observed(cls, world: World, sector: int) -> Self:
        """One scenario, with the data as they are. They need not be an equilibrium."""
        chosen = slice(sector, sector + 1)
        by_link = np.ones(world.flows[chosen].shape)
        by_country = np.ones(by_link.shape[:2])
        return cls(
            world=world,
            sector=sector,
            flows=world.flows[chosen],
            tariffs=world.tariffs[chosen],
            spending=world.spending[chosen],
            price=by_country,
            input_cost=by_country,
            productivity=by_country,
            iceberg=by_link,
            fixed_cost=by_link,
            mass=by_country,
        )

    @property
    def label(self) -> str:
        return self.world.sectors[self.sector]

    @cached_property
    def shares(self) -> Floats:
        """Trade shares, tariffs included. NaN in a market that spends nothing on the sector."""
        spent = self.flows * (1 + self.tariffs)
        return ratio(spent, spent.sum(axis=2, keepdims=True))

    @property
    def log_cost_change(self) -> Floats:
        """ln(ĉ τ̂ T̂ / ẑ): the change in a given firm's delivered cost, tariff included."""
        at_source = (self.input_cost / self.productivity)[:, None, :]
        tariff = (1 + self.tariffs) / (1 + self.tariffs[0])
        return np.asarray(np.log(at_source * self.iceberg * tariff))

    def log_demand(self, sigma: float) -> Floats:
        """ln(X P^(σ−1) / T): log sales, net of tariffs, at a delivered price of 1."""
        with np.errstate(divide="ignore", invalid="ignore"):
            market = np.log(self.spending) + (sigma - 1) * np.log(self.price)
        return np.where(self.spending > 0, market, -np.inf)[..., None] - np.log1p(self.tariffs)

    def industry(self, model: Model) -> CalibratedIndustry:
        """The sector's firms as the solver summed them, for a model with a distribution."""
        return industry_of(self.world, self.sector, model)

    @property
    def barriers(self) -> Barriers:
        """What such an industry faces, with a first axis of scenarios."""
        tariff = (1 + self.tariffs) / (1 + self.tariffs[0])
        market_size = ratio(self.spending, self.spending[0], 1.0)[..., None]
        return Barriers(
            cost=self.log_cost_change,
            fixed_cost=np.log(self.fixed_cost * tariff / market_size),
            price=np.log(self.price)[..., None],
        )

    def labour_share(self, source: int, model: Model) -> float:
        """Of variable cost. The data's inputs are shares of sales, of which some is profit."""
        inputs = self.world.inputs
        if inputs is None:
            return 1.0
        bought = inputs[source, :, self.sector].sum()
        return float(max(1 - bought / (1 - self._profit_share(source, model)), 1e-6))

    def _profit_share(self, source: int, model: Model) -> float:
        """Of the source's baseline sales."""
        if distribution_of(model) is None:
            return model.profit_share
        industry = self.industry(model)
        by_market = industry.answer(industry.unchanged).profit[:, source]
        sales = self.flows[0, :, source]
        return float(ratio(by_market @ sales, sales.sum(), 0.0))

    def roster(self, ranking: Ranking, *, log_cost: Floats, log_productivity: Floats) -> Roster:
        """The roster of firms with these baseline costs and productivities, in each scenario."""
        with np.errstate(divide="ignore"):
            log_shock = np.log(self.productivity)
        return Roster(
            sector=self.label,
            markets=self.world.countries,
            sources=self.world.countries,
            ranking=ranking,
            log_cost=log_cost + self.log_cost_change,
            log_productivity=log_shock + log_productivity,
        )

    def home_markets(self, source: int, sellers: Floats, **known: Any) -> HomeMarkets:
        """`known` are the fields of `HomeMarkets` that depend on the kind of firm."""
        return HomeMarkets(
            country=self.world.countries[source],
            sector=self.label,
            markets=self.world.countries,
            sellers=sellers,
            mean_sales=ratio(self.flows[0, :, source], sellers, 0.0),
            market_size=self.spending,
            trade_share=self.shares[:, :, source],
            **known,
        )
