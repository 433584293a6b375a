"""The rows of a table that are data: not blank, a repeated header, a comment or a footer."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from firmsim.arrays import Bools, Ints
from firmsim.data import limits
from firmsim.data.cells import SPACES, Cells, as_mask, as_text, is_blank, is_text
from firmsim.data.kinds import COUNTRY_COLUMNS, SECTOR_COLUMNS, Kind
from firmsim.data.labels import is_total
from firmsim.data.messages import counted, listed, quoted
from firmsim.errors import InputError

_FOOTER_ROWS = 50
_NUMBER = re.compile(r"[-+−$€£]?[\d.,][\d.,'\s]*([eE][-+]?\d+)?\s*[%$€£]?")
_REMARK = re.compile(
    r"[:#©]|^[*(\[]|^[-=_]{3}|^(notes?|sources?|end)\b|\d.*\s.*\s|(\S+\s+){5}", re.I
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


def gather(cells: Cells, positions: Mapping[str, int]) -> Body:
    """Collect the batches, stopping as soon as a limit is passed."""
    seen: dict[str, set[Any]] = {name: set() for name in COUNTRY_COLUMNS + SECTOR_COLUMNS}
    rows, parts, count, size = [], [], 0, 0
    for batch in cells.batches:
        columns = [_simplified(column) for column in batch.columns]
        for name in seen.keys() & positions.keys():
            seen[name].update(pc.unique(columns[positions[name]]).to_pylist())
        # Footers and dropped labels still count here, so the exact check comes later.
        limits.check_labels(
            cells.name,
            regions=max(len(seen[name]) for name in COUNTRY_COLUMNS) - 2 * _FOOTER_ROWS,
            sectors=max(len(seen[name]) for name in SECTOR_COLUMNS) - 2 * _FOOTER_ROWS,
        )
        count, size = count + len(batch.rows), size + sum(column.nbytes for column in columns)
        limits.check_cells(cells.name, count)
        limits.check_unpacked(cells.name, size)
        rows.append(batch.rows)
        parts.append(columns)
    if not count:
        raise no_rows(cells.name)
    header = [heading.strip(SPACES) for heading in cells.header]
    whole = [pa.chunked_array(pieces) for pieces in zip(*parts, strict=True)]
    return Body(cells.name, header, np.concatenate(rows), whole)


def no_rows(name: str) -> InputError:
    return InputError(f"{name} has a header but no rows. Give a table with data.")


def _simplified(column: Any) -> Any:
    """Numbers, or else trimmed text."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_integer(column.type) or column.type in (pa.float32(), pa.float64()):
        return column
    if pa.types.is_boolean(column.type):
        return column.cast(pa.int8())
    try:
        return as_text(column)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, geometries, raw bytes
        return pa.array([str(cell) for cell in column.to_pylist()], pa.string())


def data_rows(body: Body, kind: Kind, positions: Mapping[str, int], notes: list[str]) -> Body:
    body = _without_padding(body, notes)
    labels = [positions[name] for name in kind.labels if name in positions]
    numbers = [positions[name] for name in kind.numbers if name in positions]
    start = len(body.rows)
    while start > max(1, len(body.rows) - _FOOTER_ROWS) and _is_footer(
        body, start - 1, labels, numbers
    ):
        start -= 1
    if start < len(body.rows):
        texts = (" ".join(filter(None, body.record(at))) for at in range(start, len(body.rows)))
        notes.append(f"{body.where(start)}: skipped the footer {quoted(texts, 3)}.")
    return body.keep(np.arange(len(body.rows)) < start)


def _without_padding(body: Body, notes: list[str]) -> Body:
    blanks = [is_blank(column) for column in body.columns]
    filled = len(blanks) - np.sum(blanks, axis=0, dtype=np.int32)
    repeated = np.ones(len(body.rows), dtype=bool)
    for heading, column in zip(body.header, body.columns, strict=True):
        if repeated.any():
            repeated &= as_mask(pc.equal(column, heading)) if is_text(column) else False
    first = body.columns[0]
    comment = (filled == 1) & (is_text(first) and as_mask(pc.starts_with(first, "#")))
    for what, found in (("repeated header", repeated), ("comment", comment)):
        if found.any():
            where = listed(body.rows[found][:9], 8)
            notes.append(f"{body.name}: skipped {counted(found.sum(), what)} (row {where}).")
    if not (wanted := (filled > 0) & ~repeated & ~comment).any():
        raise no_rows(body.name)
    return body.keep(wanted)


def _is_footer(body: Body, at: int, labels: list[int], numbers: list[int]) -> bool:
    """A remark or a grand total. A data row that is merely incomplete is left to be refused."""
    record = body.record(at)
    lead_at, lead = next((place, text) for place, text in enumerate(record) if text)
    labelled = [record[place] for place in labels if record[place]]
    if is_total(lead) and len(labelled) <= 1 < len(labels):
        return True
    has_numbers = any(_NUMBER.fullmatch(record[place]) for place in numbers)
    if len(labelled) == len(labels) and (has_numbers or (not numbers and all(record[:2]))):
        return False
    above = as_text(body.columns[lead_at].slice(0, at))
    if pc.any(pc.equal(above, lead)).as_py():
        return False
    set_apart = body.rows[at] > body.rows[at - 1] + 1
    words = " " in lead and len(labels) > 1 and len(labelled) <= 1
    return bool(set_apart or words or _REMARK.search(lead)) and not has_numbers
