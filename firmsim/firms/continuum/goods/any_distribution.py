"""Goods under a `distribution`: the solver's costs for the kernel, and its quadrature for theory.

A thin link is won when its source is good and its rivals are poor. Under the Fréchet the first is
enough, so tilting it reaches every link. Under a thinner tail it is not: such a link needs goods in
proportion to one over its share, and the quadrature says which links have too few.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.distributions.tabulated import TABLE_ACCURACY, TABLE_LOG_RANKS, TabulatedIdeas
from firmsim.errors import InputError
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.goods.base import MARKUP_CLASSES, CompetingGoods, GoodsTheory, Support
from firmsim.firms.continuum.goods.rivalry import directions_by_rivalry
from firmsim.firms.continuum.population import NO_SOURCES, DrawPlan
from firmsim.firms.continuum.predictions import Prediction, draws_behind_sum
from firmsim.firms.continuum.totals import DrawnSums, Totals
from firmsim.firms.sector_state import SectorState
from firmsim.industries.competition import CompetitiveIndustry
from firmsim.industries.frontier import Frontier
from firmsim.kernels import any_goods as kernel
from firmsim.kernels.directions import direction_numbers
from firmsim.kernels.efficiencies import NO_TILT, IdeaDraws, Tilt
from firmsim.kernels.rows import Rows
from firmsim.models.ricardian import RicardianModel

QUARTILES = np.array([0.25, 0.5, 0.75])


def idea_draws(
    industry: CompetitiveIndustry, ranking: TabulatedIdeas, plan: DrawPlan, shares: Floats
) -> IdeaDraws:
    """`shares` [scenario, market, source] only say which sources get the evenest coordinates."""
    sources = shares.shape[-1]
    if sources > kernel.MOST_SOURCES:
        raise InputError(
            f"Goods with a distribution are drawn for at most {kernel.MOST_SOURCES:,} countries. "
            "Aggregate the data."
        )
    directions = direction_numbers(0)
    if plan.scrambled:
        directions = directions_by_rivalry(shares, with_runners_up=industry.highest_markup > 1)
    tilt = NO_TILT
    if plan.weighted:
        sales_tail = ranking.tail_slope * (industry.sigma - 1)
        tilt = Tilt.among(sources, ranking.lowest_log_rank, sales_tail)
    return IdeaDraws(
        key=plan.key,
        scrambled=plan.scrambled,
        directions=directions,
        tilt=tilt,
        log_efficiency=ranking.log_efficiency,
        log_ranks=TABLE_LOG_RANKS,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class AnyGoods(CompetingGoods):
    """The very industry that the equilibrium was solved with, good by good."""

    industry: CompetitiveIndustry
    ranking: TabulatedIdeas
    markup_edges: Floats  # the quartiles of markups below the cap, and just under the cap itself

    @classmethod
    def from_equilibrium(cls, model: RicardianModel, state: SectorState, plan: DrawPlan) -> Self:
        industry = state.industry(model)
        assert isinstance(industry, CompetitiveIndustry)
        ranking = TabulatedIdeas.of(industry.ranking)
        roster = state.roster(
            ranking, log_cost=industry.log_cost, log_productivity=np.zeros(len(industry.firms))
        )
        return cls(
            roster=roster,
            plan=plan,
            model=model,
            state=state,
            highest_markup=industry.highest_markup,
            industry=industry,
            ranking=ranking,
            markup_edges=_markup_edges(industry.frontier, industry.log_cost),
        )

    @property
    def sales_tail(self) -> float:
        # A power law has one slope throughout its tail.
        middle, first = self.ranking.log_productivity(np.exp([-30.0, -60.0]))
        is_power_law = math.isclose((first - middle) / 30, self.ranking.tail_slope, rel_tol=1e-6)
        return self.ranking.tail_slope * (self.industry.sigma - 1) if is_power_law else 0.0

    @property
    def apparent_tail(self) -> float:
        """The q of a power law through the ideas at the top thousandth and hundred-thousandth."""
        lower, higher = self.ranking.log_productivity(np.array([1e-3, 1e-5]))
        return float((self.industry.sigma - 1) * (higher - lower) / math.log(100))

    @cached_property
    @np.errstate(invalid="ignore")
    def _log_cost(self) -> Floats:
        """[scenario, market, source], and inf in a market that buys nothing."""
        log_cost = np.where(self.state.spending[..., None] > 0, self.roster.log_cost, np.inf)
        grid = self.industry.frontier.ideas
        # With no best idea, only a share too small to hold is 0. A tilted good could still win it.
        reach = np.inf if grid.is_bounded else grid.reach
        return np.where(log_cost - log_cost.min(axis=2, keepdims=True) < reach, log_cost, np.inf)

    @cached_property
    def _auction(self) -> kernel.Auction:
        shares = np.nan_to_num(self.state.shares)
        return kernel.Auction.at(
            self._log_cost,
            revenue=np.exp(self.state.log_demand(self.industry.sigma)),
            ideas=idea_draws(self.industry, self.ranking, self.plan, shares),
            sigma=self.industry.sigma,
            highest_markup=self.highest_markup,
            markup_edges=self.markup_edges,
        )

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[DrawnSums, Rows]:
        by_link, rows = kernel.auction_goods(self._auction, batch.start, batch.stop, listed)
        demand = by_link[..., kernel.DEMAND]
        won = by_link[..., kernel.WON]
        revenue = self._auction.revenue
        all_markets = by_link.sum(axis=1)
        by_source = [
            (revenue * demand).sum(axis=1),
            (revenue * (demand - by_link[..., kernel.AT_COST])).sum(axis=1),
            all_markets[..., kernel.WON],
            all_markets[..., kernel.MARKUP],
            *(all_markets[..., kernel.CLASSES + k] for k in range(len(self.markup_edges) + 1)),
            np.diagonal(won, axis1=1, axis2=2),
            all_markets[..., kernel.LOG_EFFICIENCY],
        ]
        # Copies, so that a batch's result does not keep the kernel's whole array.
        sums = {
            "demand": demand.copy(),
            "goods": won.copy(),
            "by_source": np.stack(by_source, axis=-1),
            "goods_with_markups": np.array(float(batch.size)),
        }
        squares = {
            "demand": by_link[..., kernel.DEMAND_SQUARED].copy(),
            "goods": by_link[..., kernel.WON_SQUARED].copy(),
        }
        return DrawnSums(sums, squares), rows

    def log_efficiency(self, mean_at_home: Floats) -> Floats:
        return mean_at_home

    @property
    def _all_markets(self) -> Floats:
        """Costs as the quadrature takes them, with one scenario's markets after another's."""
        return self._log_cost.reshape(-1, self._log_cost.shape[-1])

    def _by_link(self, values: Floats) -> Floats:
        return values.reshape(self._log_cost.shape)

    @cached_property
    def theory(self) -> GoodsTheory:
        frontier = self.industry.frontier
        log_cost = self._all_markets
        sales = frontier.sales(log_cost)
        goods = self._by_link(sales.goods)
        flows = self.state.flows
        log_efficiency = self._by_link(frontier.mean_log_efficiency(log_cost))
        profit = (flows * self._by_link(sales.profit)).sum(axis=1)
        mean_markup, *classes = self._markups[0]
        return GoodsTheory(
            goods_share=ratio(goods, goods.sum(axis=2, keepdims=True)),
            mean_at_home=np.diagonal(log_efficiency, axis1=1, axis2=2),
            profit_share=ratio(profit, flows.sum(axis=1)),
            mean_markup=mean_markup,
            classes=classes,
        )

    @cached_property
    def _markups(self) -> tuple[Floats, Floats]:
        """Each source's mean markup and share in each class, and their relative accuracy."""
        frontier = self.industry.frontier
        if self.highest_markup == 1:
            ones = np.ones((1 + len(MARKUP_CLASSES), *self.roster.log_productivity.shape))
            return ones, 0 * ones
        values = self._markups_on(frontier)
        if not frontier.ideas.is_rough:
            return values, np.full_like(values, frontier.markup_accuracy)
        # A class's edge falls between a sample's firms, where the grid has no edge of its own.
        finer = self._markups_on(self.industry.finer())
        return finer, abs(ratio(values, finer, 1.0) - 1) + frontier.markup_accuracy

    def _markups_on(self, frontier: Frontier) -> Floats:
        def by_source(by_link: Floats) -> Floats:
            return np.asarray(self._by_link(by_link).sum(axis=1))

        margins = [0.0, *np.log(self.markup_edges)]
        beyond = np.array([*map(by_source, frontier.goods_won_by(self._all_markets, margins))])
        classes = np.maximum(-np.diff(beyond, axis=0, append=0), 0)
        return ratio([by_source(frontier.total_markup(self._all_markets)), *classes], beyond[0])

    @cached_property
    def _draws_per_good(self) -> Floats:
        """[scenario, market, source]: Kish's count of a link's draws, as theory expects it.

        The drawn count is far too high on a link whose heavy goods were all missed.
        """
        frontier = self.industry.frontier
        log_rank = np.arange(-620, 4, 0.05)
        weights = self._auction.ideas.tilt.weights(log_rank, len(self.roster.sources))
        # ln ∫ weight dU, from the best idea down to each rank.
        log_squares = np.logaddexp.accumulate(np.log(0.05 * weights) + log_rank)
        log_ideas = np.log(np.maximum(frontier.ideas.better, 1e-300))
        squares = np.exp(np.interp(log_ideas, log_rank + 0.025, log_squares))
        expected = self._by_link(frontier.mean_over_rivals(self._all_markets, squares))
        return ratio(np.nan_to_num(self.theory.goods_share) ** 2, np.maximum(expected, 0), 0.0)

    def support(self, totals: Totals) -> Support:
        expected = self._draws_per_good * totals.draws.sum()
        sales = np.minimum(totals.effective_draws("demand"), expected)
        goods = np.minimum(totals.effective_draws("goods"), expected)
        # A source's markets see the same goods, so its best-drawn link is the most that it has.
        markups = np.minimum(
            draws_behind_sum(self.theory.goods_share, goods, axis=1), goods.max(axis=1)
        )
        of_sales = np.minimum(draws_behind_sum(self.state.flows, sales, axis=1), sales.max(axis=1))
        return Support(
            sales=sales,
            goods=goods,
            at_home=np.diagonal(goods, axis1=1, axis2=2),
            markups=markups,
            profit=np.minimum(markups, of_sales) / 4,  # profits are skewed
        )

    @cached_property
    def _accuracy(self) -> dict[str, Floats]:
        """Relative, by a prediction's axes: of the quadrature, and of the table that is drawn."""
        by_link = self._by_link(self.industry.errors(self._all_markets)) + TABLE_ACCURACY
        flows = self.state.flows
        return {
            "link": by_link,
            "market": (by_link * np.nan_to_num(self.state.shares)).sum(axis=2),
            "source": ratio((by_link * flows).sum(axis=1), flows.sum(axis=1), 0.0),
        }

    def predictions(self, totals: Totals) -> Iterator[Prediction]:
        of_markups = dict(zip(("mean_markup", *MARKUP_CLASSES), self._markups[1], strict=True))
        for prediction in super().predictions(totals):
            accuracy = self._accuracy[prediction.by]
            accuracy = accuracy + of_markups.get(prediction.quantity, 0.0)
            yield replace(prediction, accuracy=accuracy)


def _markup_edges(frontier: Frontier, log_cost: Floats) -> Floats:
    """The quartiles are near those of all markets together. Theory is exact for the edges used."""
    if frontier.highest_markup == 1:
        return np.ones(4)
    grid = frontier.ideas
    widest = min(frontier.log_cap, grid.panels[-1] - grid.panels[0])
    margins = widest * np.linspace(0, 1, 13) ** 2
    beyond = frontier.goods_won_by(log_cost, list(margins)).sum(axis=(1, 2))
    below = beyond[0] - beyond
    quartiles = np.interp(QUARTILES * below[-1], below, margins)
    return np.append(np.exp(quartiles), frontier.highest_markup * (1 - 1e-9))
