"""A table as the page shows it: rounded, cut to length, and without columns that say nothing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmsim.notebook import ShownColumn

MOST_ROWS = 250


@dataclass(frozen=True)
class Listing:
    """A table with the words that go around it. `file` holds all of its data."""

    title: str
    caption: str
    table: pd.DataFrame
    file: str
    formats: Mapping[str, str] = field(default_factory=dict)  # by column, such as ".6g"

    @property
    def hidden_rows(self) -> int:
        return max(len(self.table) - MOST_ROWS, 0)

    def columns(self, rows: Sequence[int] = range(MOST_ROWS)) -> list[ShownColumn]:
        """These rows of each column that has something in them."""
        shown = self.table.iloc[[row for row in rows if row < len(self.table)]]
        columns = [
            ShownColumn(str(name), cells.dtype.kind in "fiu", _cells(cells, self.formats.get(name)))
            for name, cells in shown.items()
        ]
        return [column for column in columns if any(column.cells)]

    def shown(self, rows: Sequence[int] = range(MOST_ROWS)) -> tuple[list[ShownColumn], str]:
        """`columns` without those that are constant, and a sentence that gives their values."""
        columns = self.columns(rows)
        constant = [column for column in columns if self._is_constant(column)]
        if all(column in constant for column in columns if column.numeric):
            constant = [column for column in constant if not column.numeric]  # keep some numbers
        if len(constant) == len(columns):
            constant = []
        varying = [column for column in columns if column not in constant]
        return _with_short_errors(varying), _said_once(constant)

    def _is_constant(self, column: ShownColumn) -> bool:
        """As printed, and in the rows that are not shown too."""
        if len(self.table) < 2 or len(set(column.cells)) > 1:
            return False
        distinct = self.table[column.heading].drop_duplicates()
        return len(set(_cells(distinct, self.formats.get(column.heading)))) == 1


def _said_once(constant: Sequence[ShownColumn]) -> str:
    by_value: dict[str, list[str]] = {}
    for column in constant:
        by_value.setdefault(column.cells[0], []).append(column.heading)
    clauses = []
    for value, (*others, last) in by_value.items():
        subject = f"{', '.join(others)} and {last} are" if others else f"{last} is"
        clauses.append(f"{subject} {value.rstrip('.')}")
    return f"In every row, {'; '.join(clauses)}." if clauses else ""


def _with_short_errors(columns: Sequence[ShownColumn]) -> list[ShownColumn]:
    """A standard error that stands beside its number needs no long heading."""
    before = ["", *(column.heading for column in columns)]
    return [
        column._replace(heading="s.e.") if column.heading == f"{previous}_std_error" else column
        for previous, column in zip(before, columns, strict=False)
    ]


def number(value: float, digits: int = 4) -> str:
    """About `digits` significant figures, without an exponent where that is easy to read."""
    if math.isnan(value):
        return ""
    if value == 0 or math.isinf(value):
        text = f"{value + 0.0:g}"
    elif not 1e-4 <= abs(value) < 1e12:
        text = f"{value:.{max(digits - 2, 1)}e}"
    else:
        magnitude = math.floor(math.log10(abs(value)))
        decimals = max(digits - 1 - magnitude, 0)
        text = f"{value:,.{decimals}f}"
    return text.replace("-", "−")


def _cells(column: pd.Series, spec: str | None) -> list[str]:
    if spec is not None:
        return ["" if pd.isna(x) else format(x, spec).replace("-", "−") for x in column]
    if column.dtype.kind == "f":
        values = column.to_numpy(float, na_value=np.nan)
        finite = values[np.isfinite(values)]
        if np.all(finite == np.round(finite)):
            return [number(value, 1) if abs(value) < 1e12 else number(value) for value in values]
        if str(column.name).endswith("std_error"):
            return [number(value, 2) for value in values]
        if np.all(np.abs(finite - 1) < 0.5):  # changes over the baseline, read beside 1
            return ["" if math.isnan(value) else f"{value:.5f}" for value in values]
        return [number(value) for value in values]
    return [_text(value) for value in column]


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return "" if pd.isna(value) else str(value)
