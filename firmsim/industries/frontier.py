"""What each source wins, sells and earns in a market, at given costs, under any distribution.

A source has R(y) ideas above the log efficiency y of a rival with the same cost. One at y + u wins
by u, and charges a markup of e^min(u, m), where m is the log of the cap. Each sum over those ideas
is integrated by parts, so that it needs only R. The kernel then averages over rivals.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from firmsim.arrays import Floats, ratio
from firmsim.industries.idea_grid import PANEL_RULE, IdeaGrid
from firmsim.kernels.frontier import Tables, integrate_markets


class Sales(NamedTuple):
    """Each [market, source]."""

    log_pull: Floats  # ln Σ price^(1−σ)
    profit: Floats  # as a share of sales
    goods: Floats  # the share of them that the source wins


class SalesSlopes(NamedTuple):
    """In each source's log cost: [market, source, the source whose cost moves]."""

    log_pull: Floats
    profit: Floats


@dataclass(frozen=True, eq=False)
class Frontier:
    """Costs are logs, [market, source], and inf on a link that is shut."""

    ideas: IdeaGrid
    sigma: float
    highest_markup: float

    @property
    def log_cap(self) -> float:
        return math.log(self.highest_markup)

    @property
    def markup_accuracy(self) -> float:
        """Relative, of `total_markup`, whose integral has no edges at a sample's firms."""
        return 3e-5 if self.ideas.is_rough else 1e-7

    @cached_property
    def _sales_tables(self) -> Tables:
        ideas = self.ideas
        power = self.sigma - 1
        cap = self.highest_markup
        at_rivals_cost = np.exp(power * ideas.nodes)  # price^(1−σ)
        # Ideas that win by more than the cap charge less than the rival's cost, and sell more.
        extra = power * ideas.shifted(ideas.onwards(power), self.log_cap)
        sales = at_rivals_cost * (ideas.better + extra)
        if cap == 1:
            return ideas.tables([sales])
        discounted = ideas.onwards(-1.0)
        below_cap = discounted - ideas.shifted(discounted, self.log_cap) / cap  # ∫ e^−u R du
        return ideas.tables([sales, at_rivals_cost * (below_cap + extra * (1 - 1 / cap))])

    def sales(self, log_cost: Floats) -> Sales:
        means, _ = self._integrate(self._sales_tables, log_cost, [self.log_cap])
        return self._sales(log_cost, means)

    def sales_and_slopes(self, log_cost: Floats) -> tuple[Sales, SalesSlopes]:
        means, slopes = self._integrate(self._sales_tables, log_cost, [self.log_cap], True)
        sales = self._sales(log_cost, means)
        pull = np.where(np.isfinite(sales.log_pull), means[:, 1], 0.0)[..., None]
        log_pull = ratio(slopes[:, 0], pull, 0.0)
        profit = np.zeros_like(log_pull)
        if self.highest_markup > 1:
            profit = ratio(slopes[:, 1], pull, 0.0) - sales.profit[..., None] * log_pull
        # If all costs rise alike, prices do too and nothing else moves. That gives the own slopes.
        own = np.arange(log_cost.shape[1])
        log_pull[:, own, own] = 1 - self.sigma - log_pull.sum(axis=2)
        profit[:, own, own] = -profit.sum(axis=2)
        return sales, SalesSlopes(log_pull, profit)

    @np.errstate(divide="ignore", invalid="ignore")
    def _sales(self, log_cost: Floats, means: Floats) -> Sales:
        sells = (means[:, 0] > 0) & (means[:, 1] > 0)
        pull = np.where(sells, means[:, 1], 0.0)
        log_pull = np.where(sells, np.log(pull) + (1 - self.sigma) * log_cost, -np.inf)
        profit = ratio(means[:, 2], pull, 0.0) if self.highest_markup > 1 else np.zeros_like(pull)
        return Sales(log_pull, profit, goods=np.where(sells, means[:, 0], 0.0))

    def mean_log_efficiency(self, log_cost: Floats) -> Floats:
        """Over the goods that a link sells. NaN if there are none."""
        ideas = self.ideas
        tables = ideas.tables([ideas.nodes * ideas.better + ideas.onwards(0.0)])
        means, _ = self._integrate(tables, log_cost, [])
        return ratio(means[:, 1], np.maximum(means[:, 0], 0))

    def goods_won_by(self, log_cost: Floats, log_margins: Sequence[float]) -> Floats:
        """[margin, market, source]: the share of goods that a link wins by more than each."""
        ideas = self.ideas
        tables = ideas.tables([ideas.shifted(ideas.better, margin) for margin in log_margins])
        means, _ = self._integrate(tables, log_cost, log_margins)
        return np.maximum(means[:, 1:], 0).swapaxes(0, 1)

    def mean_over_rivals(self, log_cost: Floats, values: Floats) -> Floats:
        """Of any function of the rival's log efficiency, given at the grid's nodes."""
        means, _ = self._integrate(self.ideas.tables([values]), log_cost, [self.log_cap])
        return means[:, 1]

    def total_markup(self, log_cost: Floats) -> Floats:
        """The share of goods that a link wins, times their mean markup."""
        ideas = self.ideas
        # ∫ e^u R(y + u) du up to the cap, which need not converge beyond it. R is steepest at 0.
        span = np.minimum(self.log_cap, ideas.edges[-1] - ideas.nodes)
        edges = np.union1d(np.linspace(0, 1, 9), 0.4 ** np.arange(2, 16))
        points, weights = legendre.leggauss(6)
        total = ideas.better.copy()
        for start, width in zip(edges[:-1], np.diff(edges), strict=True):
            margins = span * (start + width * (points[:, None, None] + 1) / 2)
            heights = np.exp(margins) * ideas.shifted(ideas.better, margins)
            total += span * width / 2 * np.tensordot(weights, heights, axes=1)
        return self.mean_over_rivals(log_cost, total)

    @np.errstate(invalid="ignore")  # a market that no source supplies
    def _integrate(
        self, tables: Tables, log_cost: Floats, bends: Sequence[float], with_slopes: bool = False
    ) -> tuple[Floats, Floats]:
        """If there is a best idea, the tables also bend at these distances below it."""
        ideas = self.ideas
        handicaps = log_cost - log_cost.min(axis=1, keepdims=True)
        handicaps = np.where(handicaps < ideas.reach, handicaps, np.inf)
        breaks = np.tile(ideas.panels, (len(log_cost), 1))
        if ideas.is_bounded:
            corners = np.union1d(ideas.corners, ideas.edges[-1] - np.array(bends))
            breaks = np.hstack([breaks, *(corner - handicaps for corner in corners)])
            breaks = np.sort(breaks.clip(ideas.panels[0], ideas.panels[-1]), axis=1)
        handicaps = np.ascontiguousarray(handicaps)
        breaks = np.ascontiguousarray(breaks)
        return integrate_markets(tables, PANEL_RULE, breaks, handicaps, with_slopes)
