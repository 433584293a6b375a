"""From users' tables to a World."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firmsim.arrays import Floats
from firmsim.data import production
from firmsim.data.accounts.joining import with_min_value_added, with_tariffs
from firmsim.data.axes import Axes, axes_of
from firmsim.data.flows import flow_arrays
from firmsim.data.kinds import KINDS
from firmsim.data.money import in_unit_of
from firmsim.data.options import Columns, Labels, PerTable, given_options
from firmsim.data.reader.formats.opening import NamedFrame, Source
from firmsim.data.reader.kinds import COUNTRY_COLUMNS
from firmsim.data.reader.messages import quoted
from firmsim.data.reader.options import SumTo
from firmsim.data.reader.tidy import Table
from firmsim.data.rules import require_one_year, years_of
from firmsim.data.table import parse
from firmsim.data.unused import check_options
from firmsim.errors import InputError
from firmsim.world import World

SIDE_TABLES = (
    "output",
    "inputs",
    "final_demand",
    "net_imports",
    "sectors",
    "factors",
    "sellers",
    "prices",
    "covariates",
    "tariffs",
)
MAY_COVER_MORE = ("output", "prices", "covariates", "tariffs")


def read_world(
    flows: Source,
    *,
    output: Source | None = None,
    inputs: Source | None = None,
    final_demand: Source | None = None,
    net_imports: Source | None = None,
    sectors: Source | None = None,
    factors: Source | None = None,
    sellers: Source | None = None,
    prices: Source | None = None,
    covariates: Source | None = None,
    tariffs: Source | None = None,
    year: int | None = None,
    columns: Columns = None,
    direction: PerTable = None,
    encoding: PerTable = None,
    decimal: PerTable = None,
    sheet: PerTable = None,
    tariff_unit: PerTable = None,
    distance_unit: str | None = None,
    scale: float | Mapping[str, float] | None = None,
    drop: Labels = (),
    keep: Labels = None,
    sum_to: SumTo | Mapping[str, SumTo] | None = None,
    code_digits: int | Mapping[str, int] | None = None,
    domestic: str | None = None,
    min_value_added: float | None = None,
) -> World:
    """Read trade flows, and any tables that go with them, from files or DataFrames.

    The formats, the other headings that are understood and the faults that are refused are in
    docs/reference/data.md. The regressions take the same options, and also `missing`, a key of
    docs/reference/config.md#reading-tables.

    Parameters
    ----------
    flows
        Sales net of tariffs, domestic sales included: `exporter, importer, value`, and perhaps
        `sector, tariff, distance`. An absent pair is zero. Only regressions read `distance`.
    output
        Gross output, from which absent domestic flows are derived: `country, output`, and perhaps
        `sector`.
    inputs
        Each input's cost over the sector's sales: `country, input, sector, share`. An absent row
        is zero.
    final_demand
        Shares of final spending: `country, sector, share`. Sums within 0.02 of 1 are rescaled.
        By default, spending less input use.
    net_imports
        Imports less exports that the flows do not record: `country, sector, value`. An absent row
        is zero.
    sectors
        Parameters by sector: `sector`, then any key of a model. An empty cell leaves that key to
        the model.
    factors
        Payments to each factor: `country, factor, value`, and perhaps `sector`. Only their shares
        matter.
    sellers
        The number of firms on each link: `exporter, importer, firms`, and perhaps `sector`. Without
        flows it may have the other columns that `read_sellers` takes.
    prices
        Prices of like goods, in one currency: `country, good, price`.
    covariates
        For regressions: `exporter, importer`, then `distance` and any others. A regression can
        also match them by `sector`.
    tariffs
        Rates to levy on the flows in place of their own, as `join_tariffs` does: `importer,
        tariff`, and perhaps `exporter, sector`.
    year
        The year to take from a panel. It applies to every table that has a `year` column.
    columns
        firmsim's column names to the file's, as in {"value": "usd"}. {"tariff": False} ignores a
        column.
    direction
        For a table of `reporter` and `partner`, or a square matrix: "exports" if each reporter or
        row is the exporter, and "imports" if it is the importer.
    encoding
        Such as "cp1250" or "shift_jis", where a legacy encoding was guessed wrongly.
    decimal
        "." or ",", where no number settles whether 1,234 is a thousand.
    sheet
        The name of a sheet or of an R object, where several fit and none is named for the table.
    tariff_unit
        "fraction" (0.05 is 5%, the default) or "percent". Give it where tariffs are in percent
        with no sign, or really are very high.
    distance_unit
        "km" or "miles", where the heading does not say.
    scale
        A positive number to multiply money by. {"output": 0.001} turns output in dollars into
        thousands.
    drop, keep
        Countries or sectors to leave out of every table, or the only ones to read: a label or a
        list. If `keep` names no sector, every sector is read, and likewise countries. Where a code
        could be either, say which, as in {"countries": ["12"]} or {"sectors": ["12"]}.
    sum_to
        Adds products up to sectors. A number such as 2 takes that many first digits of each code,
        and leaves sectors with names as they are. "all" makes one sector. A file with the columns
        `product, sector` gives each code its sector, and a code that it lacks is refused.
    code_digits
        The length of the product codes to read, where a table has several levels. It also restores
        the zero of codes that were stored as numbers, such as 10121 for 010121.
    domestic
        Where both tables give domestic sales: "output" derives every one from output, and "flows"
        keeps those given.
    min_value_added
        The least share of sales that is value added in any industry, such as 0.15. Inputs beyond
        it are booked as final use, which makes room for profits and fixed costs.

    Returns
    -------
    World
        Its `notes` say what was dropped, converted or assumed.

    Notes
    -----
    `columns`, `direction`, `encoding`, `decimal`, `sheet`, `tariff_unit`, `scale`, `sum_to` and
    `code_digits` may be given for each table by its name, as in sheet={"flows": "2017"}.

    Examples
    --------
    >>> import firmsim as fs
    >>> import pandas as pd
    >>> flows = pd.DataFrame({"exporter": ["A", "B"], "importer": ["B", "A"], "value": [6, 7]})
    >>> output = pd.DataFrame({"country": ["A", "B"], "output": [86_000, 37_000]})
    >>> fs.read_world(flows, output=output, scale={"output": 0.001}).flows[0].tolist()
    [[80.0, 7.0], [6.0, 30.0]]
    """
    sides = {
        "output": output,
        "inputs": inputs,
        "final_demand": final_demand,
        "net_imports": net_imports,
        "sectors": sectors,
        "factors": factors,
        "sellers": sellers,
        "prices": prices,
        "covariates": covariates,
        "tariffs": tariffs,
    }
    given = {
        "year": year,
        "columns": columns,
        "direction": direction,
        "encoding": encoding,
        "decimal": decimal,
        "sheet": sheet,
        "tariff_unit": tariff_unit,
        "distance_unit": distance_unit,
        "scale": scale,
        "drop": drop,
        "keep": keep,
        "sum_to": sum_to,
        "code_digits": code_digits,
        "domestic": domestic,
        "min_value_added": min_value_added,
    }
    given = given_options(given)
    tables = world_tables(flows, sides, given)
    check_options(given, list(tables.values()), tables["flows"].notes)
    return build_world(tables, domestic, min_value_added)


def world_tables(
    flows: Source | NamedFrame, sides: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, Table]:
    """The checked tables of one year, by their names."""
    has_output = sides.get("output") is not None
    kind = replace(
        KINDS["flows"],
        numbers=("value", "tariff"),
        keep_others=False,
        may_be_empty=("value",) if has_output else (),  # output can supply a domestic flow
    )
    main = parse(flows, kind, given, alone=all(side is None for side in sides.values()))
    require_one_year(main)
    main = _without_gaps(main, has_output)
    if years := years_of(main):
        given = {**given, "year": years[0]}  # which the other tables must have too
    return {"flows": main} | side_tables(sides, given, main.labels(*COUNTRY_COLUMNS))


def side_tables(
    sides: Mapping[str, Any], given: Mapping[str, Any], countries: Sequence[str]
) -> dict[str, Table]:
    """The checked tables that go with the flows of these `countries`."""
    tables = {}
    for name in SIDE_TABLES:
        if sides.get(name) is None:
            continue
        kind = KINDS[name]
        if name == "output":
            kind = replace(kind, may_be_empty=("output",))  # refused only where it is needed
        needed = countries if name in MAY_COVER_MORE else None
        tables[name] = parse(sides[name], kind, given, main=False, countries=needed)
        require_one_year(tables[name])
    return tables


def build_world(
    tables: Mapping[str, Table], domestic: str | None, min_value_added: float | None = None
) -> World:
    main = tables["flows"]
    output = in_unit_of(tables["output"], main) if "output" in tables else None
    if "net_imports" in tables:
        tables = {**tables, "net_imports": in_unit_of(tables["net_imports"], main)}
    axes = axes_of(main, output)
    values, tariffs = flow_arrays(main, output, axes, domestic)
    world = World(
        countries=axes.countries,
        sectors=axes.sectors,
        flows=values,
        tariffs=tariffs,
        unit=str(main.scaled_unit),
    )
    world = with_side_tables(world, tables, axes)
    return completed_world(world, list(tables.values()), min_value_added)


def with_side_tables(world: World, tables: Mapping[str, Table], axes: Axes) -> World:
    if parts := _side_parts(tables, axes, world.flows):
        for sector, keys in world.parameters.items():
            by_sector = parts.setdefault("parameters", {})
            by_sector[sector] = {**keys, **by_sector.get(sector, {})}
        world = replace(world, **parts)
    return with_tariffs(world, tables["tariffs"], axes) if "tariffs" in tables else world


def completed_world(world: World, tables: Sequence[Table], min_value_added: float | None) -> World:
    """With the last of its adjustments, and the record of the tables that it was made from."""
    notes = [*world.notes, *(note for table in tables for note in table.notes)]
    if min_value_added is not None:
        world = with_min_value_added(world, min_value_added, notes)
    checksums = merged_checksums([world.checksums, *(table.checksums for table in tables)])
    return replace(world, notes=tuple(dict.fromkeys(notes)), checksums=checksums)


def merged_checksums(each: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """By file name. Different files of one name are numbered."""
    merged: dict[str, str] = {}
    for checksums in each:
        for name, digest in checksums.items():
            if name not in merged:
                merged[name] = digest
            elif digest not in merged.values():
                merged[f"{name} ({len(merged) + 1})"] = digest
    return merged


def _without_gaps(flows: Table, has_output: bool) -> Table:
    """Without the empty domestic flows, which output will supply."""
    for keys in flows.missing:
        if keys["exporter"] != keys["importer"] or not has_output:
            raise InputError(
                f"{flows.name}: the flow from {keys['exporter']} to {keys['importer']} is missing. "
                'missing = "drop" leaves it out of a regression, but a World needs every flow. '
                "Fill it in, or write 0 if it is zero."
            )
    empty = np.isnan(flows.numbers("value"))
    flows.refuse(
        empty & ~flows.is_domestic(),
        "the value is empty or missing, which is not the same as zero",
        "Fill it in, write 0 if it is zero, or delete the row.",
    )
    return flows.keep(~empty)


def _side_parts(tables: Mapping[str, Table], axes: Axes, values: Floats) -> dict[str, Any]:
    matched = {
        name: axes.matched(table, may_cover_more=name in MAY_COVER_MORE)
        for name, table in tables.items()
        if name not in ("flows", "output", "tariffs")
    }
    parts: dict[str, Any] = {
        name: matched[name].to_frame().drop(columns="year", errors="ignore")
        for name in ("prices", "covariates")
        if name in matched
    }
    if "inputs" in matched:
        parts["inputs"] = production.input_shares(matched["inputs"], axes)
    if "final_demand" in matched:
        parts["final_demand"] = production.final_shares(matched["final_demand"], axes)
    if "net_imports" in matched:
        parts["net_imports"] = axes.array(matched["net_imports"], "value", "country", "sector")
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
