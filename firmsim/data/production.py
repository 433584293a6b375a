"""The tables that describe production and demand: inputs, final demand, factors, parameters."""

from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.data.axes import Axes
from firmsim.data.reader import labels, limits
from firmsim.data.reader.messages import quoted
from firmsim.data.reader.tidy import Table
from firmsim.errors import InputError
from firmsim.messages import listed
from firmsim.world import SHARE_TOLERANCE

_ROUNDING = 0.02  # how far printed shares may be from summing to 1
_PERCENT_REMEDY = "If they are percentages, divide by 100 or head the column 'share (%)'."


def input_shares(table: Table, axes: Axes) -> Floats:
    """[country, input, sector]."""
    _require_countries(table, axes)
    table.refuse(
        table.numbers("share") > 1,
        "the input share is {}, which is above 1",
        f"Give each input's cost over the sector's sales. {_PERCENT_REMEDY}",
        show="share",
    )
    shares = axes.array(table, "share", "country", "input", "sector")
    total = shares.sum(axis=1).T
    remedy = "Give each input's cost over the sector's sales, so that value added is the rest."
    if (over := total > 1 + SHARE_TOLERANCE).any():
        cells = (f"{axes.cell(k, i)} ({total[k, i]:.6g})" for k, i in np.argwhere(over))
        raise InputError(f"{table.name}: input shares sum above 1 for {listed(cells)}. {remedy}")
    if total.any() and (total[total > 0] > 1 - _ROUNDING).all():
        raise InputError(
            f"{table.name}: every sector's input shares sum to 1, so they look like shares of "
            f"spending on inputs. {remedy}"
        )
    return shares


def final_shares(table: Table, axes: Axes) -> Floats:
    """[country, sector], summing to 1."""
    _require_countries(table, axes)
    shares = axes.array(table, "share", "country", "sector")
    total = shares.sum(axis=1)
    gap = np.abs(total - 1)
    if (wrong := np.flatnonzero(gap > _ROUNDING)).size:
        sums = listed(f"{axes.countries[at]} ({total[at]:.6g})" for at in wrong)
        raise InputError(
            f"{table.name}: final demand shares do not sum to 1 for {sums}. Give each sector's "
            f"share of the country's final spending. {_PERCENT_REMEDY}"
        )
    if gap.max() > SHARE_TOLERANCE:
        table.notes.append(
            f"{table.name}: shares were scaled to sum to 1; they were off by up to {gap.max():.2g}."
        )
    return np.asarray(shares / total[:, None])


def factor_payments(table: Table, axes: Axes, sales: Floats) -> tuple[tuple[str, ...], Floats]:
    """The factors, and payments [country, factor, sector]."""
    _require_countries(table, axes)
    factors = labels.in_order(table.labels("factor"))
    shape = (len(axes.countries), len(factors), len(axes.sectors))
    limits.check_cells(table.name, int(np.prod(shape)), "cells (country × factor × sector)")
    payments = np.zeros(shape)
    where = (table.indices("country", axes.countries), table.indices("factor", factors))
    if "sector" in table:
        payments[*where, table.indices("sector", axes.sectors)] = table.numbers("value")
    else:
        payments[where] = table.numbers("value")[:, None]
        if len(axes.sectors) > 1:
            table.notes.append(f"{table.name}: every sector was given the same factor shares.")
    value_added = payments.sum(axis=1).T
    unpaid = (value_added == 0) & (sales > 0)
    if unpaid.any():
        raise InputError(
            f"{table.name} has no factor payments for {axes.cells(unpaid)}, which has sales. Add "
            "them."
        )
    return factors, payments


def sector_parameters(table: Table) -> dict[str, dict[str, Any]]:
    """[model] keys by sector. An empty cell leaves the key to [model]."""
    by_sector = table.frame.drop(columns="year", errors="ignore").set_index("sector")
    rows = by_sector.to_dict("index")
    gaps = [
        f"{key} of {sector}"
        for sector, keys in rows.items()
        for key, value in keys.items()
        if pd.isna(value)
    ]
    if gaps:
        table.notes.append(f"{table.name}: empty, so left to the model: {listed(gaps)}.")
    return {
        sector: {key: value for key, value in keys.items() if not pd.isna(value)}
        for sector, keys in rows.items()
    }


def _require_countries(table: Table, axes: Axes) -> None:
    present = table.labels("country")
    if absent := [country for country in axes.countries if country not in present]:
        raise InputError(
            f"{table.name} has no rows for {quoted(absent)}, which {axes.source} has. Add them, "
            "with 0 where zero is meant."
        )
