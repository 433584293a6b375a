"""Firms with fixed costs, Melitz's or EKK's: their cutoffs, their sums and what to expect."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.distributions.ranking import AmongFirms
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.books import Books
from firmsim.firms.continuum.firm_sizes import FirmSizes
from firmsim.firms.continuum.link_costs import Quadrature, costs_in_equilibrium, costs_of_exporter
from firmsim.firms.continuum.population import NO_SOURCES, DrawPlan
from firmsim.firms.continuum.predictions import (
    Prediction,
    draws_behind_sum,
    market_predictions,
    one_where_positive,
    share_prediction,
)
from firmsim.firms.continuum.ranked import RankedFirms
from firmsim.firms.continuum.totals import DrawnSums, Ratio, Totals
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.rows import Rows
from firmsim.models.selection import SelectionModel
from firmsim.moments.home import HomeMarkets
from firmsim.sellers import Sellers


class LinkSums(NamedTuple):
    """Over a batch's firms, [scenario, market, source], at the baseline's potential firms."""

    sellers: Floats
    sales: Floats
    access_costs: Floats
    squared_weights: Floats
    squared_sales: Floats  # of each firm's weight times its sales


@dataclass(frozen=True, eq=False, kw_only=True)
class SelectedFirms(RankedFirms):
    """Link arrays are [scenario, market, source]."""

    access_quantity: ClassVar[str]  # the name of access costs over sales
    model: SelectionModel
    markup: float
    log_demand: Floats  # log sales, net of tariffs, at a delivered price of 1
    fixed_cost: Floats
    state: SectorState | None  # None for one exporter without a World
    has_sales: bool = True  # False if sales are only known relative to each market's mean
    # The answers, for predictions only:
    sellers: Floats
    flows: Floats
    quadrature: Quadrature | None = None  # None where there are closed forms

    @classmethod
    def from_equilibrium(cls, model: SelectionModel, state: SectorState, plan: DrawPlan) -> Self:
        """Costs calibrated to the baseline, with every price index at 1, and then shocked."""
        return cls(
            plan=plan,
            model=model,
            markup=model.monopoly_markup,
            mass=state.mass,
            state=state,
            **costs_in_equilibrium(model, state)._asdict(),
        )

    @classmethod
    def from_sellers(cls, model: SelectionModel, table: Sellers, plan: DrawPlan) -> Self:
        """One exporter, whose changes are given. Costs and demand are not told apart."""
        costs = costs_of_exporter(model, table)
        return cls(
            plan=plan,
            model=model,
            markup=model.monopoly_markup,
            mass=np.ones((costs.roster.scenarios, 1)),
            state=None,
            has_sales=table.mean_sales is not None or len(table.markets) == 1,
            **costs._asdict(),
        )

    @abstractmethod
    def _enter(self, spans: Ints, listed: range, room: Rows) -> tuple[LinkSums, Rows]:
        """Draw the firms of each source's span, and let them enter markets."""

    @abstractmethod
    def _highest_rank(self, source: int) -> float:
        """A rank that hardly any seller exceeds."""

    def _own_predictions(self, mean_sales: Prediction) -> Iterator[Prediction]:
        yield from ()

    @property
    def trade_shares(self) -> Floats | None:
        return None if self.state is None else self.state.shares

    @cached_property
    def sizes(self) -> FirmSizes | None:
        """None for the Pareto of the closed forms, under which size is rank^−q."""
        ranking = self.roster.ranking
        if not isinstance(ranking, AmongFirms):
            return None
        return FirmSizes(ranking.shape, float(self.model.sigma - 1))

    @cached_property
    def log_firms(self) -> Floats:
        """[source]: the baseline's potential firms, or 0 where ranks need no such number."""
        ranking = self.roster.ranking
        if not isinstance(ranking, AmongFirms):
            return np.zeros(len(self.roster.sources))
        with np.errstate(divide="ignore"):
            return np.log(ranking.firms)

    @property
    def sales_tail(self) -> float:
        return self.model.q if self.sizes is None else self.sizes.power_tail

    @property
    def apparent_tail(self) -> float:
        return self.model.q if self.sizes is None else self.sizes.apparent_tail

    @cached_property
    def log_sales(self) -> Floats:
        """Of a firm whose ranking gives it φ = 1, with no shocks and every consumer reached."""
        log_price = float(np.log(self.markup)) + self.roster.log_cost
        return self.log_demand + (1 - self.model.sigma) * log_price

    @cached_property
    def log_break_even(self) -> Floats:
        """The log size, (σ−1) ln φ, at which operating profit is the fixed cost, or +inf."""
        with np.errstate(divide="ignore", invalid="ignore"):
            log_profit = np.log1p(-1 / self.markup) + self.log_sales
            log_size = np.log(self.fixed_cost) - log_profit
        return np.where(np.isfinite(log_size), log_size, np.inf)

    @cached_property
    def log_cutoff(self) -> Floats:
        """The log rank of the firm that breaks even or, if all do better, of the last firm."""
        if (sizes := self.sizes) is None:
            return -self.log_break_even / self.model.q
        with np.errstate(over="ignore"):
            return self.log_firms + sizes.shape.log_fraction(self.log_break_even / sizes.power)

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[DrawnSums, Rows]:
        spans = self.spans(batch)
        firms = int(np.diff(spans[listed.start : listed.stop]).sum())
        room = Rows.room_for(firms, firms * len(self.roster.markets), self.roster.scenarios)
        links, rows = self._enter(spans, listed, room)
        rows.weight[:] *= batch.size
        rows.markup[:] = self.markup
        self.open_and_close(rows)
        scale = self.mass[:, None, :] * batch.size
        access_costs = links.access_costs * scale
        profit = links.sales * (1 - 1 / self.markup) - links.access_costs
        sums = {
            "sellers": links.sellers * scale,
            "sales": links.sales * scale,
            "access_costs": access_costs.sum(axis=1),
            "access_by_market": access_costs.sum(axis=2),
            "entrants_profit": profit.sum(axis=1) * batch.size,
        }
        squares = {
            "sellers": links.squared_weights * scale**2,
            "sales": links.squared_sales * scale**2,
        }
        return DrawnSums(sums, squares), rows

    def _draws_behind(self, totals: Totals, name: str) -> Floats:
        """How many draws, in effect, carry each link's sum of this name."""
        return totals.effective_draws(name)

    def books(self, totals: Totals) -> Books:
        sales = totals.sums["sales"]
        draws = np.minimum(
            self._draws_behind(totals, "sellers"), self._draws_behind(totals, "sales")
        )
        return Books(
            sales=sales,
            variable_costs=sales.sum(axis=-2) / self.markup,
            access_costs=totals.sums["access_costs"],
            access_by_market=totals.sums["access_by_market"],
            entrants_profit=totals.sums["entrants_profit"],
            draws=draws,
            cost_draws=draws.max(axis=1),
        )

    def predictions(self, totals: Totals) -> Iterator[Prediction]:
        sellers = totals.sums["sellers"]
        sales = totals.sums["sales"]
        behind_sellers = self._draws_behind(totals, "sellers")
        behind_sales = self._draws_behind(totals, "sales")
        if (state := self.state) is not None:
            with_tariffs = sales * (1 + state.tariffs)
            yield share_prediction("trade_share", with_tariffs, state.shares, behind_sales)
            spending = totals.per_draw(with_tariffs.sum(axis=-1))
            behind_spending = draws_behind_sum(state.shares, behind_sales, axis=2)
            yield from market_predictions(state, spending, behind_spending, sigma=self.model.sigma)

        mean_sales = Prediction(
            "mean_sales",
            "link",
            Ratio(sales, sellers),
            ratio(self.flows, self.sellers),
            np.minimum(behind_sellers, behind_sales),
        )
        yield mean_sales
        yield Prediction(
            "sellers", "link", totals.per_draw(sellers), self.sellers, behind_sellers, adds_up=True
        )
        yield from self._own_predictions(mean_sales)

        turnover = sales.sum(axis=-2)
        access_costs = totals.sums["access_costs"]
        profits = turnover * (1 - 1 / self.markup) - access_costs
        sells = one_where_positive(self.flows.sum(axis=1))
        behind_turnover = mean_sales.draws.max(axis=1)
        profit_share, access_share = self._expected_shares
        for quantity, part, share in (
            ("profit_share", profits, profit_share),
            (self.access_quantity, access_costs, access_share),
        ):
            drawn = Ratio(part, turnover)
            yield Prediction(quantity, "source", drawn, sells * share, behind_turnover)

    @cached_property
    def _expected_shares(self) -> tuple[Floats | float, Floats | float]:
        """Of each source's sales: profits, and the costs of access."""
        if self.quadrature is None:
            return self.model.profit_share, self.model.access_share
        access_costs = (self.quadrature.access_share * self.flows).sum(axis=1)
        access = ratio(access_costs, self.flows.sum(axis=1))
        return 1 / self.model.sigma - access, access

    def stayers_shares(self) -> Floats:
        """What share of a link's sales the firms that sell in both scenarios should make."""
        if self.quadrature is not None:
            return self.quadrature.stayers_shares()
        # They are the best of whichever scenario has more sellers.
        selling = ratio(self.sellers, self.mass[:, None, :])
        return self.model.top_sales_share(ratio(selling.min(axis=0), selling))

    def _shock_variance(self, source: int) -> Floats | float:
        if self.quadrature is None:
            return self.model.shock_variance
        return self.quadrature.curve.shock_variance(self.quadrature.log_cutoff[..., source])

    def home_markets(self, source: int) -> HomeMarkets:
        sellers = self.sellers[0, :, source]
        known: dict[str, Any] = {
            "highest_markup": self.markup,
            "ranking": self.roster.ranking,
            "highest_rank": self._highest_rank(source),
            "sigma": self.model.sigma,
            "shock_variance": self._shock_variance(source),
        }
        if self.state is not None:
            return self.state.home_markets(source, sellers, **known)
        return HomeMarkets(
            country=self.roster.sources[source],
            sector=self.roster.sector,
            markets=self.roster.markets,
            sellers=sellers,
            mean_sales=ratio(self.flows[0, :, source], sellers, 0.0),
            has_sales=self.has_sales,
            **known,
        )
