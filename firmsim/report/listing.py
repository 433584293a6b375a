"""A table as the page shows it: rounded, cut to length, and without its empty columns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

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

    def columns(self) -> list[tuple[str, bool, list[str]]]:
        """Each column's heading, whether it is numeric, and its cells."""
        shown = self.table.head(MOST_ROWS)
        columns = [
            (str(name), cells.dtype.kind in "fiu", _cells(cells, self.formats.get(name)))
            for name, cells in shown.items()
        ]
        return [(heading, numeric, cells) for heading, numeric, cells in columns if any(cells)]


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
        if np.all(np.abs(finite - 1) < 0.5):  # changes over the baseline, read beside 1
            return ["" if math.isnan(value) else f"{value:.5f}" for value in values]
        return [number(value) for value in values]
    return [_text(value) for value in column]


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return "" if pd.isna(value) else str(value)
