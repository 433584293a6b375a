"""The unit of a table's money, where a title or a column gives it and the heading does not.

A title is free text, so a unit is taken from it only where it can mean nothing else.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from firmsim.arrays import Bools
from firmsim.data.reader.cells import as_text
from firmsim.data.reader.layout.header import fold
from firmsim.data.reader.layout.pieces import Piece
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.tidy import Table
from firmsim.data.reader.units import Unit, unit_alone, unit_in
from firmsim.errors import InputError

_CURRENCY_HEADINGS = ("currency", "currencycode", "currencyname", "curr", "ccy")
_UNIT_HEADINGS = ("unit", "units", "unitofmeasure", "unitmeasure", "valueunit")
# Such a column is not read, but beside it a currency need not be in ones.
_MULTIPLE_HEADINGS = ("powercode", "unitmult", "unitmultiplier", "multiplier", "scale")
_CLAUSE_BREAK = re.compile(r"[;:()\[\]]|,(?!000)|\s[-–—]\s|\.\s+(?=[A-Z][a-z])|\s(?=[Ii]n\s)")
_MOST_CLAUSES = 20  # of one title; a longer one is prose


@dataclass
class StatedUnits:
    """Follows one table through its pieces, whose rows must agree."""

    _in_rows: dict[Unit | str, str] = field(default_factory=dict)  # each unit, as a cell spells it
    _unclear: dict[str, None] = field(default_factory=dict)  # cells with money and other words

    def completed(self, table: Table, heading: str, piece: Piece, needed: Bools) -> Table:
        """The table, with what its unit lacks. `heading` is that of its column of money."""
        unit = table.unit
        places = _places(piece, (*_CURRENCY_HEADINGS, *_UNIT_HEADINGS))
        # Beside a heading with a currency, such a column gives that of the invoice.
        if unit_in(heading).currency is None:
            for at in places:
                self._collect(piece, at, needed)
            if in_rows := self._one_unit(table):
                unit = _merged(table, unit, in_rows, "its rows")

        titles = piece.cells.titles
        in_title = _title_unit(titles, _other_headings(piece))
        if in_title is None:
            return _with_doubt(replace(table, unit=unit), [*titles, *self._unclear])
        may_have_multiple = (
            bool(unit_in(heading))
            or re.search(r"[(\[]", heading) is not None
            or bool(_places(piece, _MULTIPLE_HEADINGS))
        )
        if in_title.multiple is None and unit.multiple is None and not may_have_multiple:
            in_title = replace(in_title, multiple=1.0)
        return replace(table, unit=_merged(table, unit, in_title, "its title"))

    def _collect(self, piece: Piece, at: int, needed: Bools) -> None:
        cells = piece.body.columns[at].filter(pa.array(needed))
        texts = list(filter(None, as_text(pc.unique(cells)).to_pylist()))
        units = [unit_alone(text) for text in texts]
        for text, unit in zip(texts, units, strict=True):
            if unit is None and unit_in(text).currency:
                self._unclear[text] = None
        of_currencies = fold(piece.body.header[at]) in _CURRENCY_HEADINGS
        if not (of_currencies or any(units)):
            return  # the unit of a quantity
        for text, unit in zip(texts, units, strict=True):
            self._in_rows.setdefault(unit or text.upper(), text)

    def _one_unit(self, table: Table) -> Unit | None:
        """The unit of every row so far, if they have one that is known."""
        units = [unit for unit in self._in_rows if isinstance(unit, Unit)]
        multiples = {unit.multiple for unit in units}
        one_currency = all(one.same_currency(other) for one in units for other in units)
        all_known = len(units) == len(self._in_rows)
        if all_known and one_currency and len(multiples) == 1:
            return units[0]
        if len(self._in_rows) < 2:
            return None
        message = (
            f"{table.name} has rows in {quoted(self._in_rows.values(), 5)}. Convert them to one "
            f"unit. If that is done already, say so with scale.{table.kind.name} = 1."
        )
        may_be_of_invoices = "importer" in table and len(multiples) <= 1
        if not may_be_of_invoices:
            raise InputError(message)
        if message not in table.notes:
            caveat(table.notes, message)
        return None


def _places(piece: Piece, headings: Sequence[str]) -> list[int]:
    ours = piece.positions.values()
    header = piece.body.header
    return [at for at, text in enumerate(header) if fold(text) in headings and at not in ours]


def _other_headings(piece: Piece) -> list[str]:
    """Those of the columns that we do not read, of which a title might speak."""
    about_units = _places(piece, (*_CURRENCY_HEADINGS, *_UNIT_HEADINGS, *_MULTIPLE_HEADINGS))
    known = {*piece.positions.values(), *about_units}
    return [text for at, text in enumerate(piece.body.header) if text and at not in known]


def _title_unit(titles: Sequence[str], other_headings: Sequence[str]) -> Unit | None:
    """The one unit that the titles give, if they speak of no other money and no other column."""
    for at, title in enumerate(titles):
        if not unit_in(title).currency:
            continue
        if any(_mentions(title, heading) for heading in other_headings):
            return None
        for unit, rest_of_title in _unit_phrases(title):
            rest = unit_in("; ".join([*titles[:at], rest_of_title, *titles[at + 1 :]]))
            other_currency = rest.currency is not None and not rest.same_currency(unit)
            other_multiple = rest.multiple not in (None, 1)
            if not (other_currency or other_multiple or unit_in(title).not_money):
                return replace(unit, prices=unit.prices or _prices(titles))
    return None


def _unit_phrases(title: str) -> Iterator[tuple[Unit, str]]:
    """Each run of clauses that is a unit and nothing else, longest first, with the other text."""
    breaks = list(_CLAUSE_BREAK.finditer(title))
    if len(breaks) > _MOST_CLAUSES:
        return
    starts = [0, *(found.end() for found in breaks)]
    ends = [*(found.start() for found in breaks), len(title)]
    spans = [(start, end) for start, end in itertools.product(starts, ends) if start < end]
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        unit = unit_alone(title[start:end])
        if unit is None:
            continue
        after = title[end:].strip()
        # What follows a bare currency may be its multiple, in a language that we do not know.
        if unit.multiple is not None or after[:1] in ("", ")", "]"):
            yield unit, f"{title[:start]}; {after}"


def _prices(titles: Sequence[str]) -> str | None:
    found = re.search(r"\b(constant|current)( \d{4})? prices", " ".join(titles).casefold())
    return found[1] if found else None


def _mentions(title: str, heading: str) -> bool:
    return re.search(rf"(?<!\w){re.escape(heading)}(?!\w)", title, re.IGNORECASE) is not None


def _merged(table: Table, unit: Unit, stated: Unit, where: str) -> Unit:
    """`unit`, with what it lacks from `stated`. Where they disagree, `unit` stands."""
    other_currency = unit.currency is not None and not unit.same_currency(stated)
    both_multiples = unit.multiple is not None and stated.multiple is not None
    if other_currency or (both_multiples and unit.multiple != stated.multiple):
        message = (
            f"{table.name} was read in {unit}, but by {where} it is in {stated}. If that is "
            "right, put it in the column's heading."
        )
        if message not in table.notes:
            caveat(table.notes, message)
        return unit
    merged = replace(
        unit,
        multiple=unit.multiple or stated.multiple,
        currency=unit.currency or stated.currency,
        prices=unit.prices or stated.prices,
    )
    if merged != unit:
        table.notes.append(f"{table.name}: by {where}, it is in {stated}.")
    return merged


def _with_doubt(table: Table, texts: Sequence[str]) -> Table:
    """A multiple that was seen in a text, and not taken, matters once tables are compared."""
    if table.unit.multiple is not None:
        return table
    with_multiple = [text for text in texts if unit_in(text).multiple not in (None, 1)]
    if not with_multiple:
        return table
    doubt = (
        f"{table.name}: no unit was taken from {quoted(with_multiple, 1)}. If it gives "
        "the unit of the table's money, put that in the column's heading, as in (1000 USD)."
    )
    return replace(table, unit_doubt=doubt)
