"""One sector's finite worlds, each measured alone, and the tables that describe them all."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats, ratio
from firmsim.firms.sector_state import Conditions
from firmsim.firms.whole.exact_tests import Test, Worlds
from firmsim.firms.whole.melitz import WholeGoods, WholeMelitz
from firmsim.kernels.rows import Rows
from firmsim.kernels.whole_firms import TALLY, tally_sales
from firmsim.moments.outcomes import outcome_tables, tally_outcomes
from firmsim.moments.sums import GroupedSums, HomeMarkets, MomentSums, Sums
from firmsim.moments.tables import SCENARIOS, moment_table
from firmsim.runtime import ordered_map, progress
from firmsim.simulation.on_firms.tables import labelled_cells

CONCENTRATION = ("herfindahl", "top_share", "top_5_share")
PERCENTILES = (5, 50, 95)


class HomeSums(NamedTuple):
    tallies: list[Any]
    outcomes: Sums


@dataclass(frozen=True, eq=False)
class FiniteSector:
    firms: WholeGoods | WholeMelitz
    sellers: Floats  # [scenario, market, source], the continuum's
    replications: int
    home: HomeMarkets | None
    margins: Floats | None

    @property
    def conditions(self) -> Conditions:
        at = self.firms.population.conditions
        assert at is not None
        return at


def measure_world(
    sector: FiniteSector, replication: int
) -> tuple[dict[str, Floats], list[HomeSums]]:
    """All of one world's work. It depends on its arguments alone, so it can run anywhere."""
    at, drawn, home = sector.conditions, sector.firms.draw(replication), []
    scenarios, countries = at.spending.shape
    links = np.zeros((scenarios, 2, countries, countries))
    tallies = np.zeros((scenarios, 2, countries, TALLY))
    for rows in drawn.rows:
        for s, gross in enumerate(1 + at.tariffs):
            sales = np.ascontiguousarray(rows.sales[s])
            tally_sales(links[s], tallies[s], rows.end, rows.source, rows.market, sales, gross)
        if sector.home is not None:
            rows.weight[:] = (rows.source == sector.home.home) / sector.replications
            own = _only(rows, rows.weight > 0)
            outcomes = {} if sector.margins is None else tally_outcomes(own, sector.home)
            home.append(HomeSums([sector.home.tally(own, s) for s in range(scenarios)], outcomes))
    measured = {
        "trade_share": ratio(links[:, 1], at.spending[..., None]),
        "sellers": links[:, 0],
        "price_index": at.price * drawn.price_sum ** (1 / (1 - sector.firms.population.sigma)),
    }
    for prefix, (total, squares, *largest) in zip(
        ("", "export_"), tallies.transpose(1, 3, 0, 2), strict=True
    ):
        shares = ratio(squares, total**2), ratio(largest[0], total), ratio(sum(largest), total)
        measured |= {prefix + name: x for name, x in zip(CONCENTRATION, shares, strict=True)}
    return measured | drawn.evidence, home


def _only(rows: Rows, kept: Bools) -> Rows:
    on_rows, end = rows.by_row(kept), np.cumsum(np.diff(rows.end, prepend=0)[kept])
    by_row = (np.ascontiguousarray(each[..., on_rows]) for each in rows[5:])
    return Rows(
        rows.draw[kept], rows.source[kept], rows.weight[kept], rows.rank[kept], end, *by_row
    )


def draw_worlds(sector: FiniteSector, **workers: Any) -> tuple[Worlds, dict[str, pd.DataFrame]]:
    """Each measure as [world, scenario, ...], and the home's tables with all worlds pooled."""
    count, population = sector.replications, sector.firms.population
    moments = [MomentSums(len(population.markets)) for _ in range(population.scenarios)]
    outcomes, worlds = GroupedSums(), dict[str, Floats]()
    drawn = ordered_map(partial(measure_world, sector), range(count), **workers)
    with progress("Drawing finite worlds", count) as advance, closing(drawn):
        for replication, (measured, home) in enumerate(drawn):
            worlds = worlds or {name: np.empty((count, *x.shape)) for name, x in measured.items()}
            for name, values in measured.items():
                worlds[name][replication] = values
            for part in home:
                outcomes.add(replication, 1 / count / len(home), part.outcomes)
                for sums, tally in zip(moments, part.tallies, strict=True):
                    sums.add(replication, 1 / count / len(home), tally)
            advance()
    if sector.home is None:
        return worlds, {}
    parts = [moment_table(sums, sector.home, s) for s, sums in enumerate(moments)]
    tables = {"moments": pd.concat(parts, ignore_index=True)}
    if sector.margins is not None:
        within = float(np.diff(population.log_productivity[:, population.home])[0])
        tables |= outcome_tables(
            outcomes, sector.home, theta=population.theta, within=within, margins=sector.margins
        )
    return worlds, tables


def spread(values: Floats, continuum: Floats) -> dict[str, Floats]:
    """Statistics over the first axis, leaving out the worlds in which a value is undefined."""
    defined = np.isfinite(values)
    count, ordered = defined.sum(axis=0), np.sort(values, axis=0)
    mean = ratio(np.where(defined, values, 0).sum(axis=0), count)
    squares = np.where(defined, values - mean, 0) ** 2
    sd = np.sqrt(ratio(squares.sum(axis=0), np.maximum(count - 1, 0)))
    columns = {"continuum": continuum, "mean": mean, "std_error": ratio(sd, count**0.5), "sd": sd}
    for percent in PERCENTILES:  # np.nanpercentile would loop over the cells in Python
        place = np.maximum(count - 1, 0)[None] * percent / 100
        low, high = (
            np.take_along_axis(ordered, f(place).astype(int), 0) for f in (np.floor, np.ceil)
        )
        columns[f"p{percent}"] = (low + place % 1 * (high - low))[0]
    return columns


def distribution_rows(sector: FiniteSector, worlds: Worlds) -> Iterator[pd.DataFrame]:
    at, atomless = sector.conditions, np.zeros_like(sector.conditions.price)
    measures = {
        "trade_share": (worlds["trade_share"], at.shares),
        "sellers": (worlds["sellers"], sector.sellers),
        "empty": (1.0 * (worlds["sellers"] == 0), 1.0 * (sector.sellers == 0)),
        "price_index": (worlds["price_index"], at.price),
    }
    measures |= {
        p + name: (worlds[p + name], atomless) for p in ("", "export_") for name in CONCENTRATION
    }
    for quantity, (values, continuum) in measures.items():
        by = "exporter" if quantity.startswith("export_") else "importer"
        for s, scenario in enumerate(SCENARIOS[: len(continuum)]):
            columns = spread(values[:, s], continuum[s])
            cells = labelled_cells(at.world, at.sector, scenario, quantity, columns, by)
            yield cells.dropna(subset="mean")


def reconciliation_rows(sector: FiniteSector, test: Test) -> Iterator[pd.DataFrame]:
    at = sector.conditions
    for scenario, *cells in zip(SCENARIOS, *test[1:], strict=False):
        simulated, analytic, std_error, p_value = cells
        certain = (std_error == 0) & (simulated == analytic) & (simulated.ndim == 2)
        columns = {
            "simulated": simulated,
            "analytic": analytic,
            "std_error": std_error,
            "z": ratio(simulated - analytic, std_error),
            "test": np.where(certain, "zero", "tested"),
            "p_value": np.nan_to_num(p_value),
        }
        rows = labelled_cells(at.world, at.sector, scenario, test.quantity, columns)
        yield rows.dropna(subset="analytic")
