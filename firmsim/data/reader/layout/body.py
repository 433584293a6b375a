"""The rows of a table that are data: not blank, a repeated header, a comment or a footer."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from firmsim.arrays import Bools, Ints
from firmsim.data.reader import limits
from firmsim.data.reader.cells import (
    SPACES,
    STORED,
    RawTable,
    RowBlock,
    as_mask,
    as_text,
    is_blank,
    is_text,
)
from firmsim.data.reader.kinds import COUNTRY_COLUMNS, SECTOR_COLUMNS, Kind
from firmsim.data.reader.labels import is_sum
from firmsim.data.reader.messages import quoted
from firmsim.data.reader.units import is_unit
from firmsim.errors import InputError
from firmsim.messages import counted, listed

PIECE_BYTES = 2**24
_FOOTER_ROWS = 50
_NUMBER = re.compile(STORED + r"?[-+−$€£]?[\d.,][\d.,'\s]*([eE][-+]?\d+)?\s*[%$€£]?")
_CAPTION = re.compile(r"(data )?(sources?|notes?|quelle|fuente)\s*:", re.I)
_REMARK = re.compile(
    r"[:#©]|^[*(\[]|^[-=_`]{3}|^(notes?|sources?|end)\b|\d.*\s.*\s|(\S+\s+){5}", re.I
)


@dataclass(frozen=True)
class Body:
    """Whole columns, with each row's number in the file."""

    name: str
    header: list[str]
    rows: Ints
    columns: list[Any]

    def where(self, at: int) -> str:
        return f"{self.name}, row {self.rows[at]}"

    def keep(self, wanted: Bools) -> "Body":
        if wanted.all():
            return self
        mask = pa.array(wanted)
        columns = [column.filter(mask) for column in self.columns]
        return replace(self, rows=self.rows[wanted], columns=columns)

    def record(self, at: int) -> list[str]:
        return [as_text(column.slice(at, 1))[0].as_py() for column in self.columns]


def gather(cells: RawTable, positions: Mapping[str, int], notes: list[str]) -> Body:
    """Collect the rows that are not blank, stopping as soon as a limit is passed."""
    seen: dict[str, set[Any]] = {name: set() for name in COUNTRY_COLUMNS + SECTOR_COLUMNS}
    header = [heading.strip(SPACES) for heading in cells.header]
    parts = []
    count = 0
    size = 0
    for batch in cells.batches:
        for name in seen.keys() & positions.keys():
            seen[name].update(pc.unique(_decoded(batch.columns[positions[name]])).to_pylist())
        # Footers, padded and dropped labels still count here, so the exact check comes later.
        limits.check_labels(
            cells.name,
            regions=max(len(seen[name]) for name in COUNTRY_COLUMNS) // 2,
            sectors=max(len(seen[name]) for name in SECTOR_COLUMNS) // 2,
        )
        part = _without_blank_rows(cells.name, header, batch)
        parts.append(part)
        count += len(part.rows)
        size += sum(column.nbytes for column in part.columns)
        limits.check_cells(cells.name, count)
        limits.check_unpacked(cells.name, size)
    if not count:
        raise no_rows(cells.name)
    texts = {text for found in seen.values() for text in found if isinstance(text, str)}
    if padded := sorted(text for text in texts if text.strip(SPACES) not in ("", text)):
        notes.append(f"{cells.name}: trimmed the spaces around {quoted(padded, 3)}.")
    return _joined(parts)


def in_pieces(cells: RawTable) -> Iterator[tuple[Body, bool]]:
    """The rows that are not blank, a piece at a time, and whether the piece is the last.

    No piece is short, so that each has rows enough to show its decimal mark and its footer.
    """
    header = [heading.strip(SPACES) for heading in cells.header]
    ready: list[Body] = []
    parts: list[Body] = []
    count = 0
    size = 0
    for batch in cells.batches:
        part = _without_blank_rows(cells.name, header, batch)
        parts.append(part)
        count += len(part.rows)
        limits.check_cells(cells.name, count)
        size += sum(column.nbytes for column in part.columns)
        if size >= PIECE_BYTES:
            if ready:
                yield _joined(ready), False
            ready = parts
            parts = []
            size = 0
    if not count:
        raise no_rows(cells.name)
    yield _joined(ready + parts), True


def _without_blank_rows(name: str, header: list[str], block: RowBlock) -> Body:
    body = Body(name, header, block.rows, [_simplified(column) for column in block.columns])
    return body.keep(_filled_cells(body) > 0)


def _joined(parts: list[Body]) -> Body:
    columns = zip(*(part.columns for part in parts), strict=True)
    rows = np.concatenate([part.rows for part in parts])
    return replace(parts[0], rows=rows, columns=[pa.chunked_array(each) for each in columns])


def _filled_cells(body: Body) -> Ints:
    return np.asarray(sum(~is_blank(column) for column in body.columns))


def _decoded(column: Any) -> Any:
    if pa.types.is_nested(column.type):  # lists and records have no text of their own
        return pa.array([str(cell) for cell in column.to_pylist()], pa.string())
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def no_rows(name: str) -> InputError:
    return InputError(f"{name} has a header but no rows. Give a table with data.")


def _simplified(column: Any) -> Any:
    """Numbers, or else trimmed text."""
    column = _decoded(column)
    if pa.types.is_integer(column.type) or column.type in (pa.float32(), pa.float64()):
        return column
    if pa.types.is_boolean(column.type):
        return column.cast(pa.int8())
    try:
        return as_text(column)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # geometries, raw bytes
        return pa.array([str(cell) for cell in column.to_pylist()], pa.string())


def data_rows(
    body: Body,
    kind: Kind,
    positions: Mapping[str, int],
    notes: list[str],
    *,
    header: list[str] | None = None,
    last: bool = True,
) -> Body:
    """`header` is that of the first piece, if this is a later one. Only the `last` has a footer."""
    labels = [positions[name] for name in kind.labels if name in positions]
    numbers = [positions[name] for name in kind.numbers if name in positions]
    body = _without_padding(body, notes)
    body = _with_units(body, labels, notes) if header is None else replace(body, header=header)
    if not last:
        return body
    start = len(body.rows)
    earliest = max(1, len(body.rows) - _FOOTER_ROWS)
    while start > earliest and _is_footer(body, start - 1, labels, numbers):
        start -= 1
    if start < len(body.rows):
        texts = (" ".join(filter(None, body.record(at))) for at in range(start, len(body.rows)))
        notes.append(f"{body.where(start)}: skipped the footer {quoted(texts, 3)}.")
    return body.keep(np.arange(len(body.rows)) < start)


def _without_padding(body: Body, notes: list[str]) -> Body:
    repeated = np.ones(len(body.rows), dtype=bool)
    for heading, column in zip(body.header, body.columns, strict=True):
        if repeated.any():
            repeated &= as_mask(pc.equal(column, heading)) if is_text(column) else False
    first = body.columns[0]
    comment = as_mask(pc.starts_with(first, "#")) if is_text(first) else np.zeros_like(repeated)
    if comment.any():
        comment = comment & (_filled_cells(body) == 1)
    for what, found in (("repeated header", repeated), ("comment", comment)):
        if found.any():
            where = listed(body.rows[found][:9], 8)
            notes.append(f"{body.name}: skipped {counted(found.sum(), what)} (row {where}).")
    if not (wanted := ~repeated & ~comment).any():
        raise no_rows(body.name)
    return body.keep(wanted)


def _with_units(body: Body, labels: list[int], notes: list[str]) -> Body:
    """A row of units below the header joins it, since "%" changes what the numbers mean."""
    units = body.record(0)
    labelled = not labels or any(units[at] for at in labels)
    numbers = [cell for cell in units if _NUMBER.fullmatch(cell) and not cell.startswith("000")]
    if len(body.rows) == 1 or labelled or numbers:
        return body
    notes.append(f"{body.where(0)}: read {quoted(filter(None, units))} as units.")
    pairs = zip(body.header, units, strict=True)
    header = [f"{heading} ({unit})" if is_unit(unit) else heading for heading, unit in pairs]
    return replace(body, header=header).keep(np.arange(len(body.rows)) > 0)


def _is_footer(body: Body, at: int, labels: list[int], numbers: list[int]) -> bool:
    """A remark or a grand total. A data row that is merely incomplete is left to be refused."""
    record = body.record(at)
    lead_at = next(place for place, text in enumerate(record) if text)
    lead = record[lead_at]
    labelled = [place for place in labels if record[place]]
    if _CAPTION.match(lead) or (is_sum(lead) and len(labelled) <= 1):
        return True
    if any(_NUMBER.fullmatch(record[place]) for place in numbers):
        return False
    if not numbers and len(labelled) == len(labels) and sum(map(bool, record)) > 1:
        return False
    for place in {lead_at, *labelled}:
        above = as_text(body.columns[place].slice(0, at))
        if pc.any(pc.equal(above, record[place])).as_py():
            return False  # a label of the table's own
    set_apart = body.rows[at] > body.rows[at - 1] + 1
    words = " " in lead and len(labelled) <= 1 < len(labels)
    return bool(set_apart or words or _REMARK.search(lead))
