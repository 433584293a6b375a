"""A whole model in one file: Krugman's, with firms that differ in productivity.

Every firm sells everywhere, so the aggregates are Krugman's under any distribution.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from extending.toy_distribution import LogUniformShape

from firmsim.distributions.ranking import AmongFirms
from firmsim.firms.continuum.population import NO_SOURCES, Population
from firmsim.firms.continuum.predictions import share_prediction
from firmsim.firms.continuum.totals import DrawnSums
from firmsim.firms.kinds import ABILITIES, Abilities
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.rows import Rows
from firmsim.models.base import Model

FIRMS = 1000.0  # in each country


@dataclass(frozen=True, kw_only=True)
class Toy(Model):
    kind: ClassVar[str] = "toy"
    sigma: float
    width: float = 1.0

    @property
    def trade_elasticity(self):
        return self.sigma - 1

    @property
    def profit_share(self):
        return 1 / self.sigma

    def sellers_change(self, *, share, flow, fixed_cost, mass):
        return mass

    def top_sales_share(self, fraction):
        tilt = (self.sigma - 1) * self.width
        return np.expm1(-tilt * fraction) / np.expm1(-tilt)


@dataclass(frozen=True, eq=False, kw_only=True)
class ToyFirms(Population):
    """A draw is one firm from each country."""

    model: Toy
    state: SectorState

    @classmethod
    def from_equilibrium(cls, model, state, plan):
        countries = len(state.world.countries)
        power = model.sigma - 1
        total_size = FIRMS * np.expm1(power * model.width) / (power * model.width)
        log_price = -np.log(state.shares[0] / total_size) / power
        roster = state.roster(
            AmongFirms(LogUniformShape(model.width), np.full(countries, FIRMS)),
            log_cost=log_price - np.log(model.sigma / power),
            log_productivity=np.zeros(countries),
        )
        return cls(roster=roster, plan=plan, model=model, state=state)

    @property
    def markup(self):
        return self.model.sigma / (self.model.sigma - 1)

    def draw(self, batch, listed=NO_SOURCES):
        countries = len(self.roster.sources)
        draw, source = np.indices((batch.size, countries)).reshape(2, -1)
        random = np.random.default_rng([self.plan.key % 2**64, batch.start])
        rank = FIRMS * (1 - random.random(len(draw)))
        log_productivity = self.roster.ranking.log_productivity(rank, source)
        price = self.markup * np.exp(self.roster.log_cost[..., source] - log_productivity)
        demand = np.exp(self.state.log_demand(self.model.sigma))[..., source]
        sales = demand * price ** (1 - self.model.sigma)

        flows = sales.reshape(*sales.shape[:2], -1, countries).sum(axis=2)
        rows = Rows.from_markets(
            draw=batch.start + draw,
            source=source,
            weight=np.full(len(draw), FIRMS),
            rank=rank,
            sales=sales * np.isin(source, listed),
            markup=self.markup,
        )
        return DrawnSums({"flows": flows}, squares={}), rows

    def predictions(self, totals):
        spent = totals.sums["flows"] * (1 + self.state.tariffs)
        draws = np.full(self.state.shares.shape, totals.draws.sum())
        yield share_prediction("trade_share", spent, self.state.shares, draws)

    def home_markets(self, source):
        return self.state.home_markets(
            source,
            sellers=np.full(len(self.roster.markets), FIRMS),
            highest_markup=self.markup,
            ranking=self.roster.ranking,
            highest_rank=FIRMS,
            sigma=self.model.sigma,
            shock_variance=0.0,
        )

    def heaviest(self, batch, source):
        return FIRMS


ABILITIES[Toy.kind] = Abilities(continuum=ToyFirms.from_equilibrium)
