"""Each column of a table's body as labels or numbers."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from firmsim.arrays import Bools, Floats
from firmsim.data.reader import labels
from firmsim.data.reader.cells import SPACES, as_mask, as_text, is_blank
from firmsim.data.reader.layout.body import Body
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.numbers import NumberColumn
from firmsim.errors import InputError

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_YEAR = re.compile(r"([0-9]{1,4})([.,]0+|-\d\d-\d\d.*)?")  # 2017, 2017.0 or a date


def label_column(
    body: Body, at: int, value_labels: Mapping[Any, str], notes: list[str]
) -> pd.Categorical:
    """Labels, with "" for an empty cell."""
    encoded = pc.dictionary_encode(body.columns[at], null_encoding="encode").combine_chunks()
    texts = as_text(encoded.dictionary).to_pylist()
    if value_labels:
        texts = _labelled(body, at, encoded.dictionary.to_pylist(), texts, value_labels, notes)
    codes, names = pd.factorize(np.array([labels.clean(text) for text in texts], dtype=object))
    column = pd.Categorical.from_codes(codes[encoded.indices.to_numpy()], names)
    label = next(filter(_CONTROL.search, names), None)
    if label is not None:
        raise InputError(
            f"{body.where(int(np.argmax(column == label)))}: {body.header[at]} is "
            f"{quoted([label])}, which holds a control character. Remove it, or check the encoding."
        )
    return column


def _labelled(
    body: Body,
    at: int,
    codes: list[Any],
    texts: list[str],
    value_labels: Mapping[Any, str],
    notes: list[str],
) -> list[str]:
    pairs = zip(codes, texts, strict=True)
    named = [value_labels.get(code, text).strip(SPACES) for code, text in pairs]
    names = pd.Series(named)
    shared = names[names.duplicated()].unique()
    if len(shared):
        caveat(
            notes,
            f"{body.name}: several codes of {body.header[at]} have the same value label and were "
            f"read as one: {quoted(shared)}. If they differ, give each its own label.",
        )
    return named


def year_column(body: Body, at: int) -> Any:
    years = label_column(body, at, {}, [])
    found = map(_YEAR.fullmatch, years.categories)
    values = np.array([float(year[1]) if year else np.nan for year in found])[years.codes]
    if np.isnan(values).any():
        first = int(np.isnan(values).argmax())
        raise InputError(
            f"{body.where(first)}: {body.header[at]} is {years[first]!r}, which is not a year. "
            "Write it as in 2017, or ignore the column with columns = { year = false }."
        )
    return values.astype(np.int64)


class Numbers:
    """The number columns of one table, which help to settle each other's decimal mark."""

    def __init__(
        self,
        body: Body,
        places: list[int],
        *,
        stated: str | None,
        usual: str | None,
        needed: Bools,
        notes: list[str],
    ) -> None:
        self._stated = stated
        self._usual = usual
        self.columns = {
            at: NumberColumn(body.name, body.header[at], body.columns[at], body.rows, notes, needed)
            for at in places
        }

    def values(self, at: int) -> Floats:
        column = self.columns[at]

        def fallback() -> str | None:
            marks = {other.evidence() for other in self.columns.values()} - {None}
            if len(marks) == 1:
                return marks.pop()
            # A format may imply that 1.234 has a decimal point, but none settles 1,234.
            return None if column.has_comma() else self._usual

        return column.values(self._stated, fallback)


def other_column(body: Body, at: int, numbers: Numbers) -> Any:
    """A column that the kind does not name: numbers if it is mostly numbers, or else text."""
    if numbers.columns[at].is_numeric():
        return numbers.values(at)
    text = body.columns[at]
    truth = pc.index_in(pc.utf8_lower(text), pa.array(["false", "true"]))
    if truth.null_count == is_blank(text).sum():
        return truth.cast(pa.float64()).to_numpy()
    cells = pd.Series(text.to_numpy(), dtype=object)
    return cells.where(~numbers.columns[at].missing, None).array


def refuse_spill(body: Body) -> None:
    """Cells past the header, or digits just past the last heading, come from a split cell."""
    after = 1 + max(at for at, heading in enumerate(body.header) if heading)
    spilt = ~is_blank(body.columns[-1])
    first_characters = pc.utf8_slice_codeunits(body.columns[after], 0, 1)
    spilt |= as_mask(pc.ascii_is_decimal(first_characters))
    if spilt.any():
        at = int(spilt.argmax())
        raise InputError(
            f"{body.where(at)} has more cells than the header: "
            f"{quoted(filter(None, body.record(at)))}. Put quotation marks around a number or "
            "label that holds the delimiter, or give every column a heading."
        )
