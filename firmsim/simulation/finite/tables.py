"""The tables that describe many finite worlds."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.result import Equilibrium
from firmsim.firms.continuum.predictions import Axes
from firmsim.firms.whole.base import Measures, WholeFirms
from firmsim.firms.whole.exact_tests import ExactTest
from firmsim.messages import counted, listed
from firmsim.simulation.finite.clearing import SMALL_REGRET
from firmsim.simulation.finite.countries import (
    changes_by_world,
    clearing_table,
    clearing_tests,
    nominal_wages,
)
from firmsim.simulation.finite.worlds import CONCENTRATION, FiniteRun, draw_worlds
from firmsim.simulation.reconciliation import CellLabels, Reconciled
from firmsim.simulation.tables import Tables, stacked

PERCENTILES = (5, 50, 95)
COUNTRIES_SHOWN = 12  # in a summary


def finite_tables(equilibrium: Equilibrium, run: FiniteRun, **workers: Any) -> Tables:
    worlds = draw_worlds(run, **workers)
    parts = _country_tables(equilibrium, worlds.countries, cleared=run.economy.clears)
    for k, firms in run.economy.sectors.items():
        measures = worlds.sectors[k]
        tests = firms.tests(measures, cleared=run.economy.clears)
        spreads = _distribution_rows(firms, measures, cleared=run.economy.clears)
        parts += [{"distribution": rows} for rows in spreads]
        parts += [{"reconciliation": _tested(test, CellLabels.of(firms.roster))} for test in tests]
        parts.append(worlds.home_tables.get(k, {}))
    return stacked(parts)


def _country_tables(equilibrium: Equilibrium, worlds: Measures, *, cleared: bool) -> list[Tables]:
    """The tables and rows that belong to no sector."""
    countries = equilibrium.world.countries
    labels = CellLabels(sector="", markets=countries, sources=())
    parts = [{"clearing": clearing_table(worlds, countries)}]
    if equilibrium.shocked:
        parts.append(_changes(equilibrium, changes_by_world(worlds)))
    if cleared:
        continuum = np.array([equilibrium.baseline.wage, equilibrium.counterfactual.wage])
        wages = spread(nominal_wages(worlds), continuum[: worlds["wage"].shape[1]])
        rows = labels.rows("wage", "market", wages, where=~np.isnan(wages["mean"]))
        parts.append({"distribution": rows})
        parts += [{"reconciliation": _tested(test, labels)} for test in clearing_tests(worlds)]
    return parts


def spread(values: Floats, continuum: Floats) -> dict[str, Floats]:
    """Statistics over the first axis, leaving out the worlds in which a value is undefined."""
    defined = np.isfinite(values)
    count = defined.sum(axis=0)
    mean = ratio(np.where(defined, values, 0).sum(axis=0), count)
    squares = np.where(defined, values - mean, 0) ** 2
    sd = np.sqrt(ratio(squares.sum(axis=0), np.maximum(count - 1, 0)))
    columns = {"continuum": continuum, "mean": mean, "std_error": ratio(sd, count**0.5), "sd": sd}
    ordered = np.sort(values, axis=0)
    for percent in PERCENTILES:  # np.nanpercentile would loop over the cells in Python
        place = np.maximum(count - 1, 0)[None] * percent / 100
        low = np.take_along_axis(ordered, np.floor(place).astype(int), 0)
        high = np.take_along_axis(ordered, np.ceil(place).astype(int), 0)
        columns[f"p{percent}"] = (low + place % 1 * (high - low))[0]
    return columns


def _distribution_rows(
    firms: WholeFirms, worlds: Measures, *, cleared: bool
) -> Iterator[pd.DataFrame]:
    labels = CellLabels.of(firms.roster)

    def rows(quantity: str, by: Axes, values: Floats, continuum: Floats) -> pd.DataFrame:
        columns = spread(values, continuum)
        return labels.rows(quantity, by, columns, where=~np.isnan(columns["mean"]))

    yield rows("trade_share", "link", worlds["trade_share"], firms.state.shares)
    yield rows("sellers", "link", worlds["sellers"], firms.expected_sellers)
    is_empty = (worlds["sellers"] == 0).astype(float)
    yield rows("empty", "link", is_empty, (firms.expected_sellers == 0).astype(float))
    yield rows("price_index", "market", worlds["price_index"], firms.state.price)
    atomless = np.zeros_like(firms.state.price)
    for name in CONCENTRATION:
        yield rows(name, "market", worlds[name], atomless)
    for name in CONCENTRATION:
        yield rows(f"export_{name}", "source", worlds[f"export_{name}"], atomless)
    if cleared and np.isfinite(worlds["entry_profit"]).any():
        yield rows("entry_profit", "source", worlds["entry_profit"], np.ones_like(atomless))


def _tested(test: ExactTest, labels: CellLabels) -> pd.DataFrame:
    by_link = test.simulated.ndim == 3
    is_certain = (test.std_error == 0) & (test.simulated == test.analytic)
    reconciled = Reconciled(
        quantity=test.quantity,
        by="link" if by_link else "market",
        simulated=test.simulated,
        analytic=test.analytic,
        std_error=test.std_error,
        p_value=np.nan_to_num(test.p_value),
        is_zero=is_certain & by_link,  # a market with no mistakes has passed a real test
    )
    return reconciled.rows(labels)


def _changes(equilibrium: Equilibrium, changes: Measures) -> Tables:
    """The `worlds` table, and welfare's rows of the `distribution` table."""
    countries = equilibrium.world.countries
    keys = pd.MultiIndex.from_product(
        [range(1, len(changes["welfare"]) + 1), countries], names=["replication", "country"]
    )
    by_world = pd.DataFrame({name: x.ravel() for name, x in changes.items()}, keys).reset_index()

    labels = CellLabels(sector="", markets=countries, sources=(), scenarios=["counterfactual"])
    continuum = equilibrium.countries["welfare"].to_numpy()
    columns = spread(changes["welfare"][:, None], continuum[None])
    every_country = np.ones((1, len(countries)), dtype=bool)
    rows = labels.rows("welfare", "market", columns, where=every_country)
    return {"worlds": by_world, "distribution": rows}


def gap_facts(clearing: pd.DataFrame, *, cleared: bool) -> str:
    """How nearly the worlds are equilibria."""
    gaps = clearing[["trade_gap", "factor_gap", "entry_gap"]].abs()
    trade, factor, entry = gaps.max()
    if not cleared:
        return (
            f"Markets were not cleared. A country's trade is out of balance by up to {trade:.1%}, "
            f"and a factor market by up to {factor:.1%}."
        )
    facts = (
        f"In every world, each country's trade balances within {_percent(trade)} and each factor "
        f"market clears within {_percent(factor)}."
    )
    if entry > 0:
        country = clearing["country"][gaps["entry_gap"].idxmax()]
        facts += (
            f" No firm loses or forgoes over {_percent(entry)} of its fixed cost (in {country})."
        )
    return facts


def regret_notes(clearing: pd.DataFrame) -> list[str]:
    """A note if some country has too few firms for its wage to be trusted."""
    rough = clearing[clearing["entry_gap"] > SMALL_REGRET]
    if rough.empty:
        return []
    return [
        f"In {counted(rough['replication'].nunique(), 'world')}, a firm loses or forgoes over "
        f"{SMALL_REGRET:.0%} of its fixed cost, since one more seller moves a wage that far. So "
        f"wages are rough in {listed(list(rough['country'].unique()))}. Raise draws."
    ]


def _percent(share: float) -> str:
    """Rounded up, since it is a bound."""
    return f"{max(math.ceil(share * 1e5), 1) / 1e3:g}%"


def headline_facts(distribution: pd.DataFrame) -> Iterator[str]:
    """What a summary says of the worlds."""
    baseline = distribution[distribution["scenario"] == "baseline"].set_index("quantity")
    empty = baseline.loc[["empty"]].query("continuum == 0")["mean"].mean()
    largest = baseline.loc[["top_share"], "p50"].median()
    yield (
        f"On average {empty:.1%} of the data's links are empty. A market's largest "
        f"seller typically has {largest:.1%} of it."
    )
    if "entry_profit" in baseline.index:
        covered = baseline.loc[["entry_profit"], "mean"].mean()
        yield f"Where entry is free, profits cover on average {covered:.0%} of its cost."
    welfare = distribution[distribution["quantity"] == "welfare"].set_index("importer")
    if len(welfare):
        columns = ["continuum", "mean", "p5", "p50", "p95"]
        percent = 100 * (welfare[columns].sort_values("continuum", ascending=False) - 1)
        percent = percent.rename_axis(index=None, columns="welfare, %")
        yield percent.to_string(max_rows=COUNTRIES_SHOWN, float_format="{:+.3f}".format)
