"""Pareto firms with fixed costs, Melitz's or EKK's: calibration, sums and closed forms."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.distributions.ranking import PowerLaw
from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.population import NO_SOURCES, DrawPlan, Ratios
from firmsim.firms.continuum.predictions import (
    Prediction,
    draws_behind_spending,
    market_predictions,
    one_where_positive,
)
from firmsim.firms.continuum.ranked import RankedFirms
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
    def _enter(self, edges: Ints, listed: range, room: Rows) -> tuple[LinkSums, Rows]:
        """Draw each source's firms between its `edges`, and let them enter markets."""

    @abstractmethod
    def _draws_on_links(self, draws: Floats) -> Floats:
        """About how many draws carry each link, given each source's draws."""

    @abstractmethod
    def _highest_rank(self, source: int) -> float:
        """A rank that hardly any seller exceeds."""

    def _own_predictions(self, draws: Floats) -> Iterator[Prediction]:
        yield from ()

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

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[Ratios, Rows]:
        edges = self.source_edges(batch)
        firms = int(edges[listed.stop] - edges[listed.start])
        room = Rows.room_for(firms, firms * len(self.roster.markets), self.roster.scenarios)
        sums, rows = self._enter(edges, listed, room)
        rows.weight[:] *= batch.share
        rows.markup[:] = self.markup
        self.open_and_close(rows)
        return self._ratios(sums), rows

    def _ratios(self, sums: LinkSums) -> Ratios:
        sellers, sales, access_costs = np.array(sums) * self.mass[:, None, :]
        turnover = sales.sum(axis=1)
        spent_on_access = access_costs.sum(axis=1)
        operating_profit = turnover * (1 - 1 / self.markup)
        one = np.ones(())
        ratios = {
            "sellers": (sellers, one),
            "mean_sales": (sales, sellers),
            "average_productivity": (sales, sellers),
            "profit_share": (operating_profit - spent_on_access, turnover),
            self.access_quantity: (spent_on_access, turnover),
        }
        if self.state is not None:
            with_tariffs = sales * (1 + self.state.tariffs)
            spending = with_tariffs.sum(axis=2)
            ratios["trade_share"] = (with_tariffs, spending[..., None])
            ratios["spending"] = (spending, one)
            ratios["price_index"] = (spending, one)
        return ratios

    def predictions(self, batches: Batches) -> Iterator[Prediction]:
        by_source = self.allocation * batches.draws
        draws = np.where(self.sellers > 0, self._draws_on_links(by_source), 0.0)
        if self.state is not None:
            shares = self.state.shares
            yield Prediction("trade_share", "link", shares, draws, is_share=True, adds_up=True)
            by_market = draws_behind_spending(shares, draws)
            yield from market_predictions(
                self.state,
                by_market,
                sigma=self.model.sigma,
                spending_per_unit=np.ones_like(by_market),
            )
        yield Prediction("mean_sales", "link", ratio(self.flows, self.sellers), draws)
        yield Prediction("sellers", "link", self.sellers, draws, adds_up=True)
        yield from self._own_predictions(draws)
        sells = one_where_positive(self.flows.sum(axis=1))
        widest_link = draws.max(axis=1)
        yield Prediction("profit_share", "source", sells * self.model.profit_share, widest_link)
        yield Prediction(
            self.access_quantity, "source", sells * self.model.access_share, widest_link
        )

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


def source_first(links: Floats) -> Floats:
    """[scenario, market, source] in the kernels' order, [source, scenario, market]."""
    return np.ascontiguousarray(np.moveaxis(links, 2, 0))
