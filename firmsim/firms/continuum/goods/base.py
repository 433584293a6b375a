"""Eaton-Kortum and BEJK goods under any distribution: their sums, beside what theory expects."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.books import Books
from firmsim.firms.continuum.population import Population
from firmsim.firms.continuum.predictions import (
    Prediction,
    draws_behind_sum,
    market_predictions,
    one_where_positive,
    share_prediction,
)
from firmsim.firms.continuum.totals import Ratio, Totals
from firmsim.firms.sector_state import SectorState
from firmsim.models.ricardian import RicardianModel
from firmsim.moments.home import HomeMarkets

MARKUP_CLASSES = (*(f"markup_quartile_{k}" for k in (1, 2, 3, 4)), "markup_at_cap")
HIGHEST_RANK = 32.0  # a rank is Exp(1), so one in 10¹⁴ is above this


class GoodsTheory(NamedTuple):
    """Arrays are [scenario, source], but for the first. A number holds for every source."""

    goods_share: Floats  # [scenario, market, source]
    mean_at_home: Floats  # of what the kernel sums over the goods that a source sells at home
    profit_share: Floats | float
    mean_markup: Floats | float
    classes: Sequence[Floats | float]  # the share of a source's goods in each class of markup


class Support(NamedTuple):
    """How many draws, in effect, carry each sum."""

    sales: Floats  # [scenario, market, source]
    goods: Floats
    at_home: Floats  # [scenario, source]
    markups: Floats
    profit: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class CompetingGoods(Population):
    """A draw is a good. Each source has a best producer of it, and each market buys from one.

    Its sums are "demand" (Σ price^(1−σ)) and "goods" by link, and "by_source" (`_SourceSums`) over
    a number of "goods_with_markups".
    """

    model: RicardianModel
    state: SectorState
    highest_markup: float

    @property
    @abstractmethod
    def theory(self) -> GoodsTheory: ...

    @abstractmethod
    def log_efficiency(self, mean_at_home: Floats) -> Floats:
        """The mean log efficiency that goes with `GoodsTheory.mean_at_home`."""

    def support(self, totals: Totals) -> Support:
        goods = totals.effective_draws("goods")
        thinning = totals.sums["goods_with_markups"].sum() / totals.draws.sum()
        markups = thinning * goods.max(axis=1)
        return Support(
            sales=totals.effective_draws("demand"),
            goods=goods,
            at_home=thinning * np.diagonal(goods, axis1=1, axis2=2),
            markups=markups,
            profit=markups / 4,  # profits are skewed, so a draw counts for less
        )

    def books(self, totals: Totals) -> Books:
        sales = totals.sums["demand"] * np.exp(self.state.log_demand(self.model.sigma))
        turnover = sales.sum(axis=-2)
        support = self.support(totals)
        profit = np.zeros_like(turnover)
        cost_draws = support.sales.max(axis=1)
        if self.highest_markup > 1:
            profit = _SourceSums.of(totals.sums["by_source"]).profit_on(turnover)
            cost_draws = support.profit
        return Books(
            sales=sales,
            variable_costs=turnover - profit,
            access_costs=np.zeros_like(turnover),
            access_by_market=np.zeros_like(turnover),
            entrants_profit=profit,
            draws=support.sales,
            cost_draws=cost_draws,
        )

    def predictions(self, totals: Totals) -> Iterator[Prediction]:
        state = self.state
        sigma = self.model.sigma
        demand = totals.sums["demand"]
        goods = totals.sums["goods"]
        support = self.support(totals)
        yield share_prediction("trade_share", demand, state.shares, support.sales)
        yield share_prediction("goods_share", goods, self.theory.goods_share, support.goods)

        sales = demand.sum(axis=-1) * state.spending * state.price ** (sigma - 1)
        by_market = draws_behind_sum(state.shares, support.sales, axis=2)
        yield from market_predictions(state, totals.per_draw(sales), by_market, sigma=sigma)

        sums = _SourceSums.of(totals.sums["by_source"])
        yield self._productivity_prediction(sums, support.at_home)
        yield from self._markup_predictions(sums, support)

    def _productivity_prediction(self, sums: "_SourceSums", draws: Floats) -> Prediction:
        """The geometric mean over the goods that a source sells at home."""

        def productivity(mean_at_home: Floats) -> Floats:
            return np.exp(self.roster.log_productivity + self.log_efficiency(mean_at_home))

        return Prediction(
            "average_productivity",
            "source",
            Ratio(sums.total_at_home, sums.sold_at_home),
            productivity(self.theory.mean_at_home),
            draws,
            transform=productivity,
        )

    def _markup_predictions(self, sums: "_SourceSums", support: Support) -> Iterator[Prediction]:
        theory = self.theory
        sells = one_where_positive(np.nan_to_num(self.state.shares).max(axis=1))
        profit = Ratio(sums.profit, sums.sales)
        yield Prediction(
            "profit_share", "source", profit, sells * theory.profit_share, support.profit
        )
        if self.highest_markup == 1:
            return
        markup = Ratio(sums.markups, sums.sold)
        skewed = support.markups / 4
        yield Prediction("mean_markup", "source", markup, sells * theory.mean_markup, skewed)
        for quantity, sold, chance in zip(
            MARKUP_CLASSES, sums.classes, theory.classes, strict=True
        ):
            share = Ratio(sold, sums.sold)
            draws = support.markups * chance
            yield Prediction(quantity, "source", share, sells * chance, draws, is_share=True)

    def home_markets(self, source: int) -> HomeMarkets:
        return self.state.home_markets(
            source,
            sellers=np.nan_to_num(self.theory.goods_share[0, :, source]),
            highest_markup=self.highest_markup,
            ranking=self.roster.ranking,
            highest_rank=HIGHEST_RANK,
            sigma=self.model.sigma,
        )

    def heaviest(self, batch: Batch, source: int) -> float:
        return 1.0


class _SourceSums(NamedTuple):
    """The kernel's sums over the goods with markups, each [scramble, scenario, source]."""

    sales: Floats
    profit: Floats
    sold: Floats
    markups: Floats
    classes: list[Floats]
    sold_at_home: Floats
    total_at_home: Floats

    @classmethod
    def of(cls, sums: Floats) -> "_SourceSums":
        sales, profit, sold, markups, *classes, at_home, total_at_home = np.moveaxis(sums, -1, 0)
        return cls(
            sales=sales,
            profit=profit,
            sold=sold,
            markups=markups,
            classes=classes,
            sold_at_home=at_home,
            total_at_home=total_at_home,
        )

    def profit_on(self, turnover: Floats) -> Floats:
        """The profit on the sales of all goods, at the margin of those with markups.

        Each scramble also gets its own part of the margin's error, so their spread shows it.
        """
        sampled = self.sales.sum(axis=0)
        margin = ratio(self.profit.sum(axis=0), sampled, 0.0)
        error = ratio(self.profit - margin * self.sales, sampled, 0.0)
        return np.asarray(margin * turnover + error * turnover.sum(axis=0))
