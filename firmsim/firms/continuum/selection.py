"""Pareto firms with entry costs, Melitz's or EKK's: calibration, sums and closed forms."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.population import NO_SOURCES, Ratios, Target
from firmsim.firms.continuum.ranked import RankedFirms
from firmsim.firms.sector_state import Conditions
from firmsim.kernels.rows import Rows
from firmsim.models.melitz import SelectionModel
from firmsim.moments.sums import HomeMarkets
from firmsim.sellers import Sellers


@dataclass(frozen=True, eq=False, kw_only=True)
class ParetoFirms(RankedFirms):
    """Link arrays are [scenario, market, source]."""

    access_quantity: ClassVar[str]
    model: SelectionModel
    markup: float
    log_demand: Floats  # log sales, net of tariffs, at a delivered price of 1
    entry_cost: Floats
    # The answers, for targets only:
    sellers: Floats
    flows: Floats
    conditions: Conditions | None  # None for one exporter without a World
    has_sales: bool = True  # False if sales are only known relative to each market's mean

    @abstractmethod
    def _run(self, edges: Ints, listed: range, rows: Rows) -> tuple[Floats, Rows]:
        """Sellers, sales and access costs, [3, scenario, market, source], at the baseline mass."""

    @abstractmethod
    def _draws_on_links(self, draws: Floats) -> Floats:
        """About how many draws carry each link, given each source's draws."""

    @abstractmethod
    def _highest_rank(self, source: int) -> float:
        """A rank that hardly any seller exceeds."""

    def _more_targets(self, draws: Floats) -> Iterator[Target]:
        yield from ()

    @cached_property
    def log_sales(self) -> Floats:
        """At rank 1, with no shocks and every consumer reached."""
        return self.log_demand + (1 - self.sigma) * (float(np.log(self.markup)) + self.log_cost)

    @cached_property
    def log_cutoff(self) -> Floats:
        """The log rank at which operating profit just covers the entry cost."""
        with np.errstate(divide="ignore", invalid="ignore"):
            cutoff = (
                np.log1p(-1 / self.markup) + self.log_sales - np.log(self.entry_cost)
            ) / self.q
        return np.where(np.isfinite(cutoff), cutoff, -np.inf)

    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[Ratios, Rows]:
        edges = self._edges(batch)
        firms = int(edges[listed.stop] - edges[listed.start])
        room = Rows.room_for(firms, firms * len(self.markets), self.scenarios)
        sums, rows = self._run(edges, listed, room)
        rows.weight[:] *= batch.share
        rows.markup[:] = self.markup
        self._open_and_close(rows)
        sellers, sales, access = sums * self.mass[:, None, :]
        turnover, spent, one = sales.sum(axis=1), access.sum(axis=1), np.ones(())
        ratios = {
            "sellers": (sellers, one),
            "mean_sales": (sales, sellers),
            "average_productivity": (sales, sellers),
            "profit_share": (turnover * (1 - 1 / self.markup) - spent, turnover),
            self.access_quantity: (spent, turnover),
        }
        if self.conditions is not None:
            gross = sales * (1 + self.conditions.tariffs)
            spending = gross.sum(axis=2)
            ratios["trade_share"] = gross, spending[..., None]
            ratios["spending"] = ratios["price_index"] = spending, one
        return ratios, rows

    def targets(self, batches: Batches) -> Iterator[Target]:
        by_source = self._allocation * batches.draws
        draws = np.where(self.sellers > 0, self._draws_on_links(by_source), 0.0)
        if (at := self.conditions) is not None:
            yield Target("trade_share", "link", at.shares, draws, is_share=True, adds_up=True)
            carried = ratio(1, ratio(np.nan_to_num(at.shares) ** 2, draws, 0.0).sum(axis=2), 0.0)
            yield from at.market_targets(carried, self.sigma, np.ones_like(carried))
        yield Target("mean_sales", "link", ratio(self.flows, self.sellers), draws)
        yield Target("sellers", "link", self.sellers, draws, adds_up=True)
        yield from self._more_targets(draws)
        sells, most = ratio(self.flows.sum(axis=1), self.flows.sum(axis=1)), draws.max(axis=1)
        yield Target("profit_share", "source", sells * self.model.profit_share, most)
        yield Target(self.access_quantity, "source", sells * self.model.access_share, most)

    def home_markets(self, source: int) -> HomeMarkets:
        sellers = self.sellers[0, :, source]
        known: dict[str, Any] = {
            "highest_markup": self.markup,
            "highest_rank": self._highest_rank(source),
            "q": self.q,
            "shock_variance": self.model.shock_variance,
        }
        if self.conditions is not None:
            return self.conditions.home_markets(source, sellers, **known)
        return HomeMarkets(
            country=self.sources[source],
            sector=self.sector,
            markets=self.markets,
            sellers=sellers,
            mean_sales=ratio(self.flows[0, :, source], sellers, 0.0),
            has_sales=self.has_sales,
            **known,
        )


def _calibrate(model: SelectionModel, sellers: Floats, flows: Floats) -> tuple[Floats, Floats]:
    """The entry cost, and log sales at rank 1, that give these sellers and flows."""
    entry_cost = ratio(flows, sellers, 0.0) * model.kappa2 / model.kappa1 / model.sigma
    with np.errstate(divide="ignore"):
        log_sales = np.log(model.sigma * entry_cost) + model.q * np.log(sellers / model.kappa2)
    return entry_cost, log_sales


def world_fields(model: SelectionModel, at: Conditions) -> dict[str, Any]:
    """Costs calibrated to the baseline, with every price index at 1, and then shocked."""
    from firmsim.equilibrium.sellers import seller_counts

    sellers, potential, _ = seller_counts(at.world, at.sector, model)
    entry_cost, log_sales = _calibrate(model, sellers, at.flows[0])
    log_demand, flow_change = at.log_demand(model.sigma), ratio(at.flows, at.flows[0], 0.0)
    with np.errstate(invalid="ignore", divide="ignore"):
        log_price = np.where(
            entry_cost > 0, (log_demand[0] - log_sales) / (model.sigma - 1), np.inf
        )
        log_productivity = np.log(at.productivity) + np.log(potential) / model.theta
    return {
        "model": model,
        "markup": model.monopoly_markup,
        "log_cost": log_price - np.log(model.monopoly_markup) + at.log_cost_change,
        "log_productivity": log_productivity,
        "log_demand": log_demand,
        "entry_cost": entry_cost * at.fixed_cost,
        "mass": at.mass,
        "sellers": sellers * flow_change / at.fixed_cost,
        "flows": at.flows,
        "conditions": at,
    }


def exporter_fields(model: SelectionModel, table: Sellers) -> dict[str, Any]:
    """The same for one exporter, whose changes are given. Costs and demand are not told apart."""
    firms, sales = (
        [table.firms],
        [table.firms * (1 if table.mean_sales is None else table.mean_sales)],
    )
    if table.sellers_ratio is not None and table.sales_ratio is not None:
        firms.append(firms[0] * table.sellers_ratio)
        sales.append(sales[0] * table.sales_ratio)
    sellers, flows = np.array(firms)[..., None], np.nan_to_num(sales)[..., None]
    entry_cost, log_sales = _calibrate(model, sellers, flows)
    return {
        "model": model,
        "markup": model.monopoly_markup,
        "log_cost": np.full(sellers.shape, -np.log(model.monopoly_markup)),
        "log_productivity": np.full((len(firms), 1), np.log(table.firms.max()) / model.theta),
        "has_prices": False,
        "log_demand": log_sales,
        "entry_cost": entry_cost,
        "mass": np.ones((len(firms), 1)),
        "sellers": sellers,
        "flows": flows,
        "conditions": None,
        "has_sales": table.mean_sales is not None or len(table.markets) == 1,
    }


def by_source(links: Floats) -> Floats:
    """[scenario, market, source] in the kernels' order, [source, scenario, market]."""
    return np.ascontiguousarray(np.moveaxis(links, 2, 0))
