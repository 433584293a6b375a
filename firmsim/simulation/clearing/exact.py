"""The equilibrium conditions that a state meets or misses by its own numbers, with no draws.

Firms are given the state's costs and spending, so no firm can show that those are wrong. And a
small country's markets may miss by less than its firms' standard errors.
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats, ratio
from firmsim.firms.continuum.predictions import Axes
from firmsim.simulation.clearing.labels import factor_rows, sector_labels, world_labels
from firmsim.simulation.clearing.scenario import Scenario

TOLERANCE = 1e-6  # relative; ten times what the solver allows Walras' law
TRACE = 1e-10  # of a baseline value: more than the solver leaves in a market that has closed
# A wrong value spoils those after it, so the first to fail is the one to report.
ORDER = (
    "iceberg",
    "tariff",
    "productivity",
    "wage",
    "input_cost",
    "fixed_cost",
    "potential_firms",
    "analytic_flow",
    "analytic_spending",
    "analytic_entry_profit",
    "analytic_factor_demand",
    "sector_demand",
    "numeraire",
)


def agree(implied: Floats, stated: Floats, trace: Floats | float = 0.0) -> Bools:
    """False for NaN."""
    return np.asarray(np.isclose(implied, stated, rtol=TOLERANCE, atol=trace))


@dataclass(frozen=True)
class Identity:
    """A part of the state, beside what the rest of the state and the shocks imply for it."""

    quantity: str
    by: Axes | None  # None for [factor market, country]
    _: KW_ONLY
    implied: Floats
    stated: Floats
    sector: int | None = None
    where: Bools | bool = True  # the cells in which it has a meaning
    trace: Floats | float = 0.0  # a gap that is too small to count, whatever the level

    @property
    def cells(self) -> int:
        return int(np.broadcast_to(self.where, self.stated.shape).sum())

    @property
    def fails(self) -> Bools:
        return np.asarray(self.where & ~agree(self.implied, self.stated, self.trace))


class AnalyticAccounts:
    """A scenario's markets, with every sector at its analytic values."""

    @np.errstate(all="ignore")  # a state that is not finite fails, and needs no warning too
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.factor_demand = np.zeros(scenario.factor_income.shape)
        self.other_income = np.zeros(len(scenario.world.countries))  # profits and tariffs
        self.inputs_bought = np.zeros(scenario.state.spending.shape)
        self.checked = 0
        self._failures: list[tuple[int, pd.DataFrame]] = []
        for k in range(len(scenario.models)):  # one at a time, as a sector's links are large
            self._check(self._shocks(k))
            self._check(self._costs(k))
            self._check(self._sales(k))
        self._check(self._markets())

    @cached_property
    def final_spending(self) -> Floats:
        """[country]: the state's spending and net imports, less what industries buy."""
        bought = self.scenario.state.spending + self.scenario.conditions.net_imports
        return np.asarray((bought - self.inputs_bought).sum(axis=0))

    @property
    def failures(self) -> list[pd.DataFrame]:
        """Rows of the reconciliation, with causes before their effects."""
        return [rows for _, rows in sorted(self._failures, key=lambda failure: failure[0])]

    def _check(self, identities: Iterator[Identity]) -> None:
        for identity in identities:
            self.checked += identity.cells
            if identity.fails.any():
                self._failures.append((ORDER.index(identity.quantity), self._rows(identity)))

    def _shocks(self, k: int) -> Iterator[Identity]:
        state = self.scenario.state
        asked = self.scenario.conditions
        economy = self.scenario.economy
        yield Identity(
            "iceberg",
            "link",
            implied=np.exp(asked.iceberg[k]),
            stated=state.iceberg[k],
            sector=k,
            where=economy.can_trade[k],
        )
        yield Identity(
            "tariff",
            "link",
            implied=np.expm1(asked.tariff[k]),
            stated=state.tariffs[k],
            sector=k,
            where=economy.can_trade[k],
            trace=TRACE,
        )
        yield Identity(
            "productivity",
            "source",
            implied=np.exp(asked.productivity[k]),
            stated=state.productivity[k],
            sector=k,
            where=economy.sales[k] > 0,
        )

    def _costs(self, k: int) -> Iterator[Identity]:
        scenario = self.scenario
        economy = scenario.economy
        yield Identity(
            "input_cost",
            "source",
            implied=np.exp(scenario.costs.bundle[k]),
            stated=scenario.state.input_cost[k],
            sector=k,
            where=economy.sales[k] > 0,
        )
        in_market = economy.structure.paid_in_market[k, 0]
        price = scenario.access_price[:, None] if in_market else scenario.entry_price[k]
        yield Identity(
            "fixed_cost",
            "link",
            implied=np.exp(scenario.conditions.fixed_cost[k]) * price,
            stated=scenario.state.fixed_cost[k],
            sector=k,
            where=economy.can_trade[k] & (economy.structure.eta[k, 0] > 0),
        )

    def _sales(self, k: int) -> Iterator[Identity]:
        """It also adds the sector to the accounts."""
        scenario = self.scenario
        state = scenario.state
        economy = scenario.economy
        links = scenario.analytic_links(k)
        trading = links.trading
        receipts = scenario.receipts(k, trading)
        self.factor_demand += receipts.factors
        self.other_income += receipts.profits + receipts.tariffs
        self.inputs_bought += scenario.inputs_bought(k, trading)

        is_free = economy.free_entry[k]
        yield Identity(
            "potential_firms",
            "source",
            implied=np.where(is_free, np.maximum(state.mass[k], 0), 1.0),
            stated=state.mass[k],
            sector=k,
            where=economy.sales[k] > 0,
        )
        trace = TRACE * economy.spending[k]
        yield Identity(
            "analytic_flow",
            "link",
            implied=links.flows,
            stated=state.flows[k],
            sector=k,
            trace=trace[:, None],
        )
        yield Identity(
            "analytic_spending",
            "market",
            implied=(links.flows * (1 + state.tariffs[k])).sum(axis=1),
            stated=state.spending[k],
            sector=k,
            trace=trace,
        )
        profit = ratio(links.entrants_profit, scenario.baseline_entry_costs[k])
        cost = scenario.entry_price[k]
        yield Identity(
            "analytic_entry_profit",
            "source",
            implied=np.where(scenario.is_closed[k], np.maximum(profit, cost), profit),
            stated=cost,
            sector=k,
            where=is_free,
        )

    def _markets(self) -> Iterator[Identity]:
        scenario = self.scenario
        economy = scenario.economy
        before = economy.factors.income
        earned = scenario.factor_income.sum(axis=0)
        yield Identity(
            "wage", "source", implied=earned / before.sum(axis=0), stated=scenario.state.wage
        )
        yield Identity(
            "analytic_factor_demand",
            None,
            implied=self.factor_demand,
            stated=scenario.factor_income,
            where=before > 0,
            trace=TRACE * before,
        )
        # X′ = what industries buy + S P̂ + μ (I′ − Σ S P̂), where I′ is income and the deficit.
        preferences = economy.preferences
        budget = earned + self.other_income + scenario.conditions.deficit
        subsistence = preferences.subsistence * scenario.state.price
        shares = preferences.discretionary / preferences.discretionary.sum(axis=0)
        demand = self.inputs_bought + subsistence + shares * (budget - subsistence.sum(axis=0))
        demand -= scenario.conditions.net_imports
        for k, spending in enumerate(scenario.state.spending):
            yield Identity(
                "sector_demand",
                "market",
                implied=demand[k],
                stated=spending,
                sector=k,
                trace=TRACE * economy.spending[k],
            )
        yield Identity(
            "numeraire",
            "source",
            implied=economy.blocs @ before.sum(axis=0),
            stated=economy.blocs @ earned,
            where=economy.blocs.argmax(axis=1) == np.arange(len(earned)),  # once for each bloc
        )

    def _rows(self, identity: Identity) -> pd.DataFrame:
        """The cells that fail, the furthest off first."""
        shape = (1, *identity.stated.shape)
        columns = {
            "simulated": identity.implied[None],
            "analytic": identity.stated[None],
            "std_error": np.zeros(shape),
            "z": np.full(shape, np.nan),
            "test": np.full(shape, "exact"),
            "p_value": np.zeros(shape),
            "repeats": np.full(shape, False),
        }
        where = identity.fails[None]
        if identity.by is None:
            rows = factor_rows(self.scenario, identity.quantity, columns, where=where)
        else:
            labels = world_labels(self.scenario)
            if identity.sector is not None:
                labels = sector_labels(self.scenario, identity.sector)
            rows = labels.rows(identity.quantity, identity.by, columns, where=where)
        gaps = abs(rows["simulated"] / rows["analytic"] - 1).fillna(np.inf)
        return rows.loc[gaps.sort_values(ascending=False, kind="stable").index]
