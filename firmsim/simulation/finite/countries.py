"""Each country in a finite world: its wage, its welfare, and how nearly its markets clear."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.solver.drawn import log_price_gaps
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.tables import real_spending
from firmsim.firms.whole.base import Measures
from firmsim.firms.whole.exact_tests import ExactTest, never_test
from firmsim.industries.base import Answer
from firmsim.moments.tables import SCENARIOS
from firmsim.simulation.finite.clearing import Pass, SearchRecord, answering

CLEARING_COLUMNS = (
    "wage",
    "exports",
    "imports",
    "net_fees",
    "deficit",
    "trade_gap",
    "factor_gap",
    "entry_gap",
)
_MISSES = ("trade_balance_misses", "factor_demand_misses", "budget_misses", "spending_misses")


def measure_countries(
    searches: Sequence[SearchRecord], listed: Mapping[int, Sequence[Answer]], *, cleared: bool
) -> dict[str, Floats]:
    """Each as [scenario, country], from the sums over the firms that were `listed`."""
    by_scenario = []
    for s, search in enumerate(searches):
        point = answering(search.best.point, {k: answers[s] for k, answers in listed.items()})
        measures = _accounts(point, search) | {
            "real_spending": real_spending(_at_own_prices(point, list(listed))),
            "spending": point.final_spending,
            "has_numeraire": _has_numeraire(point) if cleared else np.ones_like(point.income),
        }
        by_scenario.append(measures)
    return {name: np.array([own[name] for own in by_scenario], float) for name in by_scenario[0]}


def _accounts(point: Point, search: SearchRecord) -> dict[str, Floats]:
    economy = point.problem.economy
    abroad = point.flows.sum(axis=0) * economy.foreign
    fees = abroad - point.payments  # that sellers pay in the market for access to it
    surplus = point.receipts - point.outlays
    trade = (point.receipts + point.outlays) / 2 - economy.cushion
    excess_demand = Pass(point, search.best.choices).excess_demand
    by_factor = ratio(excess_demand, point.factor_income, 0.0)
    regrets = [own.regret + np.zeros_like(trade) for own in search.best.choices.values()]
    unspent = abs(log_price_gaps(point)) * point.spending
    allowed = search.best.allowed
    return {
        "wage": point.factor_income.sum(axis=0) / economy.factors.income.sum(axis=0),
        "exports": abroad.sum(axis=0),
        "imports": abroad.sum(axis=1),
        "net_fees": fees.sum(axis=1) - fees.sum(axis=0),
        "deficit": point.problem.conditions.trade_deficit,
        "trade_gap": ratio(surplus, np.maximum(trade, 1e-6 * economy.cushion), 0.0),
        "factor_gap": np.take_along_axis(by_factor, abs(by_factor).argmax(axis=0)[None], 0)[0],
        "entry_gap": np.max(regrets, axis=0),
        "trade_balance_misses": _beyond(surplus, allowed),
        "factor_demand_misses": _beyond(abs(excess_demand).sum(axis=0), allowed),
        "budget_misses": _beyond(point.walras * point.income, allowed),
        "spending_misses": _beyond(unspent.sum(axis=0), allowed),
    }


def _beyond(gap: Floats, allowed: Floats) -> Floats:
    """1 also where the gap is not a number."""
    return np.where(abs(gap) <= allowed * (1 + 1e-6), 0.0, 1.0)


def _at_own_prices(point: Point, drawn: list[int]) -> Point:
    """For `real_spending` alone: with the price indices that the drawn firms make."""
    economy = point.problem.economy
    unknowns = point.unknowns.copy()
    price = economy.split(unknowns).price
    for k in drawn:
        log_sum = logsumexp(point.answers[k].log_pull + point.log_mass[k], axis=1)
        own = log_sum / (1 - economy.structure.industries[k].sigma)
        price[k] = np.where(np.isfinite(own), own, price[k])
    return replace(point, unknowns=unknowns)


def _has_numeraire(point: Point) -> Floats:
    """A country that has stopped trading with most of its bloc has no wage against theirs."""
    economy = point.problem.economy
    income = economy.factors.income.sum(axis=0)
    return np.asarray(economy.trading(point.payments) @ income > 0.9 * (economy.blocs @ income))


def changes_by_world(worlds: Measures) -> dict[str, Floats]:
    """[world, country]: the columns of the `worlds` table."""

    def change(name: str) -> Floats:
        return worlds[name][:, 1] / worlds[name][:, 0]

    def largest(name: str) -> Floats:
        return np.asarray(abs(worlds[name]).max(axis=1))

    welfare = change("real_spending")
    price_index = change("spending") / welfare
    nominal = np.where(worlds["has_numeraire"].all(axis=1), 1.0, np.nan)
    return {
        "welfare": welfare,
        "real_wage": change("wage") / price_index,
        "price_index": price_index * nominal,
        "wage": change("wage") * nominal,
        "trade_gap": largest("trade_gap"),
        "entry_gap": largest("entry_gap"),
    }


def nominal_wages(worlds: Measures) -> Floats:
    """[world, scenario, country], over the continuum's baseline."""
    return np.where(worlds["has_numeraire"] > 0, worlds["wage"], np.nan)


def clearing_table(worlds: Measures, countries: Sequence[str]) -> pd.DataFrame:
    count, scenarios, _ = worlds["wage"].shape
    keys = pd.MultiIndex.from_product(
        [range(1, count + 1), SCENARIOS[:scenarios], countries],
        names=["replication", "scenario", "country"],
    )
    columns = {name: worlds[name] for name in CLEARING_COLUMNS} | {"wage": nominal_wages(worlds)}
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, keys).reset_index()


def clearing_tests(worlds: Measures) -> Iterator[ExactTest]:
    """In no world do the listed firms leave a gap that the search would not have accepted."""
    for name in _MISSES:
        yield never_test(name, worlds[name])
