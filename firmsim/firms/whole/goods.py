"""Eaton-Kortum and BEJK with a finite number of goods.

One large good that changes hands can move a small country's trade by several per cent. Its wage
then settles where the two sources tie, and the market buys the good from both, as in Ricardo.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.firms.continuum.population import DrawPlan, Population
from firmsim.firms.continuum.ricardian import goods_of
from firmsim.firms.sector_state import SectorState
from firmsim.firms.whole.base import (
    DEFAULT_SIZE,
    ROWS_AT_ONCE,
    Choices,
    FirmsOfWorld,
    Measures,
    WholeFirms,
)
from firmsim.firms.whole.contests import Contests, Ideas
from firmsim.firms.whole.exact_tests import ExactTest, binomial_test, weighted_share_test
from firmsim.industries.base import Answer, Barriers
from firmsim.kernels.frechet import FIRST, SECOND
from firmsim.kernels.rows import Rows
from firmsim.kernels.whole_goods import Parts, Shared, good_uniforms, list_plants, share_out
from firmsim.models.ricardian import RicardianModel
from firmsim.moments.home import HomeMarkets

MOST_KEPT = 2**22  # goods times sources, in all sectors. More are drawn again when needed
BAND = 15.0  # over the root of goods times markets, since wages stray less in a larger world
# The gap in log cost that moves, in one pass, sales as large as the smaller source's whole trade.
INERTIA = 0.6


@dataclass(frozen=True, eq=False, kw_only=True)
class _Sourcing(Choices):
    contests: Contests
    shared: Shared


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeGoods(WholeFirms):
    """`size` goods, each bought from its cheapest source. They are the continuum's plain draws."""

    continuum: Population
    highest_markup: float
    has_closed_forms: bool

    @classmethod
    def from_equilibrium(
        cls, model: RicardianModel, state: SectorState, plan: DrawPlan, size: int | None
    ) -> Self:
        continuum = goods_of(model, state, plan)
        goods = size or DEFAULT_SIZE
        return cls(
            roster=continuum.roster,
            state=state,
            sigma=float(model.sigma),
            size=goods,
            expected_sellers=np.nan_to_num(continuum.theory.goods_share) * goods,
            continuum=continuum,
            highest_markup=model.highest_markup,
            has_closed_forms=model.distribution is None,
        )

    def draw(self, replication: int) -> FirmsOfWorld:
        return _DrawnGoods(self, replication)

    def ideas(self, replication: int) -> Iterator[Ideas]:
        """A source's best idea has a rank of Exp(1), and its next is another Exp(1) behind."""
        sources = len(self.roster.sources)
        ranking = self.roster.ranking
        key = self.continuum.plan.key
        by_source = np.arange(sources)[:, None]
        width = max(ROWS_AT_ONCE // 8 // sources, 1)
        for start in range(0, self.size, width):
            goods = min(width, self.size - start)
            first = replication * self.size + start
            rank = -np.log(good_uniforms(key, first, goods, sources, FIRST))
            best = ranking.log_productivity(rank, by_source)
            unopposed = best
            if self.highest_markup > 1:
                next_rank = rank - np.log(good_uniforms(key, first, goods, sources, SECOND))
                at_cap = best - math.log(self.highest_markup)
                unopposed = np.maximum(ranking.log_productivity(next_rank, by_source), at_cap)
            yield Ideas(start, rank, best, unopposed)

    @cached_property
    def inertia(self) -> Floats:
        """[scenario, market, source], for each unit of one good's price^(1−σ)."""
        state = self.state
        foreign = ~np.eye(len(self.roster.markets), dtype=bool)
        exports = (state.flows * foreign).sum(axis=1)
        # A wage answers to all of a country's exports. They are taken to change as this sector's.
        in_all_sectors = (state.world.flows * foreign).sum(axis=(0, 1))
        trade = in_all_sectors * ratio(exports, exports[0], 1.0) + 1e-3 * state.flows.sum(axis=1)
        sales = state.spending * state.price ** (self.sigma - 1) / self.size
        return INERTIA * ratio(sales[..., None], trade[:, None], 1.0)

    def home_markets(self, source: int) -> HomeMarkets:
        unit_mass = self.continuum.home_markets(source)
        return replace(
            unit_mass,
            sellers=unit_mass.sellers * self.size,
            mean_sales=unit_mass.mean_sales / self.size,
        )

    def tests(self, worlds: Measures, *, cleared: bool) -> Iterator[ExactTest]:
        """At the continuum's wages, each good comes from a source with a chance that is known.

        Only under the Fréchet is that chance the same at every price, and so its share of sales.
        """
        suffix = "_at_given_prices" if cleared else ""
        won = worlds["given"]
        chance = np.where(np.isnan(self.state.shares), np.nan, self.expected_sellers / self.size)
        yield binomial_test(f"sellers{suffix}", won, tries=self.size, chance=chance)
        yield binomial_test(f"empty{suffix}", won == 0, tries=1, chance=(1 - chance) ** self.size)
        if self.has_closed_forms:
            yield weighted_share_test(
                f"trade_share{suffix}",
                worlds["given_share"],
                self.state.shares,
                herfindahl=worlds["given_herfindahl"],
                top_share=worlds["given_top_share"],
            )


class _DrawnGoods(FirmsOfWorld):
    def __init__(self, firms: WholeGoods, replication: int) -> None:
        self.firms = firms
        self.replication = replication
        cells = firms.size * len(firms.roster.sources)
        fits = cells * len(firms.state.world.sectors) <= MOST_KEPT
        self.kept = list(firms.ideas(replication)) if fits else None
        self.band = BAND / math.sqrt(cells)

    def _ideas(self) -> Iterator[Ideas]:
        return self.firms.ideas(self.replication) if self.kept is None else iter(self.kept)

    def _log_cost(self, barriers: Barriers) -> Floats:
        log_cost = self.firms.roster.log_cost[0] + barriers.cost
        return np.where(np.isnan(log_cost), np.inf, log_cost)

    def choose(self, scenario: int, barriers: Barriers, last: Choices | None) -> _Sourcing:
        firms = self.firms
        log_cost = self._log_cost(barriers)
        drift = last.contests.drift(log_cost) if isinstance(last, _Sourcing) else np.inf
        if isinstance(last, _Sourcing) and drift <= last.contests.band:
            contests = last.contests
            usual = last.shared.usual.copy()
        else:
            band = self.band if drift < 8 * self.band else 0.0  # or the next step would leave it
            contests = Contests.at(self._ideas(), log_cost, sigma=firms.sigma, band=band)
            usual = _kept_by_the_dearer(last, contests)
        shared = Shared.starting_from(usual)
        inertia = firms.inertia[scenario].ravel()
        share_out(shared, contests.offers, log_cost.ravel(), inertia, firms.sigma)
        demand, at_cost, won = contests.sums(log_cost, shared)
        profit = ratio(np.maximum(demand - at_cost, 0), demand, 0.0) * (firms.highest_markup > 1)
        with np.errstate(divide="ignore"):
            log_pull = np.log(demand / firms.size)
        return _Sourcing(
            barriers=barriers,
            answer=Answer(log_pull, access=0 * won, profit=profit, sellers=won),
            lag=float(shared.excess.max(initial=0)),
            contests=contests,
            shared=shared,
        )

    def evidence(self, scenario: int, given: Choices, chosen: Choices) -> dict[str, Floats]:
        assert isinstance(given, _Sourcing)
        total, squares, largest = given.contests.concentration
        return {
            "given": given.answer.sellers,
            "given_share": ratio(np.exp(given.answer.log_pull) * self.firms.size, total[:, None]),
            "given_herfindahl": ratio(squares, total**2),
            "given_top_share": ratio(largest, total),
        }

    def sell(self, chosen: Sequence[Choices], spending: Floats) -> Iterator[Rows]:
        firms = self.firms
        scenarios, markets = spending.shape
        log_costs = [self._log_cost(choices.barriers) for choices in chosen]
        demand = np.exp([choices.answer.log_pull for choices in chosen]).sum(axis=2) * firms.size
        unit_sales = ratio(spending, demand, 0.0)[..., None] / (1 + firms.state.tariffs)
        parts = _tied_goods(chosen, unit_sales)
        for ideas in self._ideas():
            goods = ideas.rank.shape[1]
            wins = [ideas.wins(log_cost, firms.sigma) for log_cost in log_costs]
            winner = np.array([own.winner for own in wins])
            sales = np.take_along_axis(unit_sales, winner, 2) * [own.demand for own in wins]
            markup = np.array([own.markup for own in wins])

            place = parts.place - ideas.first * markets
            in_run = (place >= 0) & (place < goods * markets)
            own_parts = Parts._make(field[in_run] for field in parts._replace(place=place))
            tied_good, tied_market = np.divmod(own_parts.place, markets)
            sales[own_parts.scenario, tied_market, tied_good] = 0

            most_rows = sales.size + len(own_parts.place)
            room = Rows.room_for(goods * markets, most_rows, scenarios)
            rows = room.first(list_plants(room, winner, sales, markup, own_parts))
            rows.rank[:] = ideas.rank[rows.source, rows.draw]
            rows.draw[:] += self.replication * firms.size + ideas.first
            rows.weight[:] = 1.0
            yield rows


def _kept_by_the_dearer(last: Choices | None, contests: Contests) -> Floats:
    """[offer]: the parts of goods that were held by a source other than the cheapest."""
    fraction = np.zeros(len(contests.good))
    if isinstance(last, _Sourcing):
        dearer = np.flatnonzero(last.shared.excess > 0)
        before = last.contests.keys[dearer]
        _, old, new = np.intersect1d(before, contests.keys, True, return_indices=True)
        fraction[new] = last.shared.usual[dearer[old]]
    return fraction


def _tied_goods(chosen: Sequence[Choices], unit_sales: Floats) -> Parts:
    """Every holder's sales in the contests that the cheapest source does not hold alone."""
    markets = unit_sales.shape[1]
    by_scenario = []
    for scenario, choices in enumerate(chosen):
        assert isinstance(choices, _Sourcing)
        shared = choices.shared
        market, source = np.divmod(choices.contests.offers.link, markets)
        place = choices.contests.good * markets + market
        held = np.isin(place, place[shared.excess > 0]) & (shared.fraction > 0)
        parts = Parts(
            place=place,
            scenario=np.full(len(place), scenario),
            source=source,
            sales=shared.demand * unit_sales[scenario, market, source],
            markup=shared.markup,
        )
        by_scenario.append([field[held] for field in parts])
    joined = [np.concatenate(field) for field in zip(*by_scenario, strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return Parts._make(field[order] for field in joined)
