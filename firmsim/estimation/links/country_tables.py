"""The tables of one estimate from country data, each read by the one reader."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import pandas as pd

from firmsim.data.datasets.loading import load_table
from firmsim.data.inputs import Inputs
from firmsim.data.kinds import COVARIATES_BY_SECTOR, KINDS
from firmsim.data.options import given_options
from firmsim.data.reader.formats.opening import NamedFrame, Source
from firmsim.data.reader.kinds import Kind
from firmsim.data.reading import build_world, merged_checksums, world_tables
from firmsim.data.table import parse, read_table
from firmsim.data.unused import check_options
from firmsim.errors import FirmsimWarning, InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.messages import listed
from firmsim.world import World

CountryData: TypeAlias = World | Source | Inputs  # Inputs are a config's

WAGES = Kind("wages", labels=("country",), numbers=("wage",), keep_others=True)
# The options that can still act beside a World, on the tables that are given with it.
_OF_ANY_TABLE = ("year", "columns", "direction", "encoding", "decimal", "sheet", "distance_unit")


@dataclass(frozen=True, eq=False)
class CountryTables:
    flows: pd.DataFrame
    sides: Mapping[str, pd.DataFrame]  # those of covariates, prices and wages that there are
    credit: str
    checksums: Mapping[str, str]

    @property
    def doubt_of_distance(self) -> str | None:
        """The reader's message, if nothing gives the unit of the distance that is used."""
        covariates = self.sides.get("covariates")
        table = self.flows
        if covariates is not None and "distance" in covariates:
            table = covariates
        doubt: str | None = table.attrs.get("doubts", {}).get("distance")
        return doubt

    def side(self, name: str) -> pd.DataFrame | None:
        """A table by country, cut to the flows' year."""
        table = self.sides.get(name)
        if table is None or "year" not in table:
            return table
        years = sorted(set(table["year"]))
        wanted = set(self.flows["year"]) if "year" in self.flows else set()
        if len(years) > 1 and len(wanted) == 1 and wanted <= set(years):
            table = table[table["year"].isin(wanted)]
        elif len(years) > 1:
            raise InputError(
                f"The {name} cover more than one year ({listed(years)}), and the flows do not "
                f"name one of them. Keep the rows of one year in the {name}."
            )
        return table.drop(columns="year")


def read_tables(
    data: CountryData,
    sides: Mapping[str, Source | None],
    options: Mapping[str, Any],
    remarks: Remarks,
    *,
    needs_domestic: bool,
) -> CountryTables:
    """The flows, and each of `sides`: its source, or None for the one that comes with `data`.

    `data` is a config's Inputs, which have their own options, a World, or a table of flows.
    """
    options = dict(data.options) if isinstance(data, Inputs) else given_options(options)
    given = {name: source for name, source in sides.items() if source is not None}
    wages = given.pop("wages", None)
    side_files = () if wages is None else ("wages",)
    names = [name for name in sides if name != "wages"]
    if isinstance(data, World):
        tables = _of_world(data, names, given, options, side_files, remarks)
    elif isinstance(data, Inputs):
        tables = _of_inputs(data, names, remarks, needs_domestic=needs_domestic)
    else:
        inputs = _as_inputs(data, given, options, side_files)
        tables = _of_inputs(inputs, names, remarks, needs_domestic=needs_domestic)
    read = dict(tables.sides)
    if wages is not None:
        read["wages"] = _noted(read_table(wages, WAGES, data_options=options), remarks)
    _check_years(tables.flows, read, remarks)
    checksums = [table.attrs.get("checksums", {}) for table in (tables.flows, *read.values())]
    return replace(tables, sides=read, checksums=merged_checksums([tables.checksums, *checksums]))


def _as_inputs(
    flows: Any, given: Mapping[str, Any], options: Mapping[str, Any], side_files: tuple[str, ...]
) -> Inputs:
    if flows is None or flows is False:
        raise InputError(f"The data are {flows}. Give a World, or a table of flows.")
    if _was_read(flows) and "tariff" in flows:
        options = {"tariff_unit": {"flows": "fraction"}, **options}
    return Inputs(tables={"flows": flows, **given}, options=options, side_files=side_files)


def _of_inputs(
    inputs: Inputs, names: list[str], remarks: Remarks, *, needs_domestic: bool
) -> CountryTables:
    as_it_is = inputs.options.keys() <= {"tariff_unit"}
    read = {}
    for name in ("flows", *names):
        if name in inputs.present:
            source = inputs.tables.get(name)
            with _quietly(_was_read(source) and as_it_is):
                table = getattr(inputs, name)
            read[name] = _noted(_with_history(table, source, as_it_is=as_it_is), remarks)
    used = list(read)
    flows = read.pop("flows")
    if needs_domestic and "output" in inputs.present:
        flows = _with_domestic_sales(flows, inputs, remarks)
        used.append("output")
    if unused := [name for name in inputs.present if name in inputs.tables and name not in used]:
        remarks.note(f"This estimate does not use [data] {listed(unused)}.")
    credit = inputs.credit or flows.attrs.get("credit", "")
    return CountryTables(flows, read, credit, inputs.checksums)


def _with_domestic_sales(flows: pd.DataFrame, inputs: Inputs, remarks: Remarks) -> pd.DataFrame:
    """Output less exports, as an equilibrium has them, a year at a time."""
    source: Any = inputs.tables.get("flows")
    if inputs.dataset is not None:
        source = NamedFrame(f"{inputs.dataset}/flows", load_table(inputs.dataset, "flows"))
    keys = [name for name in ("exporter", "importer", "sector", "year") if name in flows]
    years = sorted(set(flows["year"])) if "year" in flows else [inputs.options.get("year")]
    domestic = []
    for year in years:
        options = {**inputs.options, "year": year}
        tables = world_tables(source, {"output": inputs.tables["output"]}, options)
        world = build_world(tables, options.get("domestic"))
        for note in tables["output"].notes:
            remarks.note(note)
        rows = world.to_frame().query("exporter == importer").assign(year=year)
        domestic.append(rows[[*keys, "value"]])
    both = flows.merge(pd.concat(domestic), on=keys, how="outer", suffixes=("", "__at_home"))
    at_home = both.pop("value__at_home")
    both["value"] = at_home.where(at_home.notna(), both["value"])
    if "tariff" in both:
        both["tariff"] = both["tariff"].where(at_home.isna(), 0.0)
    both.attrs = flows.attrs
    return both


def _of_world(
    world: World,
    names: list[str],
    given: Mapping[str, Any],
    options: Mapping[str, Any],
    side_files: tuple[str, ...],
    remarks: Remarks,
) -> CountryTables:
    usable = _OF_ANY_TABLE if given or side_files else ()
    if idle := [name for name in options if name not in usable]:
        raise InputError(
            f"{listed(idle)} cannot change a World, which has been read. Give it to read_world, "
            "or give the table of flows in place of the World."
        )
    for note in world.notes:
        remarks.note(note)
    read = {}
    parsed = []
    for name in names:
        source = given.get(name, getattr(world, name))
        if source is None:
            continue
        by_sector = name == "covariates" and len(world.sectors) > 1
        kind = COVARIATES_BY_SECTOR if by_sector else KINDS[name]
        own_options = options if name in given else {}
        with _quietly(_was_read(source) and not own_options):
            table = parse(source, kind, own_options, main=False, countries=world.countries)
        parsed.append(table)
        frame = _with_history(table.to_frame(), source, as_it_is=not own_options)
        read[name] = _noted(frame, remarks)
    if given:
        check_options(options, parsed, remarks.notes, side_files=side_files)
    return CountryTables(world.to_frame(), read, world.credit, dict(world.checksums))


def _was_read(source: Any) -> bool:
    """Whether the reader made this table, so that its units are ours and its caveats given."""
    return isinstance(source, pd.DataFrame) and "notes" in source.attrs


@contextmanager
def _quietly(quiet: bool) -> Iterator[None]:
    with warnings.catch_warnings():
        if quiet:
            warnings.simplefilter("ignore", FirmsimWarning)
        yield


def _with_history(table: pd.DataFrame, source: Any, *, as_it_is: bool) -> pd.DataFrame:
    """A table that was read before keeps its credit, notes, checksums, gaps and doubts."""
    earlier = source.attrs if isinstance(source, pd.DataFrame) else {}
    history = table.attrs | earlier
    if _was_read(source) and not as_it_is:
        history["notes"] = (*earlier["notes"], *table.attrs["notes"])
        history["missing"] = (*earlier.get("missing", ()), *table.attrs["missing"])
    table.attrs = history
    return table


def _noted(table: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    for note in table.attrs["notes"]:
        remarks.note(note)
    return table


def _check_years(flows: pd.DataFrame, sides: Mapping[str, pd.DataFrame], remarks: Remarks) -> None:
    if "year" not in flows:
        return
    wanted = sorted(flows["year"].unique())
    for name, table in sides.items():
        if "year" not in table or table["year"].isin(wanted).any():
            continue
        years = sorted(table["year"].unique())
        differ = f"The {name} are for {listed(years)}, and the flows for {listed(wanted)}."
        if name == "covariates":
            raise InputError(
                f"{differ} If one year's hold in every year, set columns.covariates = "
                "{ year = false }."
            )
        if len(years) == 1:
            remarks.warn(differ)
