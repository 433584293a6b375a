"""Which columns of a table of real firms its moments use, and a word on each of the rest."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from firmsim.data.census import COSTS, IDENTIFIERS, cost_named, is_census
from firmsim.errors import InputError
from firmsim.messages import counted, listed
from firmsim.moments.firm_records import ROW, place

_ALWAYS_USED = ("sector", "year", "sales", "weight", "markup", ROW)
_OF_CENSUS = (*IDENTIFIERS, "exports", "country")
_OF_SALES_BY_MARKET = ("scenario", "firm", "exporter", "importer")
_LEAST_MEDIAN_MARKUP = 0.9


class FirmColumns(NamedTuple):
    table: pd.DataFrame  # with the columns that are used, under firmsim's names
    costs: list[str]  # which of COSTS it has
    caveats: list[str]


def usable_columns(table: pd.DataFrame, home: str) -> FirmColumns:
    caveats = []
    if is_census(table):
        used = _OF_CENSUS
        caveats += _repeated_plants(table)
    else:
        used = _OF_SALES_BY_MARKET
        table = _with_costs_named(table)
        for name in filter(table.__contains__, COSTS):
            if fault := _unfit_as_a_firms_cost(table, name, home):
                caveats.append(f"The column {name!r} was not used: {fault}")
                table = table.drop(columns=name)

    costs = [name for name in COSTS if name in table]
    if costs and ("materials" not in costs or costs == ["materials"]):
        caveats.append(
            f"The moments do not use {' or '.join(costs)}, since value added per worker needs "
            "materials, and employment or wages. Add what is lacking."
        )
        table = table.drop(columns=costs)
        costs = []
    if unused := [name for name in table if name not in (*_ALWAYS_USED, *used, *costs)]:
        caveats.append(
            f"The moments do not use {listed(map(repr, unused), most=30)} in the table of firms. "
            "Costs are read from employment, wages (the wage bill) and materials: if a column is "
            "one of these, rename it."
        )
        table = table.drop(columns=unused)
    return FirmColumns(table, costs, caveats + _low_markups(table))


def _with_costs_named(table: pd.DataFrame) -> pd.DataFrame:
    for heading in list(table):
        name = cost_named(heading)
        has_no_unit = heading.replace("_", "").isalpha()  # only a census has its units compared
        if name and name not in table and has_no_unit:
            table = table.rename(columns={heading: name})
    return table


def _unfit_as_a_firms_cost(table: pd.DataFrame, name: str, home: str) -> str | None:
    """In a table by market, a firm's cost is repeated on each of its rows."""
    if not (table["importer"] == home).any():
        return "without home sales, a firm's value added is not known."
    values = pd.to_numeric(table[name], errors="coerce")
    is_bad = table[name].notna() & ~(np.isfinite(values) & (values >= 0))
    if is_bad.any():
        return f"{place(table, is_bad)} has {table[name][is_bad].iloc[0]}. Give 0 or more."
    by_firm = values.groupby([table[key] for key in ("sector", "firm") if key in table])
    differs = by_firm.transform("nunique", dropna=False) > 1
    if differs.any():
        return (
            f"it differs between one firm's rows, first {place(table, differs)}. Give the whole "
            "firm's figure on each."
        )
    return None


def _repeated_plants(census: pd.DataFrame) -> list[str]:
    labels = [name for name in IDENTIFIERS if name in census]
    repeated = census.duplicated(labels)
    if not repeated.any():
        return []
    return [
        f"The census has a plant in several sectors, first {place(census, repeated)}. Each row was "
        'counted as a plant. To add up a plant\'s rows, read it with sum_to = "all".'
    ]


def _low_markups(table: pd.DataFrame) -> list[str]:
    """Estimated markups are often below 1, and leaving those out would raise the mean."""
    if "markup" not in table:
        return []
    low = (table["markup"] > 0) & (table["markup"] < 1)
    if not low.any():
        return []
    found = (
        f"The table of firms has {counted(low.sum(), 'markup')} below 1, first "
        f"{table['markup'][low].iloc[0]:g} in {place(table, low)}."
    )
    median = table["markup"][table["markup"] > 0].median()
    if median < _LEAST_MEDIAN_MARKUP:
        raise InputError(
            f"{found} The median is {median:.3g}, so they look like margins or logs. Give price "
            "over cost, as in 1.25, or drop the column."
        )
    return [f"{found} Such markups were kept."]
