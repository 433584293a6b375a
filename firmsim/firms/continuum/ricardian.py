"""Eaton-Kortum and BEJK goods: costs for the kernel, and closed forms to hold its sums against."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from firmsim.arrays import Floats, divide_up
from firmsim.distributions.ranking import PowerLaw
from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.population import (
    BATCHES,
    NO_SOURCES,
    ROWS_IN_BATCH,
    DrawPlan,
    Population,
    Ratios,
)
from firmsim.firms.continuum.predictions import Prediction, market_predictions, one_where_positive
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.contest import LinkCosts, key_bits
from firmsim.kernels.frechet import FrechetDraws
from firmsim.kernels.ricardian import Contest, compete
from firmsim.kernels.rows import Rows
from firmsim.models.ricardian import RicardianModel
from firmsim.moments.home import HomeMarkets

# Markups take a power for every good in every market, and are pooled over markets anyway. So
# they are summed over one good in this many.
MARKUP_THINNING = 32
MARKUP_CLASSES = (*(f"markup_quartile_{k}" for k in (1, 2, 3, 4)), "markup_at_cap")
HIGHEST_RANK = 32.0  # a rank is Exp(1), so one in 10¹⁴ is above this


@dataclass(frozen=True, eq=False, kw_only=True)
class Goods(Population):
    """A draw is a good. Each source has a best producer of it, and each market buys from one."""

    model: RicardianModel
    state: SectorState
    highest_markup: float

    @classmethod
    def from_equilibrium(cls, model: RicardianModel, state: SectorState, plan: DrawPlan) -> Self:
        """Calibrate technology and trade costs to the baseline, with every price index at 1."""
        # A share is cost^−θ / Φ, and P^(1−σ) = g Φ^q.
        with np.errstate(divide="ignore"):
            log_cost = -np.log(np.nan_to_num(state.shares[0])) / model.theta
        log_cost += np.log(model.price_constant) / (model.sigma - 1)
        roster = state.roster(
            PowerLaw(float(model.theta)),
            log_cost=log_cost,
            log_productivity=np.zeros(len(log_cost)),
        )
        return cls(
            roster=roster,
            plan=plan,
            model=model,
            state=state,
            highest_markup=model.highest_markup,
        )

    @property
    def sales_tail(self) -> float:
        return self.model.q

    @cached_property
    def _contest(self) -> Contest:
        theta = float(self.model.theta)
        sigma = float(self.model.sigma)
        frechet = FrechetDraws(
            key=self.plan.key,
            q=self.model.q,
            sigma=sigma,
            highest_markup=float(self.highest_markup),
            weighted=self.plan.weighted,
            rotation=(self.plan.key >> 8) % self._cycle,
            bits=key_bits(len(self.roster.sources)),
        )
        revenue = np.exp(self.state.log_demand(sigma))
        links = LinkCosts.of(self.roster.log_cost, revenue, theta, sigma)
        return Contest(frechet, links, self._markup_edges())

    @property
    def _cycle(self) -> int:
        """The goods in which every source is drawn from the tail once."""
        return 2 * len(self.roster.sources)

    @property
    def _share_at_cap(self) -> float:
        """Markups are Pareto with shape θ up to the cap, which this share of goods reach."""
        return float(self.model.highest_markup ** -float(self.model.theta))

    def _markup_edges(self) -> Floats:
        """The quartiles of markups below the cap, and just under the cap itself."""
        below = (1 - self._share_at_cap) * np.array([0.25, 0.5, 0.75])
        quartiles = (1 - below) ** (-1 / self.model.theta)
        return np.append(quartiles, self.model.highest_markup * (1 - 1e-9))

    def batches(self, draws: int) -> Batches:
        # Whole cycles keep the stratification of tail draws within each batch.
        grain = self._cycle if draws >= 16 * self._cycle else 1
        for_errors = BATCHES if grain > 1 else 16
        for_memory = divide_up(draws * len(self.roster.markets), ROWS_IN_BATCH)
        return Batches(draws, min(max(for_errors, for_memory), draws // grain), grain)

    def _markup_goods(self, goods: int) -> int:
        """How many of a batch's goods have their markups summed."""
        cycles = divide_up(max(goods // MARKUP_THINNING, 128), self._cycle)
        return min(goods, cycles * self._cycle)

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[Ratios, Rows]:
        goods = batch.stop - batch.start
        scenarios = self.roster.scenarios
        # A good has one seller in each market and scenario.
        most_rows = goods * len(self.roster.markets) * min(scenarios, len(listed))
        room = Rows.room_for(goods * len(listed), most_rows, scenarios)
        by_link, by_source, plants = compete(
            self._contest,
            start=batch.start,
            stop=batch.stop,
            markups_stop=batch.start + self._markup_goods(goods),
            listed=(listed.start, listed.stop),
            rows=room,
        )
        rows = room.first(plants)
        rows.weight[:] *= batch.share / goods
        return _link_ratios(by_link, goods) | _source_ratios(by_source), rows

    def predictions(self, batches: Batches) -> Iterator[Prediction]:
        state = self.state
        sigma = self.model.sigma
        on_links = state.shares * batches.draws
        for quantity in ("trade_share", "goods_share"):
            yield Prediction(quantity, "link", state.shares, on_links, is_share=True, adds_up=True)
        yield from market_predictions(
            state,
            np.full(state.spending.shape, float(batches.draws)),
            sigma=sigma,
            spending_per_unit=state.spending * state.price ** (sigma - 1),
        )
        sizes = batches.sizes()
        with_markups = sum(self._markup_goods(size) * count for size, count in sizes.items())
        yield self._productivity_prediction(with_markups)
        yield from self._markup_predictions(with_markups)

    def _productivity_prediction(self, goods: int) -> Prediction:
        """The geometric mean over the goods that a source sells at home."""
        home_share = np.diagonal(np.nan_to_num(self.state.shares), axis1=1, axis2=2)
        # A winner's rank is its share times Exp(1), whose log has the mean −γ.
        mean_log_rank = np.log(np.where(home_share > 0, home_share, np.nan)) - np.euler_gamma

        def productivity(log_rank: Floats) -> Floats:
            return np.exp(self.roster.log_productivity - log_rank / self.model.theta)

        return Prediction(
            "average_productivity",
            "source",
            productivity(mean_log_rank),
            home_share * goods,
            transform=productivity,
        )

    def _markup_predictions(self, goods: int) -> Iterator[Prediction]:
        theta = float(self.model.theta)
        cap = self.model.highest_markup
        won = np.nan_to_num(self.state.shares).max(axis=1) * goods
        sells = one_where_positive(won)
        yield Prediction("profit_share", "source", sells * self.model.profit_share, won / 4)
        if cap == 1:
            return
        # The mean markup less 1 is ∫ m^−θ dm from 1 to the cap.
        excess = np.log(cap) if theta == 1 else (1 - cap ** (1 - theta)) / (theta - 1)
        yield Prediction("mean_markup", "source", sells * (1 + excess), won / 4)
        chances = [(1 - self._share_at_cap) / 4] * 4 + [self._share_at_cap]
        for quantity, chance in zip(MARKUP_CLASSES, chances, strict=True):
            yield Prediction(quantity, "source", sells * chance, won * chance, is_share=True)

    def home_markets(self, source: int) -> HomeMarkets:
        return self.state.home_markets(
            source,
            sellers=np.nan_to_num(self.state.shares[0, :, source]),
            highest_markup=self.highest_markup,
            ranking=self.roster.ranking,
            highest_rank=HIGHEST_RANK,
            sigma=self.model.sigma,
        )

    def heaviest(self, batch: Batch, source: int) -> float:
        return batch.share / (batch.stop - batch.start)


def _link_ratios(by_link: Floats, goods: int) -> Ratios:
    demand = by_link[..., 0]  # Σ price^(1−σ)
    won = by_link[..., 1]
    price_sum = demand.sum(axis=2)
    count: Any = np.float64(goods)
    return {
        "trade_share": (demand, price_sum[..., None]),
        "goods_share": (won, won.sum(axis=2, keepdims=True)),
        "spending": (price_sum, count),
        "price_index": (price_sum, count),
    }


def _source_ratios(by_source: Floats) -> Ratios:
    sales, profit, sold, markup, *classes, sold_at_home, log_rank = np.moveaxis(by_source, 2, 0)
    ratios = {
        "average_productivity": (log_rank, sold_at_home),
        "profit_share": (profit, sales),
        "mean_markup": (markup, sold),
    }
    for name, in_class in zip(MARKUP_CLASSES, classes, strict=True):
        ratios[name] = (in_class, sold)
    return ratios
