"""From users' tables to a World or to Sellers."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from firmsim.arrays import Floats
from firmsim.data import production
from firmsim.data.flows import Axes, axes_of, flow_arrays
from firmsim.data.formats import NamedFrame, Source
from firmsim.data.kinds import KINDS
from firmsim.data.messages import quoted
from firmsim.data.options import Columns, PerTable
from firmsim.data.rules import require_one_year, require_year_column, years_of
from firmsim.data.table import parse
from firmsim.data.tidy import Table
from firmsim.errors import InputError
from firmsim.sellers import Sellers
from firmsim.world import World

SIDE_TABLES = (
    "output", "inputs", "final_demand", "sectors", "factors", "sellers", "prices", "covariates",
)  # fmt: skip
_MAY_COVER_MORE = ("prices", "covariates")


def read_world(
    flows: Source,
    *,
    output: Source | None = None,
    inputs: Source | None = None,
    final_demand: Source | None = None,
    sectors: Source | None = None,
    factors: Source | None = None,
    sellers: Source | None = None,
    prices: Source | None = None,
    covariates: Source | None = None,
    year: int | None = None,
    columns: Columns = None,
    direction: PerTable = None,
    encoding: PerTable = None,
    decimal: PerTable = None,
    sheet: PerTable = None,
    tariff_unit: str | None = None,
    drop: str | Iterable[str] = (),
) -> World:
    """Read trade flows, and any tables that go with them, from files or DataFrames.

    flows: exporter, importer, value [, sector, tariff, year], net of tariffs.
    output: country, output [, sector], from which absent domestic flows are derived.
    inputs: country, input, sector, share of the sector's sales.
    final_demand: country, sector, share.
    sectors: sector, then any model parameter.
    factors: country, factor, value [, sector].
    sellers: exporter, importer, firms [, sector].
    prices: country, good, price.
    covariates: exporter, importer, then distance in miles and any others.

    year: the year to take from a panel.
    columns: firmsim's column names to the file's, as in {"value": "usd"}.
    direction: "exports" if each reporter or matrix row is the exporter, or else "imports".
    encoding, decimal, sheet: only needed where the file leaves them unclear.
    tariff_unit: "fraction" (0.05 is 5%) or "percent".
    drop: countries or sectors to leave out of every table.

    `columns`, `direction`, `encoding`, `decimal` and `sheet` may be given for each table by its
    name, as in sheet={"flows": "2017"}. `World.notes` says what was dropped or assumed.
    """
    sides = (output, inputs, final_demand, sectors, factors, sellers, prices, covariates)
    given = {
        "year": year, "columns": columns, "direction": direction, "encoding": encoding,
        "decimal": decimal, "sheet": sheet, "tariff_unit": tariff_unit,
        "drop": drop if isinstance(drop, str) else tuple(drop),
    }  # fmt: skip
    return build_world(flows, dict(zip(SIDE_TABLES, sides, strict=True)), given)


def build_world(
    flows: Source | NamedFrame, sides: Mapping[str, Any], given: Mapping[str, Any]
) -> World:
    """`read_world`, with its tables and its options as mappings."""
    # Only an output table can supply a domestic flow that is left empty.
    empty = ("value",) if sides.get("output") is not None else ()
    main = parse(flows, replace(KINDS["flows"], keep_others=False, may_be_empty=empty), given)
    require_one_year(main)
    main = _without_empty_domestic(main) if empty else main
    given = {**given, "year": next(iter(years_of(main)), given.get("year"))}
    tables = {
        name: parse(sides[name], KINDS[name], given, main=False)
        for name in SIDE_TABLES
        if sides.get(name) is not None
    }
    for table in tables.values():
        require_one_year(table)
    everything = [main, *tables.values()]
    require_year_column(everything, given["year"])
    axes = axes_of(main, tables.get("output"))
    values, tariffs = flow_arrays(main, tables.get("output"), axes)
    parts = _side_parts(tables, axes, values)
    return World(
        countries=axes.countries,
        sectors=axes.sectors,
        flows=values,
        tariffs=tariffs,
        notes=tuple(note for table in everything for note in table.notes),
        checksums=merged_checksums(table.checksums for table in everything),
        **parts,
    )


def merged_checksums(each: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """By file name. Different files of one name are numbered."""
    merged: dict[str, str] = {}
    for name, digest in (item for checksums in each for item in checksums.items()):
        if merged.setdefault(name, digest) != digest and digest not in merged.values():
            merged[f"{name} ({len(merged) + 1})"] = digest
    return merged


def _without_empty_domestic(flows: Table) -> Table:
    empty = np.isnan(flows.numbers("value"))
    flows.refuse(
        empty & ~flows.is_domestic(),
        "the value is empty or missing, which is not the same as zero",
        "Fill it in, write 0 if it is zero, or delete the row.",
    )
    return flows.keep(~empty)


def _side_parts(tables: Mapping[str, Table], axes: Axes, values: Floats) -> dict[str, Any]:
    matched = {
        name: axes.matched(table, may_cover_more=name in _MAY_COVER_MORE)
        for name, table in tables.items()
        if name != "output"
    }
    parts: dict[str, Any] = {
        name: matched[name].to_frame().drop(columns="year", errors="ignore")
        for name in _MAY_COVER_MORE
        if name in matched
    }
    if "inputs" in matched:
        parts["inputs"] = production.input_shares(matched["inputs"], axes)
    if "final_demand" in matched:
        parts["final_demand"] = production.final_shares(matched["final_demand"], axes)
    if "sectors" in matched:
        parts["parameters"] = production.sector_parameters(matched["sectors"])
    if "factors" in matched:
        payments = production.factor_payments(matched["factors"], axes, values.sum(axis=1))
        parts["factors"], parts["factor_payments"] = payments
    if "sellers" in matched:
        parts["sellers"] = _seller_counts(matched["sellers"], axes, values)
    return parts


def _seller_counts(table: Table, axes: Axes, values: Floats) -> Floats:
    link = ("sector", "importer", "exporter")
    counts = axes.array(table, "firms", *link, fill=np.nan)
    flow = values[tuple(table.indices(name, axes.known(name)) for name in link)]
    firms = table.numbers("firms")
    remedy = "Correct one of the two, or delete the row."
    table.refuse(
        (firms > 0) & (flow == 0), f"there are firms, but no flow in {axes.source}", remedy
    )
    table.refuse((firms == 0) & (flow > 0), f"no firms, but a flow in {axes.source}", remedy)
    if unused := [name for name in KINDS["sellers"].numbers[1:] if name in table]:
        table.notes.append(f"{table.name}: {quoted(unused)} not used, since there are flows.")
    return counts


def read_sellers(
    table: Source,
    *,
    year: int | None = None,
    columns: Columns = None,
    direction: PerTable = None,
    encoding: PerTable = None,
    decimal: PerTable = None,
    sheet: PerTable = None,
    drop: str | Iterable[str] = (),
) -> Sellers:
    """Read one exporter's number of firms in each market.

    The columns are exporter, importer, firms [, mean_sales, sellers_ratio, sales_ratio]. Markets
    keep the table's order. The options are those of `read_world`.
    """
    given = {
        "year": year, "columns": columns, "direction": direction, "encoding": encoding,
        "decimal": decimal, "sheet": sheet, "drop": drop,
    }  # fmt: skip
    parsed = parse(table, KINDS["sellers"], given)
    require_year_column([parsed], year)
    return build_sellers(parsed)


def build_sellers(table: Table) -> Sellers:
    require_one_year(table)
    for name in ("exporter", "sector"):
        if len(found := table.labels(name)) > 1:
            raise InputError(
                f"{table.name} has {len(found)} {name}s ({quoted(found)}), but without flows only "
                f"one can be simulated. Keep the rows of one {name}, or give flows too."
            )
    exporter, markets = table.labels("exporter")[0], tuple(table.frame["importer"])
    if exporter not in markets:
        table.notes.append(f"{table.name} has no home row, so the population is the exporters.")
    numbers = filter(table.__contains__, KINDS["sellers"].numbers)
    arrays: dict[str, Any] = {name: table.numbers(name) for name in numbers}
    return Sellers(
        exporter=exporter,
        markets=markets,
        notes=tuple(table.notes),
        checksums=table.checksums,
        **arrays,
    )
