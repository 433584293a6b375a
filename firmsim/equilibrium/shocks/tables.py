"""Reading a shock's table, through the reader of flows."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from firmsim.data.firm_tables import converted, with_origin
from firmsim.data.kinds import KINDS
from firmsim.data.options import options_for
from firmsim.data.reader.formats.opening import Source
from firmsim.data.reader.kinds import Kind
from firmsim.data.reader.layout.header import unit_of
from firmsim.data.reader.messages import addressed_to
from firmsim.data.table import read_table
from firmsim.equilibrium.shocks.cells import LABELS
from firmsim.equilibrium.shocks.columns import (
    HAVE_LEVELS,
    SIZES,
    Header,
    choice_needed,
    header_of,
    level_or_factor,
)
from firmsim.errors import FirmsimWarning, InputError
from firmsim.messages import listed


def read_shock_table(
    source: Source,
    instrument: str,
    options: Mapping[str, Any],
    data_options: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """A table of labels and one size: `factor`, or `value` for a tariff's or a deficit's level.

    `options` are the shock's own, and `data_options` those of [data] in a config. Tariffs that
    were averaged over products come with the `trade` behind them.
    """
    with addressed_to(None if data_options is None else "shock"):
        header = header_of(source, options, data_options or {})
        key = level_or_factor(header, instrument)
    size = "factor" if key == "factor" else instrument
    if size == "factor" and "tariff_unit" in options:
        raise InputError(
            f"{header.name} gives factors, which multiply the rate and have no tariff_unit. Remove "
            "tariff_unit, and write 0.5 to halve a tariff."
        )
    # What a copy of the flows has beside the shock is no mistyped label, and needs no warning.
    copied = (*header.trade, *header.sizes.values())
    kind = replace(_kind(instrument, size), passed_over=copied)
    own: dict[str, Any] = {**options, "columns": _columns(header, options)}
    own["columns"][size] = header.sizes[key]
    shared = _without_own_columns(data_options)
    if key == "value" and not header.is_stated("value"):
        _refuse_trade(source, kind, header, own, shared)

    weights = [heading for heading in header.trade if heading != header.sizes[key]]
    if size == "tariff" and weights and header.options.sum_to is not None:
        kind = replace(kind, numbers=(size, "trade"), additive=("trade",), amounts=("trade",))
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
    _require_one_year(table, instrument)
    return table.rename(columns={instrument: "value"})


def read_barriers(
    source: Source, options: Mapping[str, Any], data_options: Mapping[str, Any] | None
) -> pd.DataFrame:
    """A table of links and their `barrier`, as `estimate_gravity` gives it."""
    kind = Kind(
        "shock",
        labels=("exporter", "importer", "sector"),
        numbers=("barrier",),
        optional=("sector",),
        may_be_empty=("barrier",),
        signed=("barrier",),
        passed_over=("residual", "iceberg"),
    )
    if isinstance(source, pd.DataFrame):  # a distance bin with no trade has an infinite barrier
        source = source.replace(math.inf, math.nan)
    table = with_origin(read_table(source, kind, data_options=data_options, **options), source)
    _require_one_year(table, "costless_trade")
    return table


def deficits_in(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """A table of deficits, with its money in the `unit` of a World."""
    return converted(table, replace(KINDS["shock"], amounts=("value",)), unit)


def _kind(instrument: str, size: str) -> Kind:
    """`size` is the table's column of numbers: "factor", "tariff" or "deficit"."""
    kind = Kind("shock", LABELS, (size,), optional=(*LABELS, size), one_of=(size,))
    if size == "tariff":
        return replace(kind, signed=(size,), rates=(size,), tariffs=(size,), tariffs_at_home=True)
    if size == "deficit":
        return replace(kind, signed=(size,), amounts=(size,))
    if instrument == "deficit":
        return replace(kind, signed=(size,))
    return kind if instrument in HAVE_LEVELS else replace(kind, positive=(size,))


def _columns(header: Header, options: Mapping[str, Any]) -> dict[str, Any]:
    """The user's `columns` for this table, less those that name its size."""
    columns: dict[str, Any] = {key: to for key, to in header.stated.items() if key not in SIZES}
    # Entries for other tables stay, so that the reader can say that they have no effect here.
    for table, entry in options.get("columns", {}).items():
        if isinstance(entry, Mapping) and table != "shock":
            columns[table] = entry
    return columns


def _without_own_columns(data_options: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """The options of [data] less columns.shock, which has been folded into the shock's own."""
    if data_options is None:
        return None
    columns = dict(data_options.get("columns") or {})
    columns.pop("shock", None)
    return {**data_options, "columns": columns}


def _scale_of_flows(data_options: Mapping[str, Any] | None) -> dict[str, float]:
    """Trade that was copied from the flows is multiplied as they are."""
    scale = options_for(KINDS["flows"], data_options or {}, main=True, ours=False).scale
    return {} if scale is None else {"scale": scale}


def _refuse_trade(
    source: Source,
    kind: Kind,
    header: Header,
    own: Mapping[str, Any],
    shared: Mapping[str, Any] | None,
) -> None:
    """A column headed `value` is the shock, unless the table looks like a copy of the data."""
    (size,) = kind.numbers
    heading = header.sizes["value"]
    if size == "tariff":
        if unit_of(heading) == "percent":
            return
        own = {"tariff_unit": "fraction", **own}  # or trade would be refused as percentages
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FirmsimWarning)  # the reading proper gives them
        table = read_table(source, kind, data_options=shared, **own)
    large = table[size].abs() >= (0.01 if own.get("tariff_unit") == "percent" else 1)
    if large.any() and header.others:
        raise choice_needed(header.name, [*header.others, heading], size)
    is_bilateral = "exporter" in table and "importer" in table
    if is_bilateral and large[table["exporter"] == table["importer"]].any():
        raise InputError(
            f"{header.name}: {heading!r} looks like trade, since it is large on domestic sales "
            f"too. Add a column named {size}. If these are the {size}s, give that heading to this "
            "column."
        )


def _require_one_year(table: pd.DataFrame, instrument: str) -> None:
    if "year" in table and table["year"].nunique() > 1:
        years = sorted(table["year"].unique())
        raise InputError(
            f"The {instrument} shock's table has the years {listed(years)}. Choose one, by giving "
            f"the shock year = {years[-1]}."
        )
