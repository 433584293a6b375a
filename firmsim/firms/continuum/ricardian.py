"""Eaton-Kortum and BEJK goods: costs for the kernel, and closed forms to hold its sums against."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.population import (
    BATCHES,
    NO_SOURCES,
    ROWS_IN_BATCH,
    Population,
    Ratios,
    Target,
)
from firmsim.firms.sector_state import Conditions
from firmsim.kernels.contest import Links, key_bits
from firmsim.kernels.frechet import Technology
from firmsim.kernels.ricardian import Contest, compete
from firmsim.kernels.rows import Rows
from firmsim.models.ricardian import RicardianModel
from firmsim.moments.sums import HomeMarkets

# Markups take a power for every good in every market, and are pooled over markets anyway. So
# they are summed over one good in this many.
MARKUP_THINNING = 32
MARKUP_CLASSES = (*(f"markup_quartile_{k}" for k in (1, 2, 3, 4)), "markup_at_cap")


@dataclass(frozen=True, eq=False, kw_only=True)
class Goods(Population):
    model: RicardianModel
    conditions: Conditions
    highest_markup: float

    @cached_property
    def _contest(self) -> Contest:
        technology = Technology(
            key=self.key,
            q=self.q,
            sigma=self.sigma,
            highest_markup=float(self.highest_markup),
            tail=self.tail,
            rotation=(self.key >> 8) % self._cycle,
            bits=key_bits(len(self.sources)),
        )
        revenue = np.exp(self.conditions.log_demand(self.sigma))
        links = Links.of(self.log_cost, revenue, self.theta, self.sigma)
        return Contest(technology, links, self._markup_edges())

    @property
    def _cycle(self) -> int:
        """The goods in which every source is drawn from the tail once."""
        return 2 * len(self.sources)

    @property
    def _capped(self) -> float:
        """The share of goods sold at the highest markup."""
        return float(self.model.highest_markup**-self.theta)

    def _markup_edges(self) -> Floats:
        """The quartiles of markups below the cap, and just under the cap itself."""
        below = (1 - self._capped) * np.array([0.25, 0.5, 0.75])
        return np.append((1 - below) ** (-1 / self.theta), self.model.highest_markup * (1 - 1e-9))

    def batches(self, draws: int) -> Batches:
        # Whole cycles keep the stratification of tail draws within each batch.
        grain = self._cycle if draws >= 16 * self._cycle else 1
        count = max(BATCHES if grain > 1 else 16, -(-draws * len(self.markets) // ROWS_IN_BATCH))
        return Batches(draws, min(count, draws // grain), grain)

    def _markup_goods(self, goods: int) -> int:
        """How many of a batch's goods have their markups summed."""
        return min(goods, -(-max(goods // MARKUP_THINNING, 128) // self._cycle) * self._cycle)

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[Ratios, Rows]:
        goods, contest = batch.stop - batch.start, self._contest
        room = goods * len(self.markets) * min(self.scenarios, len(listed))
        rows = Rows.room_for(goods * len(listed), room, self.scenarios)
        markups_stop = batch.start + self._markup_goods(goods)
        won, by_source, plants = compete(
            contest, batch.start, batch.stop, markups_stop, (listed.start, listed.stop), rows
        )
        rows = rows.first(plants)
        rows.weight[:] *= batch.share / goods
        demand, count = won[..., 0], won[..., 1]
        index, size = demand.sum(axis=2), np.float64(goods)
        sales, profit, sold, markup, *classes, at_home, log_rank = np.moveaxis(by_source, 2, 0)
        ratios: dict[str, Any] = {
            "trade_share": (demand, index[..., None]),
            "goods_share": (count, count.sum(axis=2, keepdims=True)),
            "spending": (index, size),
            "price_index": (index, size),
            "average_productivity": (log_rank, at_home),
            "profit_share": (profit, sales),
            "mean_markup": (markup, sold),
        }
        ratios |= {name: (each, sold) for name, each in zip(MARKUP_CLASSES, classes, strict=True)}
        return ratios, rows

    def targets(self, batches: Batches) -> Iterator[Target]:
        at, goods, sigma = self.conditions, batches.draws, self.sigma
        shares, everything = at.shares, np.full(at.spending.shape, float(goods))
        for quantity in ("trade_share", "goods_share"):
            yield Target(quantity, "link", shares, shares * goods, is_share=True, adds_up=True)
        yield from at.market_targets(everything, sigma, at.spending * at.price ** (sigma - 1))
        with_markups = sum(self._markup_goods(size) * n for size, n in batches.sizes().items())
        yield from self._source_targets(with_markups)

    def _source_targets(self, goods: int) -> Iterator[Target]:
        theta, shares = self.theta, np.nan_to_num(self.conditions.shares)
        at_home, won = np.diagonal(shares, axis1=1, axis2=2), shares.max(axis=1) * goods
        # A winner's rank is its share times Exp(1), so the geometric mean has a closed form.
        log_rank = np.log(np.where(at_home > 0, at_home, np.nan)) - np.euler_gamma

        def productivity(mean_log_rank: Floats) -> Floats:
            return np.exp(self.log_productivity - mean_log_rank / theta)

        analytic = productivity(log_rank)
        yield Target(
            "average_productivity", "source", analytic, at_home * goods, transform=productivity
        )
        sells, cap = ratio(won, won), self.model.highest_markup
        yield Target("profit_share", "source", sells * self.model.profit_share, won / 4)
        if cap > 1:
            excess = np.log(cap) if theta == 1 else (1 - cap ** (1 - theta)) / (theta - 1)
            yield Target("mean_markup", "source", sells * (1 + excess), won / 4)
            chances = [(1 - self._capped) / 4] * 4 + [self._capped]
            for quantity, chance in zip(MARKUP_CLASSES, chances, strict=True):
                yield Target(quantity, "source", sells * chance, won * chance, is_share=True)

    def home_markets(self, source: int) -> HomeMarkets:
        goods = np.nan_to_num(self.conditions.shares[0, :, source])
        return self.conditions.home_markets(
            source, sellers=goods, highest_markup=self.highest_markup, highest_rank=32.0, q=self.q
        )

    def heaviest(self, batch: Batch, source: int) -> float:
        return batch.share / (batch.stop - batch.start)


def from_equilibrium(model: RicardianModel, conditions: Conditions, **shared: Any) -> Goods:
    """Calibrate technology and trade costs to the baseline, with every price index at 1."""
    with np.errstate(divide="ignore"):
        log_cost = -np.log(np.nan_to_num(conditions.shares[0])) / model.theta
    log_cost += np.log(model.price_constant) / (model.sigma - 1)
    return Goods(
        model=model,
        conditions=conditions,
        highest_markup=model.highest_markup,
        log_cost=log_cost + conditions.log_cost_change,
        log_productivity=np.log(conditions.productivity),
        **shared,
    )
