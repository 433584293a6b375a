"""Plant censuses: one row for each plant, in place of one for each firm and market."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.data.kinds import KINDS
from firmsim.data.options import options_for
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.opening import NamedFrame, Source, read_cells, source_path
from firmsim.data.reader.kinds import Kind
from firmsim.data.reader.labels import is_sum
from firmsim.data.reader.layout.header import Matcher, fold
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.numbers import times
from firmsim.data.reader.tidy import Table
from firmsim.data.reader.units import unit_in
from firmsim.data.table import parse
from firmsim.errors import FirmsimWarning, InputError

IDENTIFIERS = ("plant", "firm")
COSTS = ("employment", "wages", "materials")
_HEADINGS = {
    "plant": "plant_id id establishment establishment_id",
    "sales": "total_sales revenue turnover shipments",
    "exports": "export total_exports export_sales export_value",
    "employment": "employees workers",
    "wages": "wage_bill payroll labour_cost labor_cost",
    "materials": "material material_cost materials_cost intermediates intermediate_inputs",
}
_MONEY = ("sales", "exports", "wages", "materials")
# It has the name of the other table of firms, since the same key and options serve both.
CENSUS = Kind(
    "firms",
    labels=("sector", *IDENTIFIERS),
    numbers=("sales", "exports", *COSTS, "weight", "markup"),
    optional=("sector", *IDENTIFIERS, *COSTS, "weight", "markup"),
    identifiers=IDENTIFIERS,
    may_be_empty=("sales", "exports", *COSTS, "markup"),
    aliases=tuple((name, each) for name, others in _HEADINGS.items() for each in others.split()),
    keep_others=True,
    amounts=_MONEY,
    counts=("employment",),
    additive=("sales", "exports", *COSTS),
)
_TRUTH_VALUES = {"0", "1", "0.0", "1.0", "false", "true", "no", "yes"}
_MANY = 10  # plants, enough for a pattern in their figures to be no accident


def is_census(firms: pd.DataFrame) -> bool:
    """Of a table that has been read."""
    return "exports" in firms and ("importer" not in firms or _is_indicator(firms["importer"]))


def cost_named(heading: str) -> str | None:
    """Which of a plant's costs a heading stands for, if any."""
    for name in COSTS:
        if fold(heading) in map(fold, (name, *_HEADINGS[name].split())):
            return name
    return None


def parse_firms(
    source: Source | NamedFrame, given: Mapping[str, Any], *, main: bool = True, alone: bool = True
) -> Table:
    """Sales by firm and market or, if the columns are those of one, a census."""
    table = _in_either_layout(source, given, main=main, alone=alone)
    # A table of firms is read again by whatever it is passed to, with no options. A column that
    # `columns` set aside, such as an industry, must not come back then under its own heading.
    header = list(table.frame)
    matcher = Matcher(table.kind, options_for(table.kind, {}, main=True, ours=False))
    absent = (places for name, places in matcher.candidates(header).items() if name not in table)
    if set_aside := [header[at] for places in absent for at in places]:
        table.notes.append(f"{table.name}: ignored {quoted(set_aside)}, as asked.")
        return replace(table, frame=table.frame.drop(columns=set_aside))
    return table


def _in_either_layout(
    source: Source | NamedFrame, given: Mapping[str, Any], *, main: bool, alone: bool
) -> Table:
    try:
        by_market = parse(source, KINDS["firms"], given, main=main, alone=alone)
    except InputError:
        headings = _headings(source, given, main=main)
        if headings.keys().isdisjoint(("exports", *COSTS)) and not _names_census_columns(given):
            raise
        if "importer" not in headings:
            return _census(source, given, headings, main=main, alone=alone)
        with suppress(InputError):  # a census may say whether each plant is an importer
            census = _census(source, given, headings, main=main, alone=alone)
            if is_census(census.frame):
                return census
        raise
    if is_census(by_market.frame):
        return _census(source, given, _headings(source, given, main=main), main=main, alone=alone)
    return by_market


def _is_indicator(column: pd.Series) -> bool:
    return {str(cell).casefold() for cell in column.dropna().unique()} <= _TRUTH_VALUES


def _names_census_columns(given: Mapping[str, Any]) -> bool:
    columns = given.get("columns")
    if not isinstance(columns, Mapping):
        return False
    own = columns.get("firms")
    named = {*columns, *(own if isinstance(own, Mapping) else ())}
    return not named.isdisjoint(("plant", "exports", *COSTS))


def _headings(
    source: Source | NamedFrame, given: Mapping[str, Any], *, main: bool
) -> dict[str, str]:
    """The heading of each column of a census, and of an importer. Faults are left to `parse`."""
    kind = replace(CENSUS, labels=(*CENSUS.labels, "importer"))
    kind = replace(kind, optional=(*kind.optional, "importer"))
    try:
        matcher = Matcher(kind, options_for(kind, given, main=main, ours=False))
        with sources.reading(str(source_path(source, kind.name))), warnings.catch_warnings():
            warnings.simplefilter("ignore", FirmsimWarning)
            header = read_cells(source, matcher, []).header
    except InputError:
        return {}
    return {name: header[places[0]] for name, places in matcher.candidates(header).items()}


def _census(
    source: Source | NamedFrame,
    given: Mapping[str, Any],
    headings: Mapping[str, str],
    *,
    main: bool,
    alone: bool,
) -> Table:
    for name in _MONEY:
        if words := unit_in(headings.get(name, "")).not_money:
            raise InputError(
                f"In the census, {headings[name]!r} was taken for the {name}, but {words!r} shows "
                "that it is not an amount of money. Give each plant's whole amount, in the money "
                "of its sales, under a plain heading."
            )
    kind = CENSUS
    if given.get("sum_to") is not None:
        kind = replace(CENSUS, one_of=IDENTIFIERS)  # or an industry's plants would be added up
    table = _in_unit_of_sales(parse(source, kind, given, main=main, alone=alone))
    _require_amounts_of_exports(table)
    _refuse_totals(table)
    if not any(name in table for name in IDENTIFIERS):
        _refuse_industries(table)
        table.frame["plant"] = pd.Categorical([f"in row {row}" for row in table.frame.index])
    return table


def _in_unit_of_sales(table: Table) -> Table:
    """The reader takes a table's unit from one column, and a census has four of money."""
    of_sales = unit_in(table.headings["sales"])
    for name in filter(table.__contains__, _MONEY[1:]):
        own = unit_in(table.headings[name])
        if not own or own == of_sales:
            continue
        wanted = of_sales or table.unit
        both = f"{table.name}: {table.headings[name]!r} and {table.headings['sales']!r}"
        remedy = "Put them in one unit, and give each the same unit in its heading."
        if own.currency and wanted.currency and not own.same_currency(wanted):
            raise InputError(f"{both} are in different money. {remedy}")
        if own.multiple is not None and wanted.multiple is not None:
            if own.multiple != wanted.multiple:
                table.frame[name] = times(table.numbers(name), own.multiple / wanted.multiple)
                table.notes.append(f"{table.name}: {name} was converted from {own} to {wanted}.")
        elif (own.multiple or 1) != (wanted.multiple or 1):
            caveat(table.notes, f"{both} were read as they stand, but may differ in unit. {remedy}")
    return table


def _refuse_totals(table: Table) -> None:
    """A row of totals would be the largest plant, and an exporter."""
    is_total = table.has_label(list(filter(is_sum, table.labels(*IDENTIFIERS))), *IDENTIFIERS)
    if len(table.frame) > _MANY:
        amounts = np.nan_to_num([table.numbers("sales"), table.numbers("exports")])
        of_the_rest = amounts.sum(axis=1, keepdims=True) - amounts
        is_total |= np.isclose(amounts, of_the_rest, rtol=1e-4, atol=0).all(axis=0) & amounts.any()
    table.refuse(is_total, "this looks like a total of other plants", "Delete the row.")


def _refuse_industries(table: Table) -> None:
    """With no plants' labels, a table of industries' totals has the columns of a census."""
    cells = table.frame.filter(["country", "sector", "year"])
    if not cells.columns.empty and not cells.duplicated().any():
        raise InputError(
            f"{table.name} has one row for each {' and '.join(cells)}, so it looks like totals "
            "and not plants. If each row is a plant, label them in a column plant."
        )


def _require_amounts_of_exports(table: Table) -> None:
    exports = table.numbers("exports")
    if not (exports == 0).any():
        table.refuse(
            np.isnan(exports) & (table.numbers("sales") > 0),
            "the exports are empty, and no plant has exports of 0",
            "Write 0 for a plant that exports nothing. One whose exports are empty is left out.",
        )
    exporting = (exports > 0) & (table.numbers("sales") > 0)
    if exporting.sum() < _MANY:
        return
    as_written = exports[exporting] / (table.scale or 1)
    share = exports[exporting].sum() / table.numbers("sales")[exporting].sum()
    if np.allclose(as_written, 1) or (as_written.max() <= 100 and share < 1e-3):
        raise InputError(
            f"{table.name}: {table.headings['exports']!r} is never above {as_written.max():g}, so "
            "it looks like an indicator or a share of sales. Give each plant's exports in the "
            "money of its sales."
        )
