"""Eaton-Kortum and BEJK goods: costs for the kernel, and closed forms to hold its sums against."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.distributions.ranking import PowerLaw
from firmsim.firms.continuum.batches import SCRAMBLES, Batch
from firmsim.firms.continuum.books import Books
from firmsim.firms.continuum.mixture import implied_shares, mixture_for, plain_mixture
from firmsim.firms.continuum.population import NO_SOURCES, DrawPlan, Population
from firmsim.firms.continuum.predictions import (
    Prediction,
    draws_behind_sum,
    market_predictions,
    one_where_positive,
    share_prediction,
)
from firmsim.firms.continuum.rivalry import directions_by_rivalry
from firmsim.firms.continuum.totals import DrawnSums, Ratio, Totals
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.contest import ExactCosts, key_bits
from firmsim.kernels.directions import direction_numbers
from firmsim.kernels.frechet import FrechetDraws, Mixture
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

    def mixture(self) -> Mixture:
        """How often each source's rank is drawn from its tail."""
        if not self.plan.weighted:
            return plain_mixture(len(self.roster.sources))
        return mixture_for(self.roster.log_cost, theta=self.model.theta, q=self.model.q)

    @cached_property
    def _frechet(self) -> FrechetDraws:
        return FrechetDraws(
            key=self.plan.key,
            q=self.model.q,
            sigma=float(self.model.sigma),
            highest_markup=float(self.highest_markup),
            scrambled=self.plan.scrambled,
            directions=self._directions(),
            mixture=self.mixture(),
            bits=key_bits(len(self.roster.sources)),
        )

    def _directions(self) -> Any:
        if not self.plan.scrambled:
            return direction_numbers(0)
        shares = implied_shares(self.roster.log_cost, self.model.theta)
        return directions_by_rivalry(shares, with_runners_up=self.highest_markup > 1)

    @cached_property
    def _costs(self) -> ExactCosts:
        sigma = float(self.model.sigma)
        revenue = np.exp(self.state.log_demand(sigma))
        return ExactCosts.of(self.roster.log_cost, revenue, float(self.model.theta), sigma)

    def _contest(self, scramble: int) -> Contest:
        # Scramble 0, which is all that finite worlds use, rounds to the nearest step.
        dither = (scramble // 2 / (SCRAMBLES // 2) + 0.5) % 1
        links = self._costs.rounded(dither=dither, ties_to_lowest=scramble % 2 == 1)
        return Contest(self._frechet, links, self._markup_edges)

    @property
    def _share_at_cap(self) -> float:
        """Markups are Pareto with shape θ up to the cap, which this share of goods reach."""
        return float(self.model.highest_markup ** -float(self.model.theta))

    @cached_property
    def _markup_edges(self) -> Floats:
        """The quartiles of markups below the cap, and just under the cap itself."""
        below = (1 - self._share_at_cap) * np.array([0.25, 0.5, 0.75])
        quartiles = (1 - below) ** (-1 / self.model.theta)
        return np.append(quartiles, self.model.highest_markup * (1 - 1e-9))

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[DrawnSums, Rows]:
        goods = batch.size
        scenarios = self.roster.scenarios
        # A good has one seller in each market and scenario.
        most_rows = goods * len(self.roster.markets) * min(scenarios, len(listed))
        room = Rows.room_for(goods * len(listed), most_rows, scenarios)
        with_markups = _goods_with_markups(goods)
        by_link, by_source, plants = compete(
            self._contest(batch.scramble),
            start=batch.start,
            stop=batch.stop,
            markups_stop=batch.start + with_markups,
            listed=(listed.start, listed.stop),
            rows=room,
        )
        demand, won, squared_demand, squared_weights = np.moveaxis(by_link, -1, 0)
        sums = {
            "demand": demand,  # Σ price^(1−σ)
            "goods": won,
            "by_source": by_source,
            "goods_with_markups": np.array(float(with_markups)),
        }
        squares = {"demand": squared_demand, "goods": squared_weights}
        return DrawnSums(sums, squares), room.first(plants)

    def books(self, totals: Totals) -> Books:
        sales = totals.sums["demand"] * np.exp(self.state.log_demand(self.model.sigma))
        turnover = sales.sum(axis=-2)
        draws = totals.effective_draws("demand")
        profit = np.zeros_like(turnover)
        cost_draws = draws.max(axis=1)
        if self.highest_markup > 1:
            profit = _SourceSums.of(totals.sums["by_source"]).profit_on(turnover)
            thinning = totals.sums["goods_with_markups"].sum() / totals.draws.sum()
            # Profits are skewed, so a draw counts for less.
            cost_draws = thinning * totals.effective_draws("goods").max(axis=1) / 4
        return Books(
            sales=sales,
            variable_costs=turnover - profit,
            access_costs=np.zeros_like(turnover),
            access_by_market=np.zeros_like(turnover),
            entrants_profit=profit,
            draws=draws,
            cost_draws=cost_draws,
        )

    def predictions(self, totals: Totals) -> Iterator[Prediction]:
        state = self.state
        sigma = self.model.sigma
        demand = totals.sums["demand"]
        behind_sales = totals.effective_draws("demand")
        behind_goods = totals.effective_draws("goods")
        yield share_prediction("trade_share", demand, state.shares, behind_sales)
        yield share_prediction("goods_share", totals.sums["goods"], state.shares, behind_goods)

        sales = demand.sum(axis=-1) * state.spending * state.price ** (sigma - 1)
        by_market = draws_behind_sum(state.shares, behind_sales, axis=2)
        yield from market_predictions(state, totals.per_draw(sales), by_market, sigma=sigma)

        sums = _SourceSums.of(totals.sums["by_source"])
        thinning = totals.sums["goods_with_markups"].sum() / totals.draws.sum()
        yield self._productivity_prediction(sums, thinning * behind_goods)
        yield from self._markup_predictions(sums, thinning * behind_goods.max(axis=1))

    def _productivity_prediction(self, sums: "_SourceSums", draws: Floats) -> Prediction:
        """The geometric mean over the goods that a source sells at home."""
        home_share = np.diagonal(np.nan_to_num(self.state.shares), axis1=1, axis2=2)
        # A winner's rank is its share times Exp(1), whose log has the mean −γ.
        mean_log_rank = np.log(np.where(home_share > 0, home_share, np.nan)) - np.euler_gamma

        def productivity(log_rank: Floats) -> Floats:
            return np.exp(self.roster.log_productivity - log_rank / self.model.theta)

        return Prediction(
            "average_productivity",
            "source",
            Ratio(sums.log_ranks_at_home, sums.sold_at_home),
            productivity(mean_log_rank),
            np.diagonal(draws, axis1=1, axis2=2),
            transform=productivity,
        )

    def _markup_predictions(self, sums: "_SourceSums", draws: Floats) -> Iterator[Prediction]:
        theta = float(self.model.theta)
        cap = self.model.highest_markup
        sells = one_where_positive(np.nan_to_num(self.state.shares).max(axis=1))
        profit = Ratio(sums.profit, sums.sales)
        # Profits and markups are skewed, so a draw counts for less.
        skewed = draws / 4
        yield Prediction("profit_share", "source", profit, sells * self.model.profit_share, skewed)
        if cap == 1:
            return
        # The mean markup less 1 is ∫ m^−θ dm from 1 to the cap.
        excess = np.log(cap) if theta == 1 else (1 - cap ** (1 - theta)) / (theta - 1)
        markup = Ratio(sums.markups, sums.sold)
        yield Prediction("mean_markup", "source", markup, sells * (1 + excess), skewed)
        chances = [(1 - self._share_at_cap) / 4] * 4 + [self._share_at_cap]
        for quantity, sold, chance in zip(MARKUP_CLASSES, sums.classes, chances, strict=True):
            share = Ratio(sold, sums.sold)
            yield Prediction(
                quantity, "source", share, sells * chance, draws * chance, is_share=True
            )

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
        return 1.0


def _goods_with_markups(goods: int) -> int:
    """A batch's first goods, in a power of two, so that they are as even as all of them."""
    wanted = max(goods // MARKUP_THINNING, 128)
    return min(goods, 1 << (wanted.bit_length() - 1))


class _SourceSums(NamedTuple):
    """The kernel's sums over the goods with markups, each [scramble, scenario, source]."""

    sales: Floats
    profit: Floats
    sold: Floats
    markups: Floats
    classes: list[Floats]
    sold_at_home: Floats
    log_ranks_at_home: Floats

    @classmethod
    def of(cls, sums: Floats) -> "_SourceSums":
        sales, profit, sold, markups, *classes, at_home, log_ranks = np.moveaxis(sums, -1, 0)
        return cls(
            sales=sales,
            profit=profit,
            sold=sold,
            markups=markups,
            classes=classes,
            sold_at_home=at_home,
            log_ranks_at_home=log_ranks,
        )

    def profit_on(self, turnover: Floats) -> Floats:
        """The profit on the sales of all goods, at the margin of those with markups.

        Each scramble also gets its own part of the margin's error, so their spread shows it.
        """
        sampled = self.sales.sum(axis=0)
        margin = ratio(self.profit.sum(axis=0), sampled, 0.0)
        error = ratio(self.profit - margin * self.sales, sampled, 0.0)
        return np.asarray(margin * turnover + error * turnover.sum(axis=0))
