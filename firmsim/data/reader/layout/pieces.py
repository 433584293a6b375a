"""A table's rows in pieces, so that a file larger than memory can be filtered or summed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from firmsim.arrays import Ints
from firmsim.data.reader import columns
from firmsim.data.reader.cells import RawTable, as_text, is_blank
from firmsim.data.reader.layout.body import Body, data_rows, gather, in_pieces
from firmsim.data.reader.layout.direction import flow_column
from firmsim.data.reader.layout.header import Matcher
from firmsim.data.reader.layout.matrix import unpivot


@dataclass
class Piece:
    """Consecutive rows of data, and where each of our columns is in them."""

    cells: RawTable
    body: Body
    positions: dict[str, int]
    flow_at: int | None  # the column that says if a row is an export or an import
    notes: list[str]
    _labels: dict[str, pd.Categorical] = field(default_factory=dict)

    def labels(self, name: str) -> pd.Categorical:
        if name not in self._labels:
            at = self.positions[name]
            value_labels = {} if self.cells.matrix else self.cells.value_labels.get(at, {})
            self._labels[name] = columns.label_column(self.body, at, value_labels, self.notes)
        return self._labels[name]

    def years(self) -> Ints:
        return np.asarray(columns.year_column(self.body, self.positions["year"]))


@dataclass
class Overview:
    """What must be known of a whole table before any piece of it can be read."""

    name: str = ""
    header: list[str] = field(default_factory=list)
    positions: dict[str, int] = field(default_factory=dict)
    flow_at: int | None = None
    rows: int = 0
    filled: set[int] = field(default_factory=set)  # the columns that hold anything
    labels: dict[str, dict[str, None]] = field(default_factory=dict)  # by column, in order
    flow_words: dict[str, None] = field(default_factory=dict)

    def labels_in(self, *names: str) -> list[str]:
        found = (label for name in names for label in self.labels.get(name, ()))
        return list(dict.fromkeys(filter(None, found)))


def pieces_of(
    cells: RawTable, matcher: Matcher, notes: list[str], *, whole: bool
) -> Iterator[Piece]:
    """The rows of data: in one piece if `whole`, or else in pieces of bounded size."""
    if cells.matrix:
        body = unpivot(cells, matcher.options.direction, notes)
        yield Piece(cells, body, {name: at for at, name in enumerate(body.header)}, None, notes)
        return
    flow_at = flow_column(cells.header, matcher)
    positions = matcher.positions(cells.name, cells.header, skip=flow_at)
    bodies = [(gather(cells, positions, notes), True)] if whole else in_pieces(cells)
    header = None
    for rows, last in bodies:
        body = data_rows(rows, matcher.kind, positions, notes, header=header, last=last)
        header = body.header  # with any row of units
        if cells.spare:
            columns.refuse_spill(body)
        yield Piece(cells, body, positions, flow_at, notes)


def overview_of(pieces: Iterable[Piece], label_columns: tuple[str, ...]) -> Overview:
    overview = Overview()
    for piece in pieces:
        body = piece.body
        overview.name = body.name
        overview.header = body.header
        overview.positions = piece.positions
        overview.flow_at = piece.flow_at
        overview.rows += len(body.rows)
        for at, column in enumerate(body.columns):
            if at not in overview.filled and _holds_anything(column):
                overview.filled.add(at)
        for name in filter(piece.positions.__contains__, label_columns):
            overview.labels.setdefault(name, {}).update(
                dict.fromkeys(piece.labels(name).categories)
            )
        if piece.flow_at is not None:
            words = pc.unique(as_text(body.columns[piece.flow_at]))
            overview.flow_words.update(dict.fromkeys(words.to_pylist()))
    return overview


def _holds_anything(column: pa.ChunkedArray) -> bool:
    first_rows = column.slice(0, 100)  # which usually settle it
    return not (is_blank(first_rows).all() and is_blank(column).all())
