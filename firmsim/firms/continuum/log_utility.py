"""Firms under log utility: choke prices for the kernel, and closed forms for its sums."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.distributions.ranking import PowerLaw
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.books import Books
from firmsim.firms.continuum.population import NO_SOURCES, DrawPlan
from firmsim.firms.continuum.predictions import (
    Prediction,
    draws_behind_sum,
    one_where_positive,
    share_prediction,
)
from firmsim.firms.continuum.ranked import RankedFirms
from firmsim.firms.continuum.totals import DrawnSums, Ratio, Totals
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.log_utility import list_markets, sum_markets
from firmsim.kernels.ranks import RankSampler, ranks_of
from firmsim.kernels.rows import Rows
from firmsim.models.log_utility import LogUtility
from firmsim.models.seller_counts import NOMINAL_FIRMS
from firmsim.moments.home import HomeMarkets

RANK_TAIL = 0.3  # sales are bounded, but utility has a logarithm, so the draws lean to the best
LAST_MARKUP = 1e4  # markups have no bound, but their histogram needs one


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
    def trade_shares(self) -> Floats:
        return self.state.shares

    @cached_property
    def _sampler(self) -> RankSampler:
        return self.rank_sampler(RANK_TAIL)

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[DrawnSums, Rows]:
        by_link = np.zeros((6, *self.roster.log_cost.shape))
        firms = [Rows.room_for(0, 0, self.roster.scenarios).first(0)]
        for source, (start, stop) in enumerate(self.spans(batch).tolist()):
            if start == stop:
                continue
            log_relative_rank, relative_weight = ranks_of(self._sampler, source, start, stop)
            log_rank = log_relative_rank + np.log(self.widest_cutoff[source])
            weight = relative_weight * (self.widest_cutoff[source] * batch.size)
            log_root = log_rank / (2 * self.model.theta)
            link_roots = self._link_root[..., source]
            sums = sum_markets(weight, np.exp(log_root), log_root, link_roots.ravel())
            by_link[..., source] = sums.reshape(-1, *link_roots.shape)
            if source in listed:
                firms.append(self._listed(source, np.arange(start, stop), log_rank, weight))
        rows = Rows.joined(firms)
        self.open_and_close(rows)
        return self._in_money(by_link), rows

    def _listed(self, source: int, draws: Ints, log_rank: Floats, weight: Floats) -> Rows:
        counts = weight > 0
        firms = int(counts.sum())
        room = Rows.room_for(firms, firms * len(self.roster.markets), self.roster.scenarios)
        room.draw[:] = draws[counts]
        room.source[:] = source
        room.rank[:] = np.exp(log_rank[counts])
        room.weight[:] = weight[counts]
        root = np.exp(log_rank[counts] / (2 * self.model.theta))
        list_markets(room, root, self._link_root, self._most_sales)
        return room.first(firms)

    def _in_money(self, by_link: Floats) -> DrawnSums:
        mass = self.mass[:, None, :]
        sellers, unit_sales, unit_costs, utility = by_link[:4] * mass
        squared_weights, squared_unit_sales = by_link[4:] * mass**2
        sales_less_costs = (by_link[1] - by_link[2]) * self._most_sales
        sums = {
            "sellers": sellers,
            "sales": unit_sales * self._most_sales,
            "costs": (unit_costs * self._most_sales).sum(axis=1),
            "entrants_profit": sales_less_costs.sum(axis=1),
            # A variety's utility is the log of its markup.
            "utility": utility.sum(axis=2),
            "log_markups": utility.sum(axis=1),
        }
        squares = {"sellers": squared_weights, "sales": squared_unit_sales * self._most_sales**2}
        return DrawnSums(sums, squares)

    def books(self, totals: Totals) -> Books:
        costs = totals.sums["costs"]
        draws = totals.effective_draws("sales")
        return Books(
            sales=totals.sums["sales"],
            variable_costs=costs,
            access_costs=np.zeros_like(costs),
            access_by_market=np.zeros_like(costs),
            entrants_profit=totals.sums["entrants_profit"],
            draws=draws,
            cost_draws=draws.max(axis=1),
        )

    def predictions(self, totals: Totals) -> Iterator[Prediction]:
        state = self.state
        theta = self.model.theta
        sellers = totals.sums["sellers"]
        sales = totals.sums["sales"]
        draws = np.minimum(totals.effective_draws("sellers"), totals.effective_draws("sales"))
        with_tariffs = sales * (1 + state.tariffs)
        yield share_prediction("trade_share", with_tariffs, state.shares, draws)
        by_market = draws_behind_sum(state.shares, draws, axis=2)
        spending = totals.per_draw(with_tariffs.sum(axis=-1))
        yield Prediction("spending", "market", spending, state.spending, by_market)

        def welfare(utility: Floats) -> Floats:
            # Baseline utility is varieties / 2θ, and at given prices it costs utility^(1 + 1/2θ).
            return np.asarray((2 * theta * utility / self.varieties[0]) ** (1 + 1 / (2 * theta)))

        real_spending = state.spending / state.spending[0] / state.price
        analytic = real_spending**self.model.welfare_elasticity
        utility = totals.per_draw(totals.sums["utility"])
        yield Prediction("welfare", "market", utility, analytic, by_market, transform=welfare)

        mean_sales = ratio(state.flows, self._sellers)
        yield Prediction("mean_sales", "link", Ratio(sales, sellers), mean_sales, draws)
        counted = totals.per_draw(sellers)
        yield Prediction("sellers", "link", counted, self._sellers, draws, adds_up=True)

        sells = one_where_positive(state.flows.sum(axis=1))
        by_source = draws.max(axis=1)
        log_markup = Ratio(totals.sums["log_markups"], sellers.sum(axis=-2))
        yield Prediction("mean_log_markup", "source", log_markup, sells / (2 * theta), by_source)
        turnover = sales.sum(axis=-2)
        profit = Ratio(turnover - totals.sums["costs"], turnover)
        profit_share = sells * self.model.profit_share
        yield Prediction("profit_share", "source", profit, profit_share, by_source)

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
