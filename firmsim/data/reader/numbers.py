"""Numbers from text, in either decimal convention. One that could be read two ways is refused."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from firmsim.arrays import Bools, Floats, Ints
from firmsim.data.reader.cells import STORED, as_mask, is_text
from firmsim.errors import InputError

_MISSING = ["", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "<na>", "-", "–", "—", ":"]
_MISSING += [".", "..", "..."]
_GAPS = " '’\xa0\u2009\u202f"  # thousands separators that are never decimal marks
_CURRENCY = r"(US\$|[$€£¥])"
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    group = f"[{_OTHER_MARK[mark]}{_GAPS}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"  # last: lakhs
    return rf"^[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"


def _matches(text: Any, pattern: str) -> Bools:
    return as_mask(pc.match_substring_regex(text, pattern))


def _floats(column: Any) -> Floats:
    return np.array(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


@dataclass(frozen=True)
class NumberColumn:
    """One column that should hold numbers."""

    table: str
    heading: str
    cells: Any
    rows: Ints
    notes: list[str]
    needed: Bools  # the rows in which text that is no number is a fault

    @cached_property
    def _plain(self) -> Floats | None:
        """The values if they need no interpretation, which is the usual and the fast case."""
        if self.cells.type == pa.float32():  # 0.05, not 0.05000000075
            return _floats(self.cells.cast(pa.string()))
        try:
            _floats(self.cells.slice(0, 100))  # failing on a whole column is slow
            return _floats(self.cells)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return None

    @cached_property
    def _text(self) -> Any:
        return pc.utf8_ltrim(self.cells, STORED)

    @cached_property
    def _stored(self) -> Bools:
        return as_mask(pc.starts_with(self.cells, STORED))

    @cached_property
    def missing(self) -> Bools:
        return as_mask(pc.is_in(pc.utf8_lower(self._text), pa.array(_MISSING)))

    @cached_property
    def percent(self) -> Bools:
        if self._plain is not None or not self._has("%"):
            return np.zeros(len(self.cells), dtype=bool)
        return as_mask(pc.ends_with(self._text, "%"))

    @cached_property
    def _bare(self) -> Any:
        """The text without a percent or currency sign."""
        if self._plain is not None:
            return self._text
        signs = rf"[\s{_GAPS}]*(%|{_CURRENCY})$|^{_CURRENCY}[\s{_GAPS}]*"
        return pc.replace_substring(pc.replace_substring_regex(self._text, signs, ""), "−", "-")

    @cached_property
    def _valid(self) -> dict[str, Bools]:
        return {mark: _matches(self._bare, _pattern(mark)) | self._stored for mark in ".,"}

    @cached_property
    def _marked(self) -> Bools:
        return _matches(self._bare, "[.,]") & ~self._stored

    def where(self, at: int) -> str:
        return f"{self.table}, row {self.rows[at]}"

    def is_numeric(self) -> bool:
        """Whether most of what is in the column is numbers."""
        if self._plain is not None:
            return True
        numbers = (self._valid["."] | self._valid[","]).sum()
        filled = (~self.missing).sum()
        return bool(2 * numbers > filled)

    def evidence(self) -> str | None:
        """The decimal mark that more of the cells need, if any do."""
        if not is_text(self.cells):
            return None
        with_point = self._valid["."].sum()
        with_comma = self._valid[","].sum()
        if with_point == with_comma:
            return None
        return "," if with_comma > with_point else "."

    def values(self, stated: str | None, fallback: Callable[[], str | None]) -> Floats:
        """The numbers, with NaN for an empty cell and 0.05 for 5%."""
        if self._plain is not None and not (is_text(self.cells) and self._has(".")):
            return self._plain
        mark = stated or replace(self, cells=self.cells.slice(0, 1000)).evidence()
        values = self._unadorned(mark) if mark else None
        if values is None:
            mark = stated or self.evidence() or self._break_tie(fallback)
            values = self._interpreted(mark, stated)
        if mark == "," and (self._has(",") or self._marked.any()):
            self.notes.append(f"{self.table}: {self.heading} was read with a decimal comma.")
        return values

    def _has(self, sign: str) -> bool:
        first_rows = self.cells.slice(0, 100)  # which usually settle it
        parts = (first_rows, self.cells)
        return any(pc.any(pc.match_substring(part, sign)).as_py() for part in parts)

    def _unadorned(self, mark: str) -> Floats | None:
        """The values, if no cell has a thousands separator, a sign or a gap."""
        if mark == ".":
            return self._plain
        if self._has("."):
            return None
        return replace(self, cells=pc.replace_substring(self.cells, ",", "."))._plain

    def _interpreted(self, mark: str, stated: str | None) -> Floats:
        self._refuse_invalid(mark, stated)
        ungrouped = pc.replace_substring_regex(self._bare, f"[{_OTHER_MARK[mark]}{_GAPS}]", "")
        with_point = pc.replace_substring(ungrouped, mark, ".")
        text = pc.if_else(pa.array(self._stored), self._bare, with_point)
        no_number = self.missing | ~self._valid[mark]
        values = _floats(pc.if_else(pa.array(no_number), None, text))
        values[self.percent] = from_percent(values[self.percent])
        self._refuse_mixed_percent(values)
        self._refuse_mixed_currency()
        return values

    def _break_tie(self, fallback: Callable[[], str | None]) -> str:
        either = self._valid["."] & self._valid[","] & self._marked
        if not either.any():
            return "."
        if mark := fallback():
            return mark
        at = int(either.argmax())
        text = self._bare[at].as_py()
        raise InputError(
            f"{self.where(at)}: {self.heading} is {text!r}, which could be "
            f"{text.replace(',', '.')} or {text.replace(',', '').replace('.', '')}, and no other "
            'number settles it. Give the decimal mark: decimal = "." or decimal = ",".'
        )

    def currency_sign(self) -> str | None:
        if self._plain is not None:
            return None
        signed = (sign for sign in "$€£¥" if (self._with(sign) & self.needed).any())
        return next(signed, None)

    def _with(self, sign: str) -> Bools:
        return as_mask(pc.match_substring(self._text, sign))

    def has_point(self) -> bool:
        return self._has(".")

    def has_comma(self) -> bool:
        return self._has(",")

    def _refuse_invalid(self, mark: str, stated: str | None) -> None:
        invalid = ~(self._valid[mark] | self.missing) & self.needed
        if not invalid.any():
            return
        at = int(invalid.argmax())
        start = f"{self.where(at)}: {self.heading} is {self._text[at].as_py()[:60]!r}"
        if not self._valid[_OTHER_MARK[mark]][at]:
            raise InputError(f"{start}, which is not a number. Correct it or delete the row.")
        if not stated:
            raise InputError(
                f"{start}, but the other rows have the decimal mark {mark!r}. Use one convention "
                "throughout."
            )
        raise InputError(
            f"{start}, but decimal is set to {mark!r}. Use one convention throughout, or if this "
            f'table has the other, set decimal = "{_OTHER_MARK[mark]}" in its place.'
        )

    def _refuse_mixed_percent(self, values: Floats) -> None:
        bare = ~self.percent & (np.abs(values) > 0) & self.needed
        if self.percent.any() and bare.any():
            at = int(bare.argmax())
            raise InputError(
                f"{self.where(at)}: {self.heading} is {self._text[at].as_py()!r}, but other rows "
                "have a percent sign. Put the sign on every number or on none."
            )

    def _refuse_mixed_currency(self) -> None:
        signed = {sign: self._with(sign) & self.needed for sign in "$€£¥"}
        used = sorted((int(rows.argmax()), sign) for sign, rows in signed.items() if rows.any())
        if len(used) > 1:
            _, first_sign = used[0]
            at, other_sign = used[1]
            raise InputError(
                f"{self.where(at)}: {self.heading} is in {other_sign}, but other rows are in "
                f"{first_sign}. Convert them to one currency."
            )


def from_percent(values: Floats) -> Floats:
    """Shift the decimal point, so that 4.1% is the same float as 0.041, which 4.1/100 is not."""
    text = pa.array(values).cast(pa.string())
    plain = pc.match_substring_regex(text, r"^[-\d.]+$")
    shifted = _floats(pc.if_else(plain, pc.binary_join_element_wise(text, "e-2", ""), None))
    return np.where(as_mask(plain), shifted, values / 100)


def times(values: Floats, factor: float) -> Floats:
    """Divide by 1000 for a factor of 0.001, which a float cannot hold, so that 860 stays whole."""
    inverse = round(1 / factor)
    if factor < 1 and abs(inverse * factor - 1) < 1e-15:
        return values / inverse
    return values * factor
