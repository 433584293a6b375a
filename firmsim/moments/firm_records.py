"""Real firms as their moments need them, with a count of those that cannot be used."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from firmsim.errors import InputError, unknown_name
from firmsim.messages import counted

if TYPE_CHECKING:
    from firmsim.data.reader.formats.opening import Source

ABROAD = "(abroad)"  # the one foreign market of a census
ROW = "(row)"  # the column of each row's number in its file
# Why a firm is left out: of what, and what is wrong with it.
REASONS = {
    "no_sales": ("every moment", "sales that are empty or 0"),
    "no_exports_figure": ("every moment", "exports that are empty"),
    "exports_above_sales": ("every moment", "exports above sales"),
    "below_threshold": ("every moment", "no sale that reaches the threshold"),
    "no_labour": ("productivity", "labour that is empty or 0"),
    "no_value_added": ("productivity", "value added that is unknown, 0 or negative"),
    "no_markup": ("markups", "a markup or costs that are empty or 0"),
}
_LABELS = ("plant", "firm", "sector", "importer")


class Omission(NamedTuple):
    reason: str  # a key of REASONS
    firms: int
    first: str  # where the first of them is


@dataclass(frozen=True, eq=False, kw_only=True)
class FirmRecords:
    """One sector's firms. Both tables have their `weight`."""

    firms: pd.DataFrame  # numbered by its index, with their labels, total `sales` and any costs
    sales: pd.DataFrame  # that number as `firm`, `importer`, `sales` above 0 and perhaps `markup`
    omissions: tuple[Omission, ...]

    def with_sales(self, recorded: Any) -> "FirmRecords":
        """Those rows of `sales` alone."""
        if not recorded.any():
            raise nothing_recorded()
        sales = self.sales[recorded]
        gone = ~np.isin(self.firms.index, sales["firm"])
        omissions = (*self.omissions, *omitted("below_threshold", self.firms, gone))
        return replace(self, firms=self.firms[~gone], sales=sales, omissions=omissions)


def nothing_recorded() -> InputError:
    return InputError(
        "The table of firms has no sale that can be used and reaches the threshold. Check its "
        "columns, and that any threshold is in the money of its sales."
    )


def home_rows(firms: "Source", home: str) -> pd.DataFrame:
    """One country's rows of one year, whichever the layout."""
    from firmsim.data.census import is_census  # the reader is slow to import
    from firmsim.data.firm_tables import numbered_firms, options_go_to

    with options_go_to("read_firms"):
        table = numbered_firms(firms, ROW)
        if "year" in table and table["year"].nunique() > 1:
            years = sorted(table["year"].unique())
            raise InputError(
                f"The table of firms has the years {', '.join(map(str, years))}. Choose one, as "
                f"in year = {years[-1]}."
            )
    table = _plants_of(table, home) if is_census(table) else _exporters_rows(table, home)
    if not (table["sales"] > 0).any():
        raise InputError("No firm in the table has sales. Give rows with sales above zero.")
    return table if "weight" in table else table.assign(weight=1.0)


def _exporters_rows(table: pd.DataFrame, home: str) -> pd.DataFrame:
    if "scenario" in table:
        table = table[table["scenario"] == "baseline"]
    if "exporter" not in table:
        return table
    if home not in set(table["exporter"]):
        raise unknown_name("exporter in the table of firms:", home, table["exporter"].unique())
    return table[table["exporter"] == home]


def _plants_of(census: pd.DataFrame, home: str) -> pd.DataFrame:
    """A survey may cover several countries."""
    if "country" not in census or census["country"].nunique() < 2:
        return census
    countries = census["country"].astype(str).str.strip().str.removesuffix(".0")
    if home not in set(countries):
        raise unknown_name("country in the census:", home, countries.dropna().unique())
    return census[countries == home]


def from_census(census: pd.DataFrame, home: str) -> FirmRecords:
    """Each plant sells in two markets, its home and `ABROAD`."""
    census = census.drop(columns="importer", errors="ignore")
    faults = {
        "no_sales": ~(census["sales"] > 0),
        "no_exports_figure": census["exports"].isna(),
        # A plant that exports everything may have rounded its two figures differently.
        "exports_above_sales": census["exports"] > census["sales"] * (1 + 1e-9),
    }
    usable = np.ones(len(census), bool)
    omissions: list[Omission] = []
    for reason, faulty in faults.items():
        omissions += omitted(reason, census, usable & faulty.to_numpy())
        usable &= ~faulty.to_numpy()

    # In order of their labels, so that the order of the rows changes no standard error.
    labels = [name for name in _LABELS if name in census]
    plants = census[usable].sort_values(labels, kind="stable").reset_index(drop=True)
    home_sales = plants["sales"] - plants["exports"]
    home_sales = home_sales.where(home_sales > 1e-9 * plants["sales"], 0.0)
    shared = plants.filter(["weight", "markup"]).assign(firm=plants.index)
    at_home = shared.assign(importer=home, sales=home_sales)
    abroad = shared.assign(importer=ABROAD, sales=plants["exports"])
    sales = pd.concat([at_home, abroad], ignore_index=True)
    return FirmRecords(firms=plants, sales=sales[sales["sales"] > 0], omissions=tuple(omissions))


def from_sales_by_market(table: pd.DataFrame, costs: Iterable[str]) -> FirmRecords:
    """`costs` are the columns that hold the same figure on each row of a firm."""
    table = table.reset_index(drop=True)
    sells = table["sales"].to_numpy() > 0
    if not sells.all():
        idle = ~table["firm"].isin(table["firm"][sells]) & ~table["firm"].duplicated()
        omissions = omitted("no_sales", table, idle.to_numpy())
        table = table[sells]
    else:
        omissions = []
    firm, _ = pd.factorize(table["firm"], sort=True)
    _, first_row = np.unique(firm, return_index=True)
    firms = table.iloc[first_row].filter(["firm", "sector", ROW, "weight", *costs])
    firms = firms.reset_index(drop=True).assign(sales=np.bincount(firm, table["sales"]))
    if (differs := firms["weight"].to_numpy()[firm] != table["weight"].to_numpy()).any():
        raise InputError(
            f"Firm {table['firm'].iloc[differs.argmax()]!r} has more than one weight: see "
            f"{place(table, differs)}. Give a firm the same weight on all its rows."
        )
    sales = table.filter(["importer", "sales", "weight", "markup"]).assign(firm=firm)
    return FirmRecords(firms=firms, sales=sales, omissions=tuple(omissions))


def omitted(reason: str, table: pd.DataFrame, faulty: Any) -> list[Omission]:
    """Empty if no row is `faulty`."""
    return [Omission(reason, int(faulty.sum()), place(table, faulty))] if faulty.any() else []


def place(table: pd.DataFrame, faulty: Any) -> str:
    """The first faulty row, as in "row 7 (firm a, importer BE)"."""
    row = table.iloc[int(np.argmax(faulty))]
    labels = ", ".join(f"{name} {row[name]}" for name in _LABELS if name in table)
    is_numbered = ROW in table and f"in row {row[ROW]}" not in labels
    return f"row {row[ROW]} ({labels})" if is_numbered else labels


def omissions_in_words(omissions: Iterable[Omission], noun: str) -> list[str]:
    """A sentence for each set of moments that firms were left out of, unless by request."""
    by_reason: dict[str, Omission] = {}
    for each in omissions:
        earlier = by_reason.get(each.reason, each._replace(firms=0))
        by_reason[each.reason] = earlier._replace(firms=earlier.firms + each.firms)
    by_reason.pop("below_threshold", None)
    clauses: dict[str, list[str]] = {}
    for each in by_reason.values():
        moments, fault = REASONS[each.reason]
        clause = f"{counted(each.firms, noun)} with {fault}, first {each.first}"
        clauses.setdefault(moments, []).append(clause)
    return [f"Left out of {moments}: {'; '.join(parts)}." for moments, parts in clauses.items()]
