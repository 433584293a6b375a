"""A table's cells as a file holds them, before they are labels or numbers."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from firmsim.arrays import Bools, Ints
from firmsim.spelling import SPACES as SPACES

# Put before a float that a workbook or DataFrame stored as a number, so that 1.234 is never taken
# for a thousand by the decimal convention of the text around it.
STORED = "\u2060"
BATCH_ROWS = 2**16


@dataclass(frozen=True)
class RowBlock:
    """Some rows: each one's number as a spreadsheet would show it, and one array a column."""

    rows: Ints
    columns: list[Any]


@dataclass(frozen=True, kw_only=True)
class RawTable:
    """A header and the rows below it. Blank headers are empty strings."""

    name: str
    header: list[str]
    batches: Iterator[RowBlock]
    titles: tuple[str, ...] = ()  # the rows above the header that hold anything
    matrix: bool = False
    spare: bool = False  # whether the last column only catches cells beyond the header
    decimal: str | None = None  # the mark that the format implies, where 1.234 could be either
    value_labels: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)  # by column


def text_batch(rows: Iterable[int], records: list[list[str]], width: int) -> RowBlock:
    """Rows of text of any length, cut or padded to `width`."""
    columns = [
        pa.array([record[at] if at < len(record) else "" for record in records], pa.string())
        for at in range(width)
    ]
    return RowBlock(np.fromiter(rows, np.int64), columns)


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type))


def as_text(column: Any) -> Any:
    """Trimmed text, with nothing for a missing value. 36.0 becomes "36"."""
    if pa.types.is_floating(column.type):
        present = pc.if_else(pc.is_nan(column), None, column)
        whole = pc.and_(pc.equal(pc.floor(present), present), pc.less(pc.abs(present), 2.0**62))
        digits = pc.if_else(whole, present, None).cast(pa.int64()).cast(pa.string())
        column = pc.coalesce(digits, present.cast(pa.string()))
    return pc.utf8_trim(column.cast(pa.string()).fill_null(""), SPACES)


def as_mask(column: Any) -> Bools:
    return np.asarray(column.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)


def is_blank(column: Any) -> Bools:
    if is_text(column):
        return as_mask(pc.equal(column, ""))
    return as_mask(pc.is_null(column, nan_is_null=True))


def cell_text(value: object) -> str:
    """One Python value as text, exactly."""
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**62:
        return str(int(value))
    if isinstance(value, float) and np.isfinite(value):
        return STORED + str(value)
    return str(value)
