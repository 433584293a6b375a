"""Pareto firms with fixed costs, Melitz's or EKK's: calibration, sums and closed forms."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.distributions.ranking import PowerLaw
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.books import Books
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
from firmsim.firms.roster import Roster
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.rows import Rows
from firmsim.models.selection import SelectionModel
from firmsim.moments.home import HomeMarkets
from firmsim.sellers import Sellers
from firmsim.world import ONE_SECTOR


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

    @classmethod
    def from_equilibrium(cls, model: SelectionModel, state: SectorState, plan: DrawPlan) -> Self:
        """Costs calibrated to the baseline, with every price index at 1, and then shocked."""
        sellers, potential = model.seller_counts(state.world, state.sector)
        fixed_cost, log_sales = _calibrate(model, sellers, state.flows[0])
        log_demand = state.log_demand(model.sigma)
        with np.errstate(invalid="ignore", divide="ignore"):
            # CES demand: sales = demand · price^(1−σ).
            log_price = (log_demand[0] - log_sales) / (model.sigma - 1)
            roster = state.roster(
                PowerLaw(float(model.theta)),
                log_cost=np.where(fixed_cost > 0, log_price, np.inf)
                - np.log(model.monopoly_markup),
                log_productivity=np.log(potential) / model.theta,  # so that the worst firm's is 1
            )
        flow_change = ratio(state.flows, state.flows[0], 0.0)
        return cls(
            roster=roster,
            plan=plan,
            model=model,
            markup=model.monopoly_markup,
            log_demand=log_demand,
            fixed_cost=fixed_cost * state.fixed_cost,
            mass=state.mass,
            state=state,
            sellers=sellers * flow_change / state.fixed_cost,
            flows=state.flows,
        )

    @classmethod
    def from_sellers(cls, model: SelectionModel, table: Sellers, plan: DrawPlan) -> Self:
        """One exporter, whose changes are given. Costs and demand are not told apart."""
        firms = [table.firms]
        sales = [table.firms * (1 if table.mean_sales is None else table.mean_sales)]
        if table.sellers_ratio is not None and table.sales_ratio is not None:
            firms.append(firms[0] * table.sellers_ratio)
            sales.append(sales[0] * table.sales_ratio)
        sellers = np.array(firms)[..., None]
        flows = np.nan_to_num(sales)[..., None]
        fixed_cost, log_sales = _calibrate(model, sellers, flows)
        roster = Roster(
            sector=ONE_SECTOR,
            markets=table.markets,
            sources=(table.exporter,),
            ranking=PowerLaw(float(model.theta)),
            log_cost=np.full(sellers.shape, -np.log(model.monopoly_markup)),  # a price of 1
            log_productivity=np.full((len(firms), 1), np.log(table.firms.max()) / model.theta),
            has_prices=False,
        )
        return cls(
            roster=roster,
            plan=plan,
            model=model,
            markup=model.monopoly_markup,
            log_demand=log_sales,
            fixed_cost=fixed_cost,
            mass=np.ones((len(firms), 1)),
            state=None,
            has_sales=table.mean_sales is not None or len(table.markets) == 1,
            sellers=sellers,
            flows=flows,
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

    @property
    def sales_tail(self) -> float:
        return self.model.q

    @cached_property
    def log_sales(self) -> Floats:
        """At rank 1, with no shocks and every consumer reached."""
        log_price = float(np.log(self.markup)) + self.roster.log_cost
        return self.log_demand + (1 - self.model.sigma) * log_price

    @cached_property
    def log_cutoff(self) -> Floats:
        """The log rank at which operating profit, which goes with rank^−q, is the fixed cost."""
        with np.errstate(divide="ignore", invalid="ignore"):
            log_profit = np.log1p(-1 / self.markup) + self.log_sales
            log_cutoff = (log_profit - np.log(self.fixed_cost)) / self.model.q
        return np.where(np.isfinite(log_cutoff), log_cutoff, -np.inf)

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
        for quantity, part, share in (
            ("profit_share", profits, self.model.profit_share),
            (self.access_quantity, access_costs, self.model.access_share),
        ):
            drawn = Ratio(part, turnover)
            yield Prediction(quantity, "source", drawn, sells * share, behind_turnover)

    def home_markets(self, source: int) -> HomeMarkets:
        sellers = self.sellers[0, :, source]
        known: dict[str, Any] = {
            "highest_markup": self.markup,
            "ranking": self.roster.ranking,
            "highest_rank": self._highest_rank(source),
            "sigma": self.model.sigma,
            "shock_variance": self.model.shock_variance,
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


def _calibrate(model: SelectionModel, sellers: Floats, flows: Floats) -> tuple[Floats, Floats]:
    """The fixed cost, and log sales at rank 1, that give these sellers and flows."""
    mean_sales = ratio(flows, sellers, 0.0)
    fixed_cost = mean_sales * model.kappa2 / model.kappa1 / model.sigma
    with np.errstate(divide="ignore"):
        # The firm at the cutoff, whose rank is sellers/κ2, sells σ times the fixed cost.
        log_sales = np.log(model.sigma * fixed_cost) + model.q * np.log(sellers / model.kappa2)
    return fixed_cost, log_sales
