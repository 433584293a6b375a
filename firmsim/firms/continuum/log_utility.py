"""Firms under log utility: choke prices for the kernel, and closed forms for its sums."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.distributions.ranking import PowerLaw
from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.population import NO_SOURCES, DrawPlan, Ratios
from firmsim.firms.continuum.predictions import (
    Prediction,
    draws_behind_spending,
    one_where_positive,
)
from firmsim.firms.continuum.ranked import RankedFirms
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.log_utility import list_markets, sum_markets
from firmsim.kernels.ranks import RANK, SHIFT, uniforms
from firmsim.kernels.rows import Rows
from firmsim.models.log_utility import LogUtility
from firmsim.models.seller_counts import NOMINAL_FIRMS
from firmsim.moments.home import HomeMarkets

TILT = 4  # a weighted rank is a uniform to this power, so that thin links get draws too
LAST_MARKUP = 1e4  # markups have no bound, but their histogram needs one


class _DrawnRanks(NamedTuple):
    draw: Ints
    source: Any
    rank: Floats
    weight: Floats  # a source's sum to its sellers


@dataclass(frozen=True, eq=False, kw_only=True)
class LogUtilityFirms(RankedFirms):
    """Prices are over each market's baseline choke price.

    A firm's price over the choke price is √(cost / choke price): the product of its own *root*,
    rank^(1/2θ), and its link's.
    """

    model: LogUtility
    state: SectorState
    choke_price: Floats  # [scenario, market]
    buyers: Floats  # [market]: a firm sells this times the choke price less its own price
    varieties: Floats  # [scenario, market]: the answer, for predictions only

    @classmethod
    def from_equilibrium(cls, model: LogUtility, state: SectorState, plan: DrawPlan) -> Self:
        """Costs calibrated to the baseline, and the choke prices of the solver's answer."""
        varieties = _baseline_varieties(state)
        sellers = np.nan_to_num(state.shares[0]) * varieties[:, None]
        spending_change = state.spending / state.spending[0]
        variety_change = (spending_change / state.price) ** model.variety_elasticity
        with np.errstate(divide="ignore"):
            roster = state.roster(
                PowerLaw(float(model.theta)),
                log_cost=-np.log(sellers) / model.theta,  # the last seller's is the choke price
                log_productivity=np.log(sellers.max(axis=0)) / model.theta,
            )
        # Mean sales are buyers · choke price / (2θ + 1).
        return cls(
            roster=roster,
            plan=plan,
            model=model,
            state=state,
            mass=state.mass,
            choke_price=spending_change / variety_change,
            buyers=(2 * model.theta + 1) * state.spending[0] / varieties,
            varieties=varieties * variety_change,
        )

    @cached_property
    def log_cutoff(self) -> Floats:
        return self.model.theta * (np.log(self.choke_price)[..., None] - self.roster.log_cost)

    @cached_property
    def _link_root(self) -> Floats:
        return np.exp(-self.log_cutoff / (2 * self.model.theta))

    @cached_property
    def _most_sales(self) -> Floats:
        """Net of tariffs, of a firm with no costs."""
        return (self.buyers * self.choke_price)[..., None] / (1 + self.state.tariffs)

    @cached_property
    def _sellers(self) -> Floats:
        return np.nan_to_num(self.state.shares) * self.varieties[..., None]

    @property
    def _tilt(self) -> int:
        return TILT if self.plan.weighted else 1

    def _ranks(self, edges: Ints) -> _DrawnRanks:
        counts = np.diff(edges)
        sources = np.arange(len(counts), dtype=np.int32)
        draw = np.arange(edges[0], edges[-1])
        source = sources.repeat(counts)
        points = uniforms(self.plan.key, draw, source, RANK)
        if self.plan.weighted:
            # Strata, rotated so that a cutoff does not fall the same way in each batch.
            shift = uniforms(self.plan.key, edges[:-1], sources, SHIFT) - edges[:-1] + edges[0]
            points = (draw - edges[0] + shift[source] + points) / counts[source]
            points = np.where(points > 1, points - 1, points)
        rank = self.widest_cutoff[source] * points**self._tilt
        weight = self._tilt * rank / points / counts[source]
        return _DrawnRanks(draw, source, rank, weight)

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[Ratios, Rows]:
        edges = self.source_edges(batch)
        firms = self._ranks(edges)
        log_root = np.log(firms.rank) / (2 * self.model.theta)
        root = np.exp(log_root)
        places = edges - edges[0]

        by_source = []
        for source, (first, last) in enumerate(pairwise(places)):
            own = slice(first, last)
            link_roots = self._link_root[..., source].ravel()
            by_source.append(sum_markets(firms.weight[own], root[own], log_root[own], link_roots))
        sums = np.stack(by_source, axis=-1).reshape(4, *self.roster.log_cost.shape)

        chosen = slice(places[listed.start], places[listed.stop])
        count = chosen.stop - chosen.start
        room = Rows.room_for(count, count * len(self.roster.markets), self.roster.scenarios)
        room.draw[:] = firms.draw[chosen]
        room.source[:] = firms.source[chosen]
        room.rank[:] = firms.rank[chosen]
        room.weight[:] = firms.weight[chosen] * batch.share
        list_markets(room, root[chosen], self._link_root, self._most_sales)
        rows = room.first(count)
        self.open_and_close(rows)
        return self._ratios(sums), rows

    def _ratios(self, sums: Floats) -> Ratios:
        # A variety's utility is the log of its markup.
        sellers, unit_sales, unit_costs, utility = sums * self.mass[:, None, :]
        sales = unit_sales * self._most_sales
        costs = unit_costs * self._most_sales
        with_tariffs = sales * (1 + self.state.tariffs)
        one = np.ones(())
        return {
            "trade_share": (with_tariffs, with_tariffs.sum(axis=2, keepdims=True)),
            "spending": (with_tariffs.sum(axis=2), one),
            "welfare": (utility.sum(axis=2), one),
            "mean_sales": (sales, sellers),
            "sellers": (sellers, one),
            "mean_log_markup": (utility.sum(axis=1), sellers.sum(axis=1)),
            "profit_share": ((sales - costs).sum(axis=1), sales.sum(axis=1)),
        }

    def predictions(self, batches: Batches) -> Iterator[Prediction]:
        state = self.state
        theta = self.model.theta
        reach = (np.exp(self.log_cutoff) / self.widest_cutoff) ** (1 / self._tilt)
        draws = np.where(self._sellers > 0, self.allocation * batches.draws * reach, 0.0)
        by_market = draws_behind_spending(state.shares, draws)
        yield Prediction("trade_share", "link", state.shares, draws, is_share=True, adds_up=True)
        yield Prediction("spending", "market", state.spending, by_market)

        def welfare(utility: Floats) -> Floats:
            # Baseline utility is varieties / 2θ, and at given prices it costs utility^(1 + 1/2θ).
            return np.asarray((2 * theta * utility / self.varieties[0]) ** (1 + 1 / (2 * theta)))

        real_spending = state.spending / state.spending[0] / state.price
        analytic = real_spending**self.model.welfare_elasticity
        yield Prediction("welfare", "market", analytic, by_market, transform=welfare)
        yield Prediction("mean_sales", "link", ratio(state.flows, self._sellers), draws)
        yield Prediction("sellers", "link", self._sellers, draws, adds_up=True)
        sells = one_where_positive(state.flows.sum(axis=1))
        widest_link = draws.max(axis=1)
        yield Prediction("mean_log_markup", "source", sells / (2 * theta), widest_link)
        yield Prediction("profit_share", "source", sells * self.model.profit_share, widest_link)

    def home_markets(self, source: int) -> HomeMarkets:
        return self.state.home_markets(
            source,
            self._sellers[0, :, source],
            highest_markup=LAST_MARKUP,
            ranking=self.roster.ranking,
            highest_rank=float(self.widest_cutoff[source]),
        )


def _baseline_varieties(state: SectorState) -> Floats:
    """Flows do not say how many varieties a market has. Counts do; else all have as many."""
    shares = np.nan_to_num(state.shares[0])
    counts = np.zeros_like(shares)
    if state.world.sellers is not None:
        counts = np.nan_to_num(state.world.sellers[state.sector])
    is_counted = (counts > 0) & (shares > 0)
    implied = ratio((counts * is_counted).sum(axis=1), (shares * is_counted).sum(axis=1))
    known = np.isfinite(implied)
    typical = np.exp(np.log(implied[known]).mean()) if known.any() else NOMINAL_FIRMS / len(shares)
    return np.where(known, implied, typical)
