"""Reading a shock's table: which of its columns is the shock, and which options it takes."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from firmsim.data import Kind, read_table, sources
from firmsim.data.firm_tables import converted, with_origin
from firmsim.data.formats import Source, read_cells, source_path
from firmsim.data.header import Matcher, fold, unit_of
from firmsim.data.kinds import KINDS
from firmsim.data.messages import addressed_to, listed, quoted
from firmsim.data.options import Options, options_for, side_file_options
from firmsim.equilibrium.shock_cells import LABELS
from firmsim.errors import FirmsimWarning, InputError

_SIZES = ("tariff", "deficit", "factor", "value")  # the keys of `columns` that can name a shock
# To find the header: a table with any of those columns.
_ANY_SHOCK = Kind("shock", LABELS, _SIZES, optional=(*LABELS, *_SIZES), one_of=_SIZES)
# Headings that could be the new level of an instrument, beside `value` and beside its own name.
_LIKE_A_LEVEL = {
    "tariff": re.compile("tarif|dut(y|ies)|rate|mfn|^ave$|^tau|^new|counterfactual"),
    "deficit": re.compile("deficit|balance|surplus|^new|counterfactual"),
}
_LIKE_A_NEW_LEVEL = re.compile("tarif|dut(y|ies)|deficit|^new|counterfactual")
_NO_NEW_LEVEL = re.compile("old|base|initial|before|previous|year|lines?$")


@dataclass(frozen=True)
class _Header:
    """A table's headings, and those that stand for one of `_SIZES`."""

    name: str
    sizes: dict[str, str]
    others: list[str]  # neither sizes nor labels, and not ignored by `columns`
    stated: Mapping[str, str | bool]  # this table's `columns`
    headings: list[str]
    trade: list[str]  # the headings that would be the value of a table of flows
    options: Options  # the shock's own, and those that [data] adds

    def is_stated(self, key: str) -> bool:
        return isinstance(self.stated.get(key), str)


def read_shock_table(
    source: Source,
    instrument: str,
    options: Mapping[str, Any],
    data_options: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """A table of labels and one size: `factor`, or `value` for a tariff's or a deficit's level.

    `options` are the shock's own, and `data_options` those of [data] in a config.
    """
    with addressed_to(None if data_options is None else "shock"):
        header = _header(source, options, data_options or {})
        key = _level_or_factor(header, instrument)
    kind = _kind(header, instrument, key)
    (amount,) = kind.numbers
    if not kind.tariffs and "tariff_unit" in options:
        raise InputError(
            f"{header.name} gives factors, which multiply the rate and have no tariff_unit. Remove "
            "tariff_unit, and write 0.5 to halve a tariff."
        )
    labels = {name: heading for name, heading in header.stated.items() if name not in _SIZES}
    # Entries for other tables stay, so that the reader can say that they have no effect here.
    given = options.get("columns", {})
    misplaced = {name: each for name, each in given.items() if isinstance(each, Mapping)}
    misplaced.pop("shock", None)
    own: dict[str, Any] = {**options, "columns": {**misplaced, **labels, amount: header.sizes[key]}}
    shared = _without_own_columns(data_options)
    if key == "value" and not header.is_stated("value"):
        _refuse_trade(source, kind, header, instrument, own, shared)
    weights = [heading for heading in header.trade if heading != header.sizes[key]]
    if kind.tariffs and weights and header.options.sum_to is not None:
        kind = replace(kind, numbers=("value", "trade"), additive=("trade",), amounts=("trade",))
        own["columns"]["trade"] = weights[0]
        own = _scale_of_flows(data_options) | own
    elif "sum_to" in options:
        raise InputError(
            f"{header.name}: sum_to needs tariffs by product, with each product's trade as the "
            "column value. Add that column, or give the shock by sector and remove sum_to."
        )
    table = with_origin(read_table(source, kind, data_options=shared, **own), source)
    if header.options.scale is not None:
        table.attrs["unit"] = ""  # the user has put its money in the unit of the data
    if "year" in table and table["year"].nunique() > 1:
        years = sorted(table["year"].unique())
        raise InputError(
            f"The {instrument} shock's table has the years {listed(years)}. Choose one, by giving "
            f"the shock year = {years[-1]}."
        )
    return table


def deficits_in(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """A table of deficits, with its money in the `unit` of a World."""
    return converted(table, replace(KINDS["shock"], amounts=("value",)), unit)


def _scale_of_flows(data_options: Mapping[str, Any] | None) -> dict[str, float]:
    """Trade that was copied from the flows is multiplied as they are."""
    scale = options_for(KINDS["flows"], data_options or {}, main=True, ours=False).scale
    return {} if scale is None else {"scale": scale}


def _header(source: Source, options: Mapping[str, Any], data: Mapping[str, Any]) -> _Header:
    settled = side_file_options(_ANY_SHOCK, options, data)
    matcher = Matcher(_ANY_SHOCK, settled)
    with sources.reading(str(source_path(source, "shock"))):
        cells = read_cells(source, matcher, [])
    found = matcher.candidates(cells.header)
    sizes = {}
    for key in _SIZES:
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
            raise _choose(cells.name, headings, key)
        if headings:
            sizes[key] = headings[0]
    known = {at for places in found.values() for at in places}
    others = [
        heading
        for at, heading in enumerate(cells.header)
        if heading and at not in known and fold(heading) not in _SIZES
    ]
    of_flows = options_for(KINDS["flows"], data, main=True, ours=False)
    as_flows = Matcher(KINDS["flows"], of_flows).candidates(cells.header)
    trade = [cells.header[at] for at in (*found.get("value", ()), *as_flows.get("value", ()))]
    return _Header(
        name=cells.name,
        sizes=sizes,
        others=others,
        stated=settled.columns,
        headings=list(cells.header),
        trade=list(dict.fromkeys(trade)),
        options=settled,
    )


def _level_or_factor(header: _Header, instrument: str) -> str:
    """The one of `_SIZES` that is the shock."""
    takes = (instrument, "factor", "value") if instrument in _LIKE_A_LEVEL else ("factor",)
    present = [key for key in takes if key in header.sizes]
    stated = [key for key in present if header.is_stated(key)]
    for key in _SIZES:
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
    if len(chosen) > 1:
        remedies = [
            f'columns = {{ {"factor" if key == "factor" else instrument} = "{header.sizes[key]}" }}'
            for key in chosen
        ]
        raise InputError(
            f"{header.name}: {quoted(header.sizes[key] for key in chosen)} could each be the "
            f"shock. Choose one with {' or '.join(remedies)}."
        )
    (key,) = chosen
    if key == "factor" and unit_of(header.sizes[key]) == "percent":
        raise InputError(
            f"{header.name}: {header.sizes[key]!r} says percent, but a factor multiplies: 0.9 is a "
            "cut of 10%. Give factors, under a heading with no unit."
        )
    if key != "factor" and not stated:
        alike = _LIKE_A_LEVEL[instrument] if key == "value" else _LIKE_A_NEW_LEVEL
        rivals = [
            heading
            for heading in header.others
            if alike.search(fold(heading)) and not _NO_NEW_LEVEL.search(fold(heading))
        ]
        if rivals:
            raise _choose(header.name, [*rivals, header.sizes[key]], instrument)
    return key


def _choose(name: str, headings: list[str], key: str) -> InputError:
    return InputError(
        f"{name}: the columns {quoted(headings)} could each be the shock. Name the one that is, as "
        f'in columns = {{ {key} = "{headings[0]}" }}.'
    )


def _kind(header: _Header, instrument: str, key: str) -> Kind:
    amount = "factor" if key == "factor" else "value"
    is_rate = instrument == "tariff" and amount == "value"
    return replace(
        KINDS["shock"],
        numbers=(amount,),
        optional=(*LABELS, amount),
        one_of=(amount,),
        signed=(amount,) if instrument == "deficit" or is_rate else (),
        positive=() if instrument in _LIKE_A_LEVEL else (amount,),
        rates=(amount,) if is_rate else (),
        tariffs=(amount,) if is_rate else (),
        tariffs_at_home=True,
        amounts=(amount,) if instrument == "deficit" and amount == "value" else (),
        aliases=(),
    )


def _without_own_columns(data_options: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """The options of [data] less columns.shock, which has been folded into the shock's own."""
    if data_options is None:
        return None
    columns = dict(data_options.get("columns") or {})
    columns.pop("shock", None)
    return {**data_options, "columns": columns}


def _refuse_trade(
    source: Source,
    kind: Kind,
    header: _Header,
    instrument: str,
    own: Mapping[str, Any],
    shared: Mapping[str, Any] | None,
) -> None:
    """A column headed `value` is the shock, unless the table looks like a copy of the data."""
    if kind.tariffs and unit_of(header.sizes["value"]) == "percent":
        return
    if kind.tariffs:
        own = {"tariff_unit": "fraction", **own}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FirmsimWarning)  # the reading proper gives them
        table = read_table(source, replace(kind, keep_others=True), data_options=shared, **own)
    large = table["value"].abs() >= (0.01 if own.get("tariff_unit") == "percent" else 1)
    numbers = table.drop(columns=["value", "year"], errors="ignore").select_dtypes("number")
    if large.any() and not numbers.empty:
        others = [each for each in header.others if fold(each) in map(fold, numbers.columns)]
        if others:
            raise _choose(header.name, [*others, header.sizes["value"]], instrument)
    is_bilateral = "exporter" in table and "importer" in table
    if is_bilateral and large[table["exporter"] == table["importer"]].any():
        raise InputError(
            f"{header.name}: {header.sizes['value']!r} looks like trade, since it is large on "
            f"domestic sales too. Add a column named {instrument}. If these are the {instrument}s, "
            f"give that heading to this column."
        )
