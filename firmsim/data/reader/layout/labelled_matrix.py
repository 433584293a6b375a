"""A matrix of numbers with the same labels down the side and along the top, in any number of
levels. Either side may have further labels of its own.
"""

import itertools
import re
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from firmsim.arrays import Floats
from firmsim.data.reader import labels, limits
from firmsim.data.reader.cells import SPACES, STORED, cell_text
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.grids import HEAD_ROWS, Cells, Grid, open_grid
from firmsim.data.reader.formats.opening import Source
from firmsim.data.reader.messages import quoted
from firmsim.data.reader.numbers import NumberColumn
from firmsim.data.reader.options import Options
from firmsim.errors import InputError
from firmsim.runtime.display import progress

Label: TypeAlias = tuple[str, ...]  # one text for each level

_MOST_LABEL_COLUMNS = 8
_BLOCK_CELLS = 2**17
_ACCOUNTANTS_NEGATIVE = r"^(?:\((\d.*)\)|(\d.*)-)$"  # (12.5) or 12.5-
_NUMBER = re.compile(rf"{STORED}?[-+−]?[$€£¥]?\s?[.,]?\d[\d.,\s'’]*([eE][-+]?\d+)?\s?[$€£¥]?")


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelledMatrix:
    name: str
    down: list[Label]
    across: list[Label]
    values: Floats  # NaN where a cell is empty or holds no number
    first_row: int = 1  # the number of the first row of values, as a spreadsheet shows it
    titles: tuple[str, ...] = ()  # the text above and beside the headings
    decimal: str = "."
    used: frozenset[str] = frozenset()  # the options that its format takes


@dataclass(frozen=True, kw_only=True)
class _Corner:
    """Where the numbers start, and which row of headings goes with which column of labels."""

    row: int
    column: int
    heading_rows: tuple[int, ...]
    label_columns: tuple[int, ...]
    shift: int = 0  # 1 if the headings have no cell above the labels, as R writes them


def read_matrix(source: Source, table: str, options: Options, notes: list[str]) -> LabelledMatrix:
    with sources.reading(table if hasattr(source, "columns") else str(source)):
        grid = open_grid(source, table, options, _holds_matrix, notes)
        head = list(itertools.islice(grid.rows, HEAD_ROWS))
        corner = _find_corner(head)
        if corner is None:
            raise InputError(
                f"{grid.name} is no labelled matrix: no row of numbers near the top has the label "
                "of a column. Give each industry the same label down the side and along the top, "
                "such as USA_01."
            )
        across = _headings(head, corner)
        rows = itertools.chain(head[corner.row :], grid.rows)
        numbers = _Numbers(grid, len(across), options.decimal)
        down: list[Label] = []
        with progress(f"Reading {grid.name}", len(across)) as step:
            for number, row in enumerate(rows, corner.row + 1):
                limits.check_matrix(grid.name, (len(down) + 1) * len(across))
                down.append(tuple(_label(row, at) for at in corner.label_columns))
                numbers.add(_within_headings(grid.name, row[corner.column :], len(across), number))
                step()
    values = numbers.finished()
    if numbers.decimal == ",":
        notes.append(f"{grid.name} was read with a decimal comma.")
    corner_cells = (row[: corner.column + 1] for row in head[: corner.row])
    titles = (_label(row, at) for row in corner_cells for at in range(len(row)))
    return LabelledMatrix(
        name=grid.name,
        down=_merged_cells_filled(down),
        across=_merged_cells_filled(across),
        values=values,
        first_row=corner.row + 1,
        titles=tuple(filter(None, titles)),
        decimal=numbers.decimal or ".",
        used=grid.used,
    )


def _label(row: Cells, at: int) -> str:
    return labels.clean(cell_text(row[at]).strip(SPACES)) if 0 <= at < len(row) else ""


def _holds_matrix(head: list[Cells]) -> bool:
    return _find_corner(head) is not None


def _find_corner(head: list[Cells]) -> _Corner | None:
    """The first row of numbers whose labels also head a column."""
    corners = (_corner_at(head, row) for row in range(1, len(head)))
    return next(filter(None, corners), None)


def _corner_at(head: list[Cells], row: int) -> _Corner | None:
    if sum(_is_number(head[row], at) for at in range(2 * _MOST_LABEL_COLUMNS)) < 2:
        return None
    start = {_label(head[row], at) for at in range(_MOST_LABEL_COLUMNS)} - {""}
    headed = {at for above in head[:row] for at in range(len(above)) if _label(above, at) in start}
    levels_by_column = {column: _levels(head, row, column) for column in sorted(headed)}
    own_column = max(levels_by_column, key=lambda at: len(levels_by_column[at]), default=0)
    if not (levels := levels_by_column.get(own_column)):
        return None
    column = max(levels) + 1
    headings_are_short = own_column < column and len(head[row]) == len(head[row - 1]) + column
    if own_column < column and not headings_are_short:
        return None
    # A column of descriptions may follow the labels.
    while column < own_column and not any(_is_number(below, column) for below in head[row:]):
        column += 1
    return _Corner(
        row=row,
        column=column,
        heading_rows=tuple(levels.values()),
        label_columns=tuple(levels),
        shift=column if headings_are_short else 0,
    )


def _is_number(row: Cells, at: int) -> bool:
    return _NUMBER.fullmatch(_label(row, at)) is not None


def _levels(head: list[Cells], row: int, column: int) -> dict[int, int]:
    """For each of a row's first cells, the row above it that has the same text in `column`."""
    levels: dict[int, int] = {}
    for at in range(_MOST_LABEL_COLUMNS):
        text = _label(head[row], at)
        is_number = _is_number(head[row], at)
        # A numeric code has the corner above it. A number that is data has a code or data there.
        same = [
            above
            for above in range(row)
            if text and _label(head[above], column) == text and above not in levels.values()
            if not (is_number and _is_number(head[above], at))
        ]
        if same:
            levels[at] = same[0]
        elif is_number and levels:
            break
    return levels


def _headings(head: list[Cells], corner: _Corner) -> list[Label]:
    rows = [head[at] for at in corner.heading_rows]
    columns = range(corner.column - corner.shift, max(map(len, rows)))
    across = [tuple(_label(row, at) for row in rows) for at in columns]
    while across and not any(across[-1]):
        across.pop()
    return across


def _merged_cells_filled(side: list[Label]) -> list[Label]:
    """A spreadsheet may write the outer label only once, over a run of merged cells."""
    if len(side) < 2 or side[1][0] or not any(side[1]):
        return side
    filled = [side[0]]
    for outer, *inner in side[1:]:
        is_merged = not outer and any(inner)
        filled.append((filled[-1][0] if is_merged else outer, *inner))
    return filled


def _within_headings(name: str, cells: Cells, width: int, number: int) -> Cells:
    """A row's cells, as many as there are headings."""
    if len(cells) < width:
        return [*cells, *[""] * (width - len(cells))]
    extra = [text for at in range(width, len(cells)) if (text := _label(cells, at))]
    if extra:
        raise InputError(
            f"{name}, row {number}: {quoted(extra, 3)} beyond the last heading. Give every column "
            "a label. If numbers hold commas, put semicolons between the cells."
        )
    return cells[:width]


@dataclass
class _Numbers:
    """Turns rows into numbers a block at a time. One decimal mark holds for the whole matrix."""

    grid: Grid
    width: int
    decimal: str | None
    _cells: list[Any] = field(default_factory=list)
    _blocks: list[Floats | NumberColumn] = field(default_factory=list)

    def add(self, row: Cells) -> None:
        self._cells += row
        if len(self._cells) >= _BLOCK_CELLS:
            self._close_block()

    def finished(self) -> Floats:
        self._close_block()
        blocks = [
            self._values(block) if isinstance(block, NumberColumn) else block
            for block in self._blocks
        ]
        return np.concatenate(blocks).reshape(-1, self.width)

    def _close_block(self) -> None:
        cells = self._cells
        self._cells = []
        if not self.grid.is_text:
            if set(map(type, cells)) <= {float, int}:
                self._blocks.append(np.array(cells, dtype=float))
                return
            cells = list(map(cell_text, cells))
        text = pc.utf8_trim(pa.array(cells, pa.string()), SPACES)
        if any(pc.any(pc.ends_with(text, sign)).as_py() for sign in ")-"):
            text = pc.replace_substring_regex(text, _ACCOUNTANTS_NEGATIVE, r"-\1\2")
        column = NumberColumn(
            table=self.grid.name,
            heading="a cell",
            cells=pc.if_else(pc.equal(text, ""), None, text),
            rows=np.zeros(0, dtype=np.int64),
            notes=[],
            needed=np.zeros(len(cells), dtype=bool),  # which cells matter is known only later
        )
        has_marks = column.has_comma() or column.has_point()
        if has_marks and self.decimal is None:
            self.decimal = column.evidence()
        is_settled = self.decimal is not None or not has_marks
        self._blocks.append(self._values(column) if is_settled else column)

    def _values(self, column: NumberColumn) -> Floats:
        values = column.values(self.decimal, self._implied_mark)
        return np.where(column.percent, np.nan, values)

    def _implied_mark(self) -> str:
        if self.grid.decimal is None:
            raise InputError(
                f"{self.grid.name} has numbers such as 1.234 or 1,234, and none that shows which "
                'mark is the decimal one. Give it: decimal = "." or decimal = ",".'
            )
        return self.grid.decimal
