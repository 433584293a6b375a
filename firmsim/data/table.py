"""The one path that every table takes: its options, the reader, and the rules of trade data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import pandas as pd

from firmsim.arrays import Bools, Floats
from firmsim.data import measures, money, rules
from firmsim.data.kinds import CONCORDANCE, kind_named
from firmsim.data.options import ReadingOptions, given_options, options_for, side_file_options
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.opening import NamedFrame, Source, source_path
from firmsim.data.reader.kinds import Kind
from firmsim.data.reader.layout.header import Matcher
from firmsim.data.reader.layout.pieces import Piece
from firmsim.data.reader.messages import addressed_to
from firmsim.data.reader.numbers import NumberColumn
from firmsim.data.reader.options import Options
from firmsim.data.reader.rows import read_rows
from firmsim.data.reader.tidy import Table
from firmsim.data.reader.units import unit_named
from firmsim.data.stated_units import StatedUnits
from firmsim.data.unused import check_options, check_side_file, options_with_effect


def read_table(
    source: Source,
    kind: str | Kind,
    *,
    data_options: Mapping[str, Any] | None = None,
    unit: str | None = None,
    **options: Unpack[ReadingOptions],
) -> pd.DataFrame:
    """Read a file or a DataFrame as one kind of table, under firmsim's column names.

    Parameters
    ----------
    source
        A path or a DataFrame.
    kind
        What the table must hold.
    data_options
        For a file that goes with the data, such as a shock's: the options of [data].
    unit
        The unit of money that its amounts must be in, as `World.unit` gives it.
    **options
        Those of `read_world`. Every year is kept unless `year` is given.

    Returns
    -------
    DataFrame
        Its `attrs` hold the table's `name`, the reader's `notes`, the file's `checksums`, the
        `unit` of its money, the labels of `missing` flows that were left out, and `doubts`: for a
        column whose unit is unknown, the message with which to refuse a use that needs it.
    """
    kind = kind_named(kind)
    given = given_options(options)
    if data_options is None:
        table = parse(source, kind, given)
    else:
        side_options = side_file_options(kind, given, data_options)
        table = _parse(source, kind, side_options, {**data_options, **given})
        check_side_file(data_options, table)
    check_options(given, [table], table.notes)
    if unit is not None:
        table = money.in_unit(table, unit_named(unit), "the data")
    return table.to_frame()


def parse(
    source: Source | NamedFrame,
    kind: Kind,
    given: Mapping[str, Any],
    *,
    main: bool = True,
    alone: bool = True,
    countries: Iterable[str] | None = None,
) -> Table:
    """A checked table. `main` is false for one that accompanies the flows.

    `alone` is false if `given` applies to other tables too.
    If `countries` are given, a fault in the row of any other country does not stop the reading.
    """
    options = options_for(kind, given, main=main, ours=isinstance(source, NamedFrame))
    if countries is not None:
        options = replace(options, countries=frozenset(countries))
    # Files are saved in different ways, so one's sheet or encoding must not be set for all.
    with addressed_to(None if alone else kind.name, only=("sheet", "decimal", "encoding")):
        return _parse(source, kind, options, given)


def _parse(
    source: Source | NamedFrame, kind: Kind, options: Options, given: Mapping[str, Any]
) -> Table:
    path = source_path(source, kind.name)
    if not kind.additive:
        options = replace(options, sum_to=None)
    concordance = _concordance(options, given)
    if options.sum_to is not None:
        kind = replace(kind, keep_others=False)  # nothing says how other columns add up
    if options.sums_everything:
        options = options.reading_column("sector")
    with addressed_to(None if options.main else kind.name):
        # A table that we read before may have been converted, whatever its column of units says.
        was_read = "unit" in getattr(source, "attrs", {})
        settled = options.scale_by_name or was_read
        meaning = _TradeData(kind, options, None if settled else StatedUnits())
        table = read_rows(source, Matcher(kind, options), meaning, _sector_of(concordance))
        table.used.update(options_with_effect(table))
        table = replace(table, doubts=_doubts(table, options))
        table = rules.checked_whole(table, options)
    checksums = {} if path is None else sources.checksums_of(path)
    if concordance is not None:
        checksums |= concordance.checksums
        table.notes.extend(concordance.notes)
        table.used.add("concordance")
    table.notes[:] = dict.fromkeys(table.notes)  # each piece may have said the same
    return replace(table, checksums=checksums)


def _concordance(options: Options, given: Mapping[str, Any]) -> Table | None:
    """The table of each product's sector, if `sum_to` is one."""
    if options.sum_to is None or isinstance(options.sum_to, int) or options.sums_everything:
        return None
    own = side_file_options(CONCORDANCE, {}, given)
    table = _parse(options.sum_to, CONCORDANCE, replace(own, drop={}, keep={}), {})
    check_side_file(given, table)
    return table


def _doubts(table: Table, options: Options) -> dict[str, str]:
    heading = table.headings.get("distance")
    if heading is None or measures.distance_unit(heading, options.distance_unit):
        return {}
    return {
        "distance": f"{table.name}: nothing says what unit {heading!r} is in. Set distance_unit = "
        '"km" (as in CEPII\'s files) or distance_unit = "miles".'
    }


def _sector_of(concordance: Table | None) -> dict[str, str] | None:
    if concordance is None:
        return None
    return dict(zip(concordance.frame["product"], concordance.frame["group"], strict=True))


@dataclass(frozen=True)
class _TradeData:
    """What a table's numbers stand for: the reader's `Meaning`."""

    kind: Kind
    options: Options
    stated_units: StatedUnits | None  # None where the unit is settled

    def measured(self, name: str, column: NumberColumn, values: Floats) -> Floats:
        return measures.measured(column, values, name, self.kind, self.options)

    def with_units(
        self, table: Table, columns: Mapping[str, NumberColumn], piece: Piece, needed: Bools
    ) -> Table:
        tariffs = [columns[name] for name in self.kind.tariffs if name in columns]
        amounts = [columns[name] for name in self.kind.amounts if name in columns]
        in_percent = any(map(measures.is_in_percent, tariffs))
        table = replace(
            table,
            scale=self.options.scale,
            scale_by_name=self.options.scale_by_name,
            tariff_unit_known=bool(self.options.tariff_unit) or in_percent,
        )
        if not amounts:
            return table
        table = replace(table, unit=measures.money_unit(amounts[0]))
        if self.stated_units is None:
            return table
        return self.stated_units.completed(table, amounts[0].heading, piece, needed)

    def checked_rows(self, table: Table) -> Table:
        return rules.checked_rows(table, self.options)

    def require_addable(self, table: Table) -> None:
        rules.refuse_shares(table)
