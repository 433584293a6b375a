"""The one reader, which every table goes through."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from firmsim.data import money, rules
from firmsim.data.kinds import CONCORDANCE, kind_named
from firmsim.data.measures import distance_unit
from firmsim.data.options import ReadingOptions, given_options, options_for, side_file_options
from firmsim.data.reader import limits
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.opening import NamedFrame, Source, read_cells, source_path
from firmsim.data.reader.frame import other_columns, own_columns, typed_table
from firmsim.data.reader.kinds import Kind
from firmsim.data.reader.layout.direction import has_reporter
from firmsim.data.reader.layout.header import Matcher
from firmsim.data.reader.layout.pieces import Overview, Piece, pieces_of, survey_of
from firmsim.data.reader.messages import addressed_to
from firmsim.data.reader.options import Options
from firmsim.data.reader.products import Products, products_of
from firmsim.data.reader.selection import RowFilter
from firmsim.data.reader.sums import Sums
from firmsim.data.reader.tidy import Table
from firmsim.data.reader.units import unit_named
from firmsim.data.reader.usage import options_used
from firmsim.data.unused import check_options
from firmsim.errors import FirmsimWarning
from firmsim.runtime.display import progress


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
    with addressed_to(None if options.main else kind.name), sources.reading(str(path)):
        form = _format(path)
        with limits.streamed(options.streamed and form == "text"):
            table = _read(source, Matcher(kind, options), concordance, form)
    checksums = {} if path is None else sources.checksums_of(path)
    if concordance is not None:
        checksums |= concordance.checksums
        table.notes.extend(concordance.notes)
        table.used.add("concordance")
    table.notes[:] = dict.fromkeys(table.notes)  # each piece may have said the same
    return replace(table, checksums=checksums)


def _format(path: Path | None) -> str:
    with limits.streamed(True):
        return "frame" if path is None else sources.open_file(path).format


def _concordance(options: Options, given: Mapping[str, Any]) -> Table | None:
    """The table of each product's sector, if `sum_to` is one."""
    if options.sum_to is None or isinstance(options.sum_to, int) or options.sums_everything:
        return None
    own = side_file_options(CONCORDANCE, {}, given)
    return _parse(options.sum_to, CONCORDANCE, replace(own, drop={}, keep={}), {})


def _read(
    source: Source | NamedFrame, matcher: Matcher, concordance: Table | None, form: str
) -> Table:
    kind = matcher.kind
    options = matcher.options
    notes: list[str] = []
    survey, pieces = _surveyed(source, matcher, notes)
    positions = own_columns(survey, kind, notes)
    others = other_columns(survey, positions, matcher, notes)
    products = _products(survey, options, concordance, notes)
    selection = RowFilter(survey, positions, matcher, products, notes)
    # In a side table with no products, rows that repeat are more likely copies than parts.
    has_parts = "sector" in positions or (options.sums_everything and options.main)
    summed = options.sum_to is not None and has_parts
    sums = Sums(products.sector_of, options) if summed else None

    parts = []
    used: set[str] = set()
    bar = progress(f"Reading {survey.name}", survey.rows)
    with bar if options.streamed else nullcontext(_no_step) as step:
        for piece in pieces:
            wanted = selection.rows(piece)
            if wanted.any():
                part = typed_table(piece, wanted, positions, others, matcher)
                used |= options_used(piece, positions | others, matcher, form)
                if sums is None:
                    parts.append(part)
                else:
                    sums.add(rules.checked_rows(part, options))
            step(len(wanted))
    selection.finish()

    if sums is None:
        table = rules.checked_rows(rules.within_limits(Table.joined(parts)), options)
    else:
        table = rules.within_limits(sums.table())
        used.add("sum_to")
    if products.has_level:
        used.add("code_digits")
    table = replace(
        table,
        used=used,
        known=selection.known,
        from_reporters=has_reporter(survey.header),
        doubts=_doubts(survey, positions, options),
    )
    return rules.checked_whole(table, options)


def _surveyed(
    source: Source | NamedFrame, matcher: Matcher, notes: list[str]
) -> tuple[Overview, Iterable[Piece]]:
    """A table that is filtered or summed is gone through twice, and never held whole."""

    def pieces(notes: list[str]) -> Iterator[Piece]:
        cells = read_cells(source, matcher, notes)
        yield from pieces_of(cells, matcher, notes, whole=not matcher.options.streamed)

    surveyed = [name for name in matcher.kind.labels if name != "firm"]
    if matcher.options.of_flows:
        surveyed.append("year")
    if not matcher.options.streamed:
        whole = list(pieces(notes))
        return survey_of(whole, tuple(surveyed)), whole
    with progress("Listing the labels", None) as step, warnings.catch_warnings():
        warnings.simplefilter("ignore", FirmsimWarning)  # the second pass gives them
        survey = survey_of(_counted(pieces([]), step), tuple(surveyed))
    return survey, pieces(notes)


def _no_step(rows: int) -> None:
    """A table that is read whole has one piece, and so no progress to show."""


def _counted(pieces: Iterable[Piece], step: Callable[[int], None]) -> Iterator[Piece]:
    for piece in pieces:
        yield piece
        step(len(piece.body.rows))


def _products(
    survey: Overview, options: Options, concordance: Table | None, notes: list[str]
) -> Products:
    sector_of = None
    if concordance is not None:
        sector_of = dict(zip(concordance.frame["product"], concordance.frame["group"], strict=True))
    return products_of(survey.name, survey.labels_in("sector"), options, sector_of, notes)


def _doubts(survey: Overview, positions: Mapping[str, int], options: Options) -> dict[str, str]:
    if "distance" not in positions:
        return {}
    heading = survey.header[positions["distance"]]
    if distance_unit(heading, options.distance_unit):
        return {}
    return {
        "distance": f"{survey.name}: nothing says what unit {heading!r} is in. Set distance_unit = "
        '"km" (as in CEPII\'s files) or distance_unit = "miles".'
    }
