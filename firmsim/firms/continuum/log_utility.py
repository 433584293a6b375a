"""Firms under log utility: choke prices for the kernel, and closed forms for its sums."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.equilibrium.sellers import NOMINAL_FIRMS
from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.population import NO_SOURCES, Ratios, Target
from firmsim.firms.continuum.ranked import RankedFirms
from firmsim.firms.sector_state import Conditions
from firmsim.kernels.log_utility import list_markets, sum_markets
from firmsim.kernels.ranks import RANK, SHIFT, uniforms
from firmsim.kernels.rows import Rows
from firmsim.models.log_utility import LogUtility
from firmsim.moments.sums import HomeMarkets

TILT = 4  # a weighted rank is a uniform to this power, so that thin links get draws too
LAST_MARKUP = 1e4  # markups have no bound, but their histogram needs one


@dataclass(frozen=True, eq=False, kw_only=True)
class ChokedFirms(RankedFirms):
    """Prices are over each market's baseline choke price."""

    model: LogUtility
    conditions: Conditions
    choke: Floats  # [scenario, market]
    buyers: Floats  # [market]: a firm sells this times the choke price less its own price
    varieties: Floats  # [scenario, market]: the answer, for targets only

    @cached_property
    def log_cutoff(self) -> Floats:
        return self.theta * (np.log(self.choke)[..., None] - self.log_cost)

    @cached_property
    def _link_root(self) -> Floats:
        return np.exp(-self.log_cutoff / (2 * self.theta))

    @cached_property
    def _most_sales(self) -> Floats:
        return (self.buyers * self.choke)[..., None] / (1 + self.conditions.tariffs)

    @cached_property
    def _sellers(self) -> Floats:
        return np.nan_to_num(self.conditions.shares) * self.varieties[..., None]

    def _ranks(self, edges: Ints) -> tuple[Ints, Any, Floats, Floats]:
        """Each draw's number, source, rank and weight. A source's weights sum to its sellers."""
        counts, sources = np.diff(edges), np.arange(len(self.sources), dtype=np.int32)
        draw, source = np.arange(edges[0], edges[-1]), sources.repeat(counts)
        points, power = uniforms(self.key, draw, source, RANK), TILT if self.tail else 1
        if self.tail:  # strata, rotated so that a cutoff does not fall the same way in each batch
            shift = uniforms(self.key, edges[:-1], sources, SHIFT) - edges[:-1] + edges[0]
            points = (draw - edges[0] + shift[source] + points) / counts[source]
            points -= points > 1
        rank = self._widest[source] * points**power
        return draw, source, rank, power * rank / points / counts[source]

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[Ratios, Rows]:
        edges = self._edges(batch)
        draw, source, rank, weight = self._ranks(edges)
        log_root = np.log(rank) / (2 * self.theta)
        root, parts = (
            np.exp(log_root),
            list(map(slice, edges[:-1] - edges[0], edges[1:] - edges[0])),
        )
        sums = [
            sum_markets(weight[own], root[own], log_root[own], self._link_root[..., i].ravel())
            for i, own in enumerate(parts)
        ]
        own = slice(edges[listed.start] - edges[0], edges[listed.stop] - edges[0])
        rows = Rows.room_for(len(draw[own]), len(draw[own]) * len(self.markets), self.scenarios)
        rows.draw[:], rows.source[:], rows.rank[:] = draw[own], source[own], rank[own]
        rows.weight[:] = weight[own] * batch.share
        list_markets(rows, root[own], self._link_root, self._most_sales)
        rows = rows.first(len(draw[own]))
        self._open_and_close(rows)
        return self._ratios(np.stack(sums, axis=-1).reshape(4, *self.log_cost.shape)), rows

    def _ratios(self, sums: Floats) -> Ratios:
        sellers, sales, costs, utility = sums * self.mass[:, None, :]
        sales, costs, one = sales * self._most_sales, costs * self._most_sales, np.ones(())
        gross = sales * (1 + self.conditions.tariffs)
        return {
            "trade_share": (gross, gross.sum(axis=2, keepdims=True)),
            "spending": (gross.sum(axis=2), one),
            "welfare": (utility.sum(axis=2), one),
            "mean_sales": (sales, sellers),
            "sellers": (sellers, one),
            "mean_log_markup": (utility.sum(axis=1), sellers.sum(axis=1)),
            "profit_share": ((sales - costs).sum(axis=1), sales.sum(axis=1)),
        }

    def targets(self, batches: Batches) -> Iterator[Target]:
        at, theta = self.conditions, self.theta
        reach = (np.exp(self.log_cutoff) / self._widest) ** (1 / TILT if self.tail else 1)
        draws = np.where(self._sellers > 0, self._allocation * batches.draws * reach, 0.0)
        yield Target("trade_share", "link", at.shares, draws, is_share=True, adds_up=True)
        carried = ratio(1, ratio(np.nan_to_num(at.shares) ** 2, draws, 0.0).sum(axis=2), 0.0)
        yield Target("spending", "market", at.spending, carried)

        def welfare(utility: Floats) -> Floats:
            return np.asarray((2 * theta * utility / self.varieties[0]) ** (1 + 1 / (2 * theta)))

        analytic = (at.spending / at.spending[0] / at.price) ** self.model.welfare_elasticity
        yield Target("welfare", "market", analytic, carried, transform=welfare)
        yield Target("mean_sales", "link", ratio(at.flows, self._sellers), draws)
        yield Target("sellers", "link", self._sellers, draws, adds_up=True)
        sells, most = ratio(at.flows.sum(axis=1), at.flows.sum(axis=1)), draws.max(axis=1)
        yield Target("mean_log_markup", "source", sells / (2 * theta), most)
        yield Target("profit_share", "source", sells * self.model.profit_share, most)

    def home_markets(self, source: int) -> HomeMarkets:
        sellers, widest = self._sellers[0, :, source], float(self._widest[source])
        return self.conditions.home_markets(
            source, sellers, highest_markup=LAST_MARKUP, highest_rank=widest
        )


def _baseline_varieties(at: Conditions) -> Floats:
    """Flows do not say how many varieties a market has. Counts do; else all have as many."""
    shares = np.nan_to_num(at.shares[0])
    counts = 0 * shares if at.world.sellers is None else np.nan_to_num(at.world.sellers[at.sector])
    counted = (counts > 0) & (shares > 0)
    implied = ratio((counts * counted).sum(axis=1), (shares * counted).sum(axis=1))
    known = np.isfinite(implied)
    typical = np.exp(np.log(implied[known]).mean()) if known.any() else NOMINAL_FIRMS / len(shares)
    return np.where(known, implied, typical)


def from_equilibrium(model: LogUtility, at: Conditions, **shared: Any) -> ChokedFirms:
    """Costs calibrated to the baseline, and the choke prices that go with the solver's answer."""
    varieties, spending = _baseline_varieties(at), at.spending / at.spending[0]
    more = (spending / at.price) ** model.variety_elasticity
    sellers = np.nan_to_num(at.shares[0]) * varieties[:, None]
    with np.errstate(divide="ignore"):
        log_cost = -np.log(sellers) / model.theta
        log_productivity = np.log(at.productivity) + np.log(sellers.max(axis=0)) / model.theta
    return ChokedFirms(
        model=model,
        conditions=at,
        log_cost=log_cost + at.log_cost_change,
        log_productivity=log_productivity,
        mass=at.mass,
        choke=spending / more,
        buyers=(2 * model.theta + 1) * at.spending[0] / varieties,
        varieties=varieties * more,
        **shared,
    )
