"""A data set, users' tables, or both, read on first use."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeVar

import pandas as pd

from firmsim.data.accounts.reading import world_of_booked
from firmsim.data.accounts.sources import WHOLE_ACCOUNTS, Booked, read_whole_accounts
from firmsim.data.census import parse_firms
from firmsim.data.datasets.loading import dataset_named, load_table
from firmsim.data.kinds import COVARIATES_BY_SECTOR, KINDS
from firmsim.data.money import in_unit_of
from firmsim.data.reader.formats.opening import NamedFrame, Source, source_path
from firmsim.data.reader.formats.sources import checksums_of
from firmsim.data.reader.tidy import Table
from firmsim.data.reading import (
    MAY_COVER_MORE,
    SIDE_TABLES,
    build_world,
    merged_checksums,
    side_tables,
    world_tables,
)
from firmsim.data.sellers import build_sellers
from firmsim.data.table import parse
from firmsim.data.unused import check_options
from firmsim.errors import InputError
from firmsim.sellers import Sellers
from firmsim.world import World

TABLES = ("flows", *SIDE_TABLES, "firms")
_Data = TypeVar("_Data", World, Sellers)


def load_dataset(
    name: str,
    *,
    year: int | None = None,
    tariffs: Source | None = None,
    min_value_added: float | None = None,
) -> World:
    """A named data set with its prices, covariates, sector parameters and credit.

    Files are downloaded once, into FIRMSIM_DATA or the user's cache folder.

    Parameters
    ----------
    name
        "manufacturing2017", "oecd1990", "nafta1993", "gravity_panel", "wiod", or "synthetic",
        which is built in. docs/reference/data.md#named-data-sets says what each holds.
    year
        The year to take from "gravity_panel": every fourth from 1986 to 2006. From "wiod": 2008
        or 2011.
    tariffs
        Rates to levy on the flows, as for `join_tariffs`.
    min_value_added
        The least share of sales that is value added in any industry, as for `read_world`.

    Returns
    -------
    World
        Its `credit` names the data's makers, and its `notes` say how they were adjusted.

    Examples
    --------
    >>> import firmsim as fs
    >>> fs.load_dataset("synthetic").countries[:3]
    ('Alder', 'Birch', 'Cedar')
    """
    dataset_named(name)
    tables = {} if tariffs is None else {"tariffs": tariffs}
    options = {"year": year, "min_value_added": min_value_added}
    world = Inputs(dataset=name, tables=tables, options=options).world
    if world is None:
        raise InputError(
            f"{name} has sellers and no flows. Use read_sellers(load_table({name!r}, 'sellers'))."
        )
    return world


@dataclass(frozen=True, kw_only=True, eq=False)
class Inputs:
    """Each attribute is None where its table is absent.

    Nothing is read until it is asked for: a panel with no domestic flows is no World, but gravity
    can use it.
    """

    dataset: str | None = None
    tables: Mapping[str, Source | Literal[False]] = field(default_factory=dict)  # False: ignore
    options: Mapping[str, Any] = field(default_factory=dict)
    side_files: tuple[str, ...] = ()  # the other kinds of file that `options` may be meant for
    _parsed: dict[str, Table] = field(default_factory=dict, init=False, repr=False)
    _summaries: dict[str, Table] = field(default_factory=dict, init=False, repr=False)
    _checked: set[str] = field(default_factory=set, init=False, repr=False)

    @cached_property
    def world(self) -> World | None:
        if "flows" not in self.present:
            return None
        sides = {name: self._source(name) for name in SIDE_TABLES}
        least = self.options.get("min_value_added")
        if (booked := self._booked) is not None:
            tables = side_tables(sides, self.options, booked.world.countries)
            self._note_read({"flows": booked.summary} | tables)
            return world_of_booked(booked, tables, least)
        flows = self._source("flows")
        assert flows is not None
        tables = world_tables(flows, sides, self.options)
        self._note_read(tables)
        return self._credited(build_world(tables, self.options.get("domestic"), least))

    def _note_read(self, tables: Mapping[str, Table]) -> None:
        self._summaries.update({name: table.without_rows() for name, table in tables.items()})
        self._check_options(tables["flows"])

    @cached_property
    def _booked(self) -> Booked | None:
        """An input-output table or GTAP's data, less any of their parts that is ignored."""
        key = next((key for key in WHOLE_ACCOUNTS if key in self.tables), None)
        if key is None:
            return None
        booked = read_whole_accounts(key, self.tables[key], self.options)
        self._summaries["flows"] = booked.summary
        without: dict[str, dict[str, Any]] = {
            "inputs": {"inputs": None},
            "final_demand": {"final_demand": None},
            "sectors": {"parameters": {}},
        }
        world = booked.world
        for name, changes in without.items():
            if self.tables.get(name) is False:
                world = replace(world, **changes)
        return replace(booked, world=world)

    @cached_property
    def sellers(self) -> Sellers | None:
        """None, too, where a table of several exporters or sectors accompanies flows."""
        if (table := self.table("sellers")) is None:
            return None
        several = len(table.labels("exporter")) > 1 or len(table.labels("sector")) > 1
        if several and "flows" in self.present:
            return None
        return self._credited(build_sellers(table))

    @cached_property
    def flows(self) -> pd.DataFrame | None:
        """The long table, with every year unless one was chosen."""
        return self._frame("flows")

    @cached_property
    def prices(self) -> pd.DataFrame | None:
        return self._frame("prices")

    @cached_property
    def covariates(self) -> pd.DataFrame | None:
        return self._frame("covariates")

    @cached_property
    def firms(self) -> pd.DataFrame | None:
        return self._frame("firms")

    @property
    def credit(self) -> str:
        return dataset_named(self.dataset).credit if self.dataset else ""

    @cached_property
    def checksums(self) -> dict[str, str]:
        """SHA-256 by file name."""
        own = [dataset_named(self.dataset).checksums] if self.dataset else []
        if self._booked is not None:
            own.append(self._booked.summary.checksums)
        given = {
            name: source
            for name, source in self.tables.items()
            if source is not False and name not in WHOLE_ACCOUNTS
        }
        sum_to = self.options.get("sum_to")
        maps = sum_to.values() if isinstance(sum_to, Mapping) else [sum_to]
        paths = [path for name, source in given.items() if (path := source_path(source, name))]
        paths += [path for path in maps if isinstance(path, Path)]
        return merged_checksums([*own, *map(checksums_of, paths)])

    @property
    def present(self) -> list[str]:
        """The names of the tables, the main one first."""
        own = dataset_named(self.dataset).tables if self.dataset else ()
        ignored = [name for name, source in self.tables.items() if source is False]
        offered = {*own, *self.tables}.difference(ignored)
        if offered.intersection(WHOLE_ACCOUNTS):
            offered.add("flows")
        return [name for name in TABLES if name in offered]

    def table(self, name: str) -> Table | None:
        if name not in self.present:
            return None
        table = self._parse(name)
        self._check_options(table)
        if name == "firms" and name != self.present[0]:
            table = in_unit_of(table, self._summary(self.present[0]))
        return table

    def _parse(self, name: str) -> Table:
        if name == "flows" and name not in self._parsed and self._booked is not None:
            self._parsed[name] = self._booked.flows_table()
        if name not in self._parsed:
            countries = None
            if name in MAY_COVER_MORE and "flows" in self.present:
                countries = self._summary("flows").known["countries"]
            source = self._source(name)
            assert source is not None
            main = name == self.present[0]
            kind = KINDS[name]
            if name == "covariates" and countries and "sector" in self._summary("flows"):
                kind = COVARIATES_BY_SECTOR
            alone = len(self.present) == 1
            if name == "firms":  # which has two layouts
                table = parse_firms(source, self.options, main=main, alone=alone)
            else:
                table = parse(
                    source, kind, self.options, main=main, alone=alone, countries=countries
                )
            self._parsed[name] = table
            self._summaries[name] = table.without_rows()
        return self._parsed[name]

    def _summary(self, name: str) -> Table:
        """A table's columns, labels and unit, read only if no use has read it yet."""
        if name == "flows" and self._booked is not None:
            return self._booked.summary
        if name not in self._summaries:
            try:
                self._parse(name)
            except InputError:
                if name != "flows" or "output" not in self.present:
                    raise
                _ = self.world  # whose flows may leave domestic sales empty
        return self._summaries[name]

    def _check_options(self, table: Table) -> None:
        """Once, and against every table: an option may be meant for one that is not yet read."""
        if self._checked:
            return
        self._checked.add(table.name)

        def unread() -> list[Table]:
            names = [name for name in self.present if name not in self._summaries]
            if self.options.keys() & {"columns", "distance_unit"} and "flows" in self.present:
                with suppress(InputError):  # a World reads no distance from the flows
                    self._parse("flows")
                names.append("flows")
            return [self._summary(name) for name in names]

        read = [self._summaries[name] for name in self.present if name in self._summaries]
        try:
            check_options(
                self.options, read, table.notes, unread=unread, side_files=self.side_files
            )
        except InputError:
            self._checked.clear()
            raise

    def _source(self, name: str) -> Source | NamedFrame | None:
        if name not in self.present:
            return None
        if name in self.tables:
            return self.tables[name]
        frame = load_table(str(self.dataset), name)
        entry = dataset_named(str(self.dataset))
        if name == "flows" and entry.unit:
            frame = frame.rename(columns={"value": f"value ({entry.unit})"})
        elif "notes" in entry.tables and (frame["year"] == self.options.get("year")).any():
            frame = frame[frame["year"] == self.options["year"]]  # the flows' note names the year
        return NamedFrame(f"{self.dataset}/{name}", frame)

    def _frame(self, name: str) -> pd.DataFrame | None:
        table = self.table(name)
        return None if table is None else table.to_frame()

    def _notes_of_dataset(self) -> list[str]:
        """How it was adjusted, which may depend on the year."""
        entry = dataset_named(str(self.dataset))
        if "notes" not in entry.tables:
            return list(entry.notes)
        by_year = load_table(str(self.dataset), "notes")
        return [*entry.notes, *by_year.loc[by_year["year"] == self.options.get("year"), "note"]]

    def _credited(self, data: _Data) -> _Data:
        if self.dataset is None:
            return data
        notes = (*self._notes_of_dataset(), *data.notes)
        return replace(data, credit=self.credit, notes=notes, checksums=self.checksums)
