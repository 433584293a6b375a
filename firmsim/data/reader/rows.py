"""From a file to the rows that are wanted of it: typed, checked and, if asked, summed."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from firmsim.data.reader import limits
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.opening import NamedFrame, Source, read_cells, source_path
from firmsim.data.reader.frame import other_columns, own_columns, typed_table
from firmsim.data.reader.kinds import COUNTRY_COLUMNS, SECTOR_COLUMNS
from firmsim.data.reader.layout.direction import has_reporter
from firmsim.data.reader.layout.header import Matcher
from firmsim.data.reader.layout.pieces import Overview, Piece, overview_of, pieces_of
from firmsim.data.reader.meaning import Meaning
from firmsim.data.reader.products import products_of
from firmsim.data.reader.selection import RowFilter
from firmsim.data.reader.sums import Sums
from firmsim.data.reader.tidy import Table
from firmsim.data.reader.usage import options_used
from firmsim.errors import FirmsimWarning
from firmsim.runtime.display import progress


def read_rows(
    source: Source | NamedFrame,
    matcher: Matcher,
    meaning: Meaning,
    sector_of: Mapping[str, str] | None,
) -> Table:
    """The table that `matcher` describes. `sector_of` is the table in `sum_to`, if it is one."""
    path = source_path(source, matcher.kind.name)
    with sources.reading(str(path)):
        form = _format(path)
        with limits.streamed(matcher.options.streamed and form == "text"):
            return _read(source, matcher, meaning, sector_of, form)


def _format(path: Path | None) -> str:
    with limits.streamed(True):
        return "frame" if path is None else sources.open_file(path).format


def _read(
    source: Source | NamedFrame,
    matcher: Matcher,
    meaning: Meaning,
    sector_of: Mapping[str, str] | None,
    form: str,
) -> Table:
    options = matcher.options
    notes: list[str] = []
    overview, pieces = _with_overview(source, matcher, notes)
    positions = own_columns(overview, matcher.kind, notes)
    others = other_columns(overview, positions, matcher, notes)
    products = products_of(overview.name, overview.labels_in("sector"), options, sector_of, notes)
    row_filter = RowFilter(overview, positions, matcher, products, notes)
    # In a side table with no products, rows that repeat are more likely copies than parts.
    has_parts = "sector" in positions or (options.sums_everything and options.main)
    summed = options.sum_to is not None and has_parts
    sums = Sums(products.sector_of, options, meaning) if summed else None

    parts = []
    used: set[str] = set()
    bar = progress(f"Reading {overview.name}", overview.rows)
    with bar if options.streamed else nullcontext(_no_step) as step:
        for piece in pieces:
            wanted = row_filter.rows(piece)
            if wanted.any():
                part = typed_table(
                    piece,
                    wanted,
                    positions=positions,
                    others=others,
                    matcher=matcher,
                    meaning=meaning,
                )
                used |= options_used(piece, positions | others, matcher, form)
                if sums is None:
                    parts.append(part)
                else:
                    sums.add(meaning.checked_rows(part))
            step(len(wanted))
    row_filter.finish()

    if sums is None:
        table = meaning.checked_rows(_within_limits(Table.joined(parts)))
    else:
        table = _within_limits(sums.table())
        used.add("sum_to")
    if products.has_level:
        used.add("code_digits")
    return replace(
        table,
        used=used,
        known=row_filter.known,
        from_reporters=has_reporter(overview.header),
        headings={name: overview.header[at] for name, at in positions.items()},
    )


def _with_overview(
    source: Source | NamedFrame, matcher: Matcher, notes: list[str]
) -> tuple[Overview, Iterable[Piece]]:
    """A table that is filtered or summed is gone through twice, and never held whole."""

    def pieces(notes: list[str]) -> Iterator[Piece]:
        cells = read_cells(source, matcher, notes)
        yield from pieces_of(cells, matcher, notes, whole=not matcher.options.streamed)

    # Other labels, such as a firm's, may be as many as the rows.
    axes = (*COUNTRY_COLUMNS, *SECTOR_COLUMNS)
    to_list = tuple(name for name in matcher.kind.labels if name in axes)
    if matcher.options.of_flows:
        to_list += ("year",)
    if not matcher.options.streamed:
        whole = list(pieces(notes))
        return overview_of(whole, to_list), whole
    with progress("Listing the labels", None) as step, warnings.catch_warnings():
        warnings.simplefilter("ignore", FirmsimWarning)  # the second pass gives them
        overview = overview_of(_counted(pieces([]), step), to_list)
    return overview, pieces(notes)


def _no_step(rows: int) -> None:
    """A table that is read whole has one piece, and so no progress to show."""


def _counted(pieces: Iterable[Piece], step: Callable[[int], None]) -> Iterator[Piece]:
    for piece in pieces:
        yield piece
        step(len(piece.body.rows))


def _within_limits(table: Table) -> Table:
    limits.check_labels(
        table.name,
        regions=len(table.labels(*COUNTRY_COLUMNS)),
        sectors=len(table.labels(*SECTOR_COLUMNS)),
    )
    return table
