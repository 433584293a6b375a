"""Which of a table's columns is the shock. In a copy of the flows, `value` is trade."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow.compute as pc

from firmsim.data.kinds import KINDS
from firmsim.data.options import options_for, side_file_options
from firmsim.data.reader.cells import RawTable, as_mask, as_text
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.opening import Source, read_cells, source_path
from firmsim.data.reader.kinds import Kind
from firmsim.data.reader.layout.header import Matcher, fold, unit_of
from firmsim.data.reader.messages import quoted
from firmsim.data.reader.options import Options
from firmsim.equilibrium.shocks.cells import LABELS
from firmsim.errors import InputError

SIZES = ("tariff", "deficit", "factor", "value")  # the keys of `columns` that can name a shock
HAVE_LEVELS = ("tariff", "deficit")  # the other instruments are known only as changes
# To find the header: a table with any of those columns.
_ANY_SHOCK = Kind("shock", LABELS, SIZES, optional=(*LABELS, *SIZES), one_of=SIZES)
# Headings that could be the new level of an instrument, beside `value` and beside its own name.
_LIKE_A_LEVEL = {
    "tariff": re.compile("tarif|dut(y|ies)|rate|mfn|^ave$|^tau|^new|counterfactual"),
    "deficit": re.compile("deficit|balance|surplus|^new|counterfactual"),
}
_LIKE_A_NEW_LEVEL = re.compile("tarif|dut(y|ies)|deficit|^new|counterfactual")
_NO_NEW_LEVEL = re.compile("old|base|initial|before|previous|year|lines?$")


@dataclass(frozen=True)
class Header:
    """A table's headings, and those that stand for one of `SIZES`."""

    name: str
    sizes: dict[str, str]
    others: list[str]  # columns of numbers that are neither sizes nor labels
    numeric: list[str]
    stated: Mapping[str, str | bool]  # this table's `columns`
    headings: list[str]
    trade: list[str]  # the headings that would be the value of a table of flows
    options: Options  # the shock's own, and those that [data] adds

    def is_stated(self, key: str) -> bool:
        return isinstance(self.stated.get(key), str)


def header_of(source: Source, options: Mapping[str, Any], data: Mapping[str, Any]) -> Header:
    """`options` are the shock's own, and `data` those of [data]."""
    settled = side_file_options(_ANY_SHOCK, options, data)
    matcher = Matcher(_ANY_SHOCK, settled)
    with sources.reading(str(source_path(source, "shock"))):
        cells = read_cells(source, matcher, [])
        numeric = _with_numbers(cells)
    found = matcher.candidates(cells.header)
    sizes = {}
    for key in SIZES:
        headings = [cells.header[at] for at in found.get(key, ())]
        if isinstance(settled.columns.get(key), str) and not headings:
            raise InputError(
                f"{cells.name} has no column {settled.columns[key]!r}. Its columns are "
                f"{quoted(filter(None, cells.header), 12)}. Correct it in columns."
            )
        if key == "value" and key not in settled.columns:
            # Its other names, such as trade_value, are those of trade.
            headings = [heading for heading in headings if fold(heading) == "value"]
        if len(headings) > 1:
            raise choice_needed(cells.name, headings, key)
        if headings:
            sizes[key] = headings[0]
    known = {at for places in found.values() for at in places}
    others = [
        heading
        for at, heading in enumerate(cells.header)
        if heading in numeric and at not in known and fold(heading) not in SIZES
    ]
    of_flows = options_for(KINDS["flows"], data, main=True, ours=False)
    as_flows = Matcher(KINDS["flows"], of_flows).candidates(cells.header)
    trade = [cells.header[at] for at in (*found.get("value", ()), *as_flows.get("value", ()))]
    return Header(
        name=cells.name,
        sizes=sizes,
        others=others,
        numeric=numeric,
        stated=settled.columns,
        headings=list(cells.header),
        trade=list(dict.fromkeys(trade)),
        options=settled,
    )


def level_or_factor(header: Header, instrument: str) -> str:
    """The one of `SIZES` that is the shock."""
    takes = (instrument, "factor", "value") if instrument in HAVE_LEVELS else ("factor",)
    present = [key for key in takes if key in header.sizes]
    stated = [key for key in present if header.is_stated(key)]
    for key in SIZES:
        # Beside a factor, a mapped value or tariff describes the flows that were copied.
        if header.is_stated(key) and key not in takes and not present:
            raise InputError(
                f"columns names a {key}, but the {instrument} shock has no use for one. Write "
                f'columns = {{ {takes[0]} = "{header.sizes[key]}" }} if that is its {takes[0]}.'
            )
    if not present:
        raise InputError(
            f"{header.name} has the columns {quoted(filter(None, header.headings), 12)}. Give "
            f"labels, then {' or '.join(takes[:2])}, or name that column with columns = "
            f'{{ {takes[0]} = "..." }}.'
        )
    chosen = [key for key in stated if key != "value"] or present
    if instrument in chosen and not header.is_stated("value"):
        chosen = [key for key in chosen if key != "value"]  # trade, in a copy of the flows
    chosen = [key for key in chosen if header.sizes[key] in header.numeric] or chosen[:1]
    if len(chosen) > 1:
        remedies = []
        for key in chosen:
            name = "factor" if key == "factor" else instrument
            remedies.append(f'columns = {{ {name} = "{header.sizes[key]}" }}')
        raise InputError(
            f"{header.name}: {quoted(header.sizes[key] for key in chosen)} could each be the "
            f"shock. Choose one with {' or '.join(remedies)}."
        )
    (key,) = chosen
    _refuse_doubtful(header, instrument, key, is_stated=bool(stated))
    return key


def _refuse_doubtful(header: Header, instrument: str, key: str, *, is_stated: bool) -> None:
    """A factor headed as a percentage, or a level beside a column that could as well be it."""
    if key == "factor" and unit_of(header.sizes[key]) == "percent":
        raise InputError(
            f"{header.name}: {header.sizes[key]!r} says percent, but a factor multiplies: 0.9 is a "
            "cut of 10%. Give factors, under a heading with no unit."
        )
    if key != "factor" and not is_stated:
        alike = _LIKE_A_LEVEL[instrument] if key == "value" else _LIKE_A_NEW_LEVEL
        rivals = [
            heading
            for heading in header.others
            if alike.search(fold(heading)) and not _NO_NEW_LEVEL.search(fold(heading))
        ]
        if rivals:
            raise choice_needed(header.name, [*rivals, header.sizes[key]], instrument)


def choice_needed(name: str, headings: list[str], key: str) -> InputError:
    return InputError(
        f"{name}: the columns {quoted(headings)} could each be the shock. Name the one that is, as "
        f'in columns = {{ {key} = "{headings[0]}" }}.'
    )


def _with_numbers(cells: RawTable) -> list[str]:
    """The headings of the columns that have a number among their first rows."""
    first = next(cells.batches, None)
    if first is None:
        return []
    return [
        heading
        for heading, column in zip(cells.header, first.columns, strict=False)
        if as_mask(pc.match_substring_regex(as_text(column), r"^\PL*\d\PL*([eE]\PL+)?$")).any()
    ]
