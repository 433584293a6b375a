"""A matrix of numbers with the same labels down the side and along the top, in any number of
levels. Either side may have further labels of its own.
"""

import itertools
import re
from collections.abc import Iterator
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
    start = [_label(head[row], at) for at in range(min(len(head[row]), 2 * _MOST_LABEL_COLUMNS))]
    numeric = [at for at, text in enumerate(start) if _NUMBER.fullmatch(text)]
    if len(numeric) < 2:
        return None
    # Labels are the cells up to the last text before the numbers, and perhaps numeric codes too.
    first_run = next((at for at in numeric if {at + 1, at + 2} <= set(numeric)), numeric[0])
    filled = [at for at in range(min(len(start), _MOST_LABEL_COLUMNS)) if start[at]]
    best: dict[int, int] = {}
    best_column = 0
    for column in _columns_headed(head[:row], {start[at] for at in filled[:3]}):
        levels = _levels(start, filled, first_run, [_label(above, column) for above in head[:row]])
        if len(levels) > len(best):
            best = levels
            best_column = column
    if not best:
        return None
    column = max(first_run, max(best) + 1)
    headings_are_short = best_column < column and len(head[row]) == len(head[row - 1]) + column
    if best_column < column and not headings_are_short:
        return None
    return _Corner(
        row=row,
        column=column,
        heading_rows=tuple(best.values()),
        label_columns=tuple(best),
        shift=column if headings_are_short else 0,
    )


def _columns_headed(above: list[Cells], texts: set[str]) -> list[int]:
    found = {at for row in above for at in range(len(row)) if _label(row, at) in texts}
    return sorted(found)


def _levels(
    start: list[str], filled: list[int], first_run: int, above: list[str]
) -> dict[int, int]:
    """For each column of labels, the row of headings that has the same text."""
    levels: dict[int, int] = {}
    for at in filled:
        free = [row for row, text in enumerate(above) if row not in levels.values()]
        row = next((row for row in free if above[row] == start[at]), None)
        if row is not None:
            levels[at] = row
        elif at >= first_run:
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
        values = np.empty(sum(map(_size, self._blocks)))
        done = 0
        for block in self._taken_blocks():
            values[done : done + block.size] = block
            done += block.size
        return values.reshape(-1, self.width)

    def _taken_blocks(self) -> Iterator[Floats]:
        """Each is let go once it has been copied, so the matrix is never held twice."""
        self._blocks.reverse()
        while self._blocks:
            block = self._blocks.pop()
            yield self._values(block) if isinstance(block, NumberColumn) else block

    def _close_block(self) -> None:
        cells = self._cells
        self._cells = []
        if not self.grid.is_text:
            if set(map(type, cells)) <= {float, int}:
                self._blocks.append(np.array(cells, dtype=float))
                return
            cells = list(map(cell_text, cells))
        text = pc.utf8_trim(pa.array(cells, pa.string()), SPACES)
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


def _size(block: Floats | NumberColumn) -> int:
    return len(block.cells) if isinstance(block, NumberColumn) else block.size
