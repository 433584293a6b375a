"""The tables that describe many finite worlds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.economy.accounts import read_accounts
from firmsim.equilibrium.result import Equilibrium
from firmsim.firms.continuum.predictions import Axes
from firmsim.firms.whole.base import Measures, WholeFirms
from firmsim.simulation.finite.worlds import CONCENTRATION, FiniteSector, draw_worlds
from firmsim.simulation.reconciliation import CellLabels, Reconciled
from firmsim.simulation.tables import Tables, stacked

PERCENTILES = (5, 50, 95)
COUNTRIES_SHOWN = 12  # in a summary


def finite_tables(equilibrium: Equilibrium, sectors: list[FiniteSector], **workers: Any) -> Tables:
    """Draw every sector's worlds. World number r of each sector makes up one economy."""
    final_demand = read_accounts(equilibrium.world).final
    # [world, country]: the change in the cost of living, over the continuum's change.
    log_dearer = np.zeros((sectors[0].replications, final_demand.shape[1]))
    parts = []
    for sector in sectors:
        firms = sector.firms
        worlds, home_tables = draw_worlds(sector, **workers)
        distribution = pd.concat(_distribution_rows(firms, worlds), ignore_index=True)
        reconciliation = pd.concat(_reconciliation_rows(firms, worlds), ignore_index=True)
        parts.append({"distribution": distribution, "reconciliation": reconciliation} | home_tables)

        over_continuum = np.nan_to_num(np.log(worlds["price_index"] / firms.state.price))
        budget_share = ratio(final_demand[firms.state.sector], final_demand.sum(axis=0))
        log_dearer += budget_share * (over_continuum[:, -1] - over_continuum[:, 0])
    if not equilibrium.shocked:
        return stacked(parts)
    by_world, welfare_rows = _welfare(equilibrium, np.exp(log_dearer))
    return stacked([{"distribution": welfare_rows}, *parts, {"worlds": by_world}])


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


def _distribution_rows(firms: WholeFirms, worlds: Measures) -> Iterator[pd.DataFrame]:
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


def _reconciliation_rows(firms: WholeFirms, worlds: Measures) -> Iterator[pd.DataFrame]:
    for test in firms.tests(worlds):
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
        yield reconciled.rows(CellLabels.of(firms.roster))


def _welfare(equilibrium: Equilibrium, dearer: Floats) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `worlds` table, and welfare's rows of the `distribution` table."""
    countries = equilibrium.world.countries
    continuum = equilibrium.countries
    changes = {
        "welfare": continuum["welfare"].to_numpy() * dearer**-1,
        "real_wage": continuum["real_wage"].to_numpy() * dearer**-1,
        "price_index": continuum["price_index"].to_numpy() * dearer,
    }
    keys = pd.MultiIndex.from_product(
        [range(1, len(dearer) + 1), countries], names=["replication", "country"]
    )
    by_world = pd.DataFrame({name: x.ravel() for name, x in changes.items()}, keys).reset_index()

    labels = CellLabels(sector="", markets=countries, sources=(), scenarios=["counterfactual"])
    columns = spread(changes["welfare"][:, None], continuum["welfare"].to_numpy()[None])
    every_country = np.ones((1, len(countries)), dtype=bool)
    return by_world, labels.rows("welfare", "market", columns, where=every_country)


def headline_facts(distribution: pd.DataFrame) -> Iterator[str]:
    """What a summary says of the worlds."""
    baseline = distribution[distribution["scenario"] == "baseline"].set_index("quantity")
    empty = baseline.loc[["empty"]].query("continuum == 0")["mean"].mean()
    largest = baseline.loc[["top_share"], "p50"].median()
    yield (
        f"On average {empty:.1%} of the data's links are empty. A market's largest "
        f"seller typically has {largest:.1%} of it."
    )
    welfare = distribution[distribution["quantity"] == "welfare"].set_index("importer")
    if len(welfare):
        columns = ["continuum", "mean", "p5", "p50", "p95"]
        percent = 100 * (welfare[columns].sort_values("continuum", ascending=False) - 1)
        percent = percent.rename_axis(index=None, columns="welfare, %")
        yield percent.to_string(max_rows=COUNTRIES_SHOWN, float_format="{:+.3f}".format)
