"""The drawn firms' books against factor supplies, budgets and the cost of entry."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.result import Equilibrium
from firmsim.firms.continuum.batches import SCRAMBLES
from firmsim.firms.continuum.books import Books
from firmsim.firms.continuum.predictions import Axes
from firmsim.messages import listed
from firmsim.simulation.clearing.exact import TRACE, AnalyticAccounts, agree
from firmsim.simulation.clearing.labels import factor_rows, sector_labels, world_labels
from firmsim.simulation.clearing.scenario import Scenario, scenarios_of
from firmsim.simulation.clearing.sums import SectorSums, Summed, drawn_sums
from firmsim.simulation.reconciliation import Reconciled
from firmsim.simulation.verdict import THIN, p_values


class Cleared(NamedTuple):
    cells: list[pd.DataFrame]  # rows of the reconciliation
    exact_conditions: int  # how many were checked without draws; only those that fail have rows
    notes: list[str]

    def below(self, reconciliation: pd.DataFrame) -> pd.DataFrame:
        cells = pd.concat([reconciliation, *self.cells], ignore_index=True)
        return cells.fillna({"factor": ""})


class Clearing:
    """The tests of an equilibrium that add up over its sectors."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self.sectors = equilibrium.world.sectors
        self.sells = equilibrium.world.flows.any(axis=(1, 2))
        self.scenarios = scenarios_of(equilibrium)

    def primitives(self) -> list[Any]:
        """What `sector_table` depends on beyond the firms. A checkpoint is tied to it."""
        factors = self.scenarios[0].economy.factors
        by_scenario = [(each.costs, each.state.mass) for each in self.scenarios]
        return [*by_scenario, factors.market_of, factors.access_mix]

    @np.errstate(all="ignore")
    def sector_table(self, sector: str, books: Books, draws: Floats) -> pd.DataFrame:
        """All that is kept of a sector's books. `draws` are each scramble's."""
        k = self.sectors.index(sector)
        tables = []
        for number, scenario in enumerate(self.scenarios):
            sums = drawn_sums(scenario, k, books, number, draws)
            tables.append(sums.table().assign(scenario=number, sector=k))
        return pd.concat(tables, ignore_index=True)

    @np.errstate(all="ignore")
    def cleared(self, drawn: pd.DataFrame | None) -> Cleared:
        """From every `sector_table`, one below another. None if no sector kept books."""
        cells = []
        checked = 0
        for number, scenario in enumerate(self.scenarios):
            accounts = AnalyticAccounts(scenario)
            checked += accounts.checked
            cells += accounts.failures
            if drawn is not None:
                cells += _rows(accounts, drawn[drawn["scenario"] == number])
        return Cleared(cells, checked, [] if drawn is None else self._notes(drawn))

    def _notes(self, drawn: pd.DataFrame) -> list[str]:
        with_books = set(drawn["sector"])
        others = [self.sectors[k] for k in np.flatnonzero(self.sells) if k not in with_books]
        if not others:
            return []
        return [
            f"These sectors enter factor_demand and budget by analytic values: {listed(others)}."
        ]


def _rows(accounts: AnalyticAccounts, drawn: pd.DataFrame) -> Iterator[pd.DataFrame]:
    scenario = accounts.scenario
    factor_demand = Summed.known(np.zeros(scenario.factor_income.shape))
    budget = Summed.known(scenario.conditions.deficit)
    tables = dict(list(drawn.groupby("sector")))
    entry_rows = []
    for k in range(len(scenario.models)):
        if k in tables:
            sums = SectorSums.from_table(tables[k], scenario)
        else:
            sums = SectorSums.analytic(scenario, k)
        factor_demand = factor_demand.plus(sums.factor_demand)
        budget = budget.plus(sums.income)
        if k in tables and scenario.economy.free_entry[k].any():
            entry = _entry_profit(scenario, k, sums.entrants_profit)
            entry_rows.append(entry.rows(sector_labels(scenario, k)))

    before = scenario.economy.factors.income
    supply = scenario.factor_income
    factors = _compared("factor_demand", "source", factor_demand, supply, trace=TRACE * before)
    yield factor_rows(scenario, factors.quantity, factors.columns(), where=before[None] > 0)
    yield _compared("budget", "market", budget, accounts.final_spending).rows(
        world_labels(scenario)
    )
    yield from entry_rows


def _compared(
    quantity: str, by: Axes, summed: Summed, analytic: Floats, trace: Floats | float = 0.0
) -> Reconciled:
    simulated = summed.value
    std_error = np.sqrt(summed.variance)
    # A sum can be well drawn although its error comes from parts that are not. Those parts'
    # spread is no guide, so the test gives them the variance of independent draws as well.
    allowed_error = np.sqrt(summed.variance + summed.unseen_variance)
    p_value = p_values(simulated, analytic, allowed_error, SCRAMBLES, is_share=False)
    return Reconciled(
        quantity=quantity,
        by=by,
        simulated=simulated[None],
        analytic=analytic[None],
        std_error=std_error[None],
        p_value=np.where(agree(simulated, analytic, trace), 1.0, p_value)[None],
        is_zero=np.zeros((1, *analytic.shape), bool),
        is_thin=summed.draws < THIN,
        is_exact=summed.drawn == 0,
    )


def _entry_profit(scenario: Scenario, k: int, profit: Summed) -> Reconciled:
    """An entrant's expected profit and the cost of entry, both over the baseline's cost."""
    unit = np.where(scenario.economy.free_entry[k], scenario.baseline_entry_costs[k], np.nan)
    cost = scenario.entry_price[k]
    in_money = _compared("entry_profit", "source", profit, cost * unit)
    # Where nobody enters, profit may fall short by any amount. Few draws seldom overstate it by
    # many standard errors, so this test needs no least number of them.
    is_closed = scenario.is_closed[k]
    excess = ratio(in_money.simulated - in_money.analytic, in_money.std_error, np.inf)
    too_high = np.where(excess > 0, stdtr(SCRAMBLES - 1, -excess), 1.0)
    is_within = (in_money.simulated <= in_money.analytic) | (in_money.p_value == 1)
    return replace(
        in_money,
        simulated=in_money.simulated / unit,
        analytic=in_money.analytic / unit,
        std_error=in_money.std_error / unit,
        p_value=np.where(is_closed, np.where(is_within, 1.0, too_high), in_money.p_value),
        is_thin=in_money.is_thin & ~is_closed,
        is_closed=is_closed,
    )
