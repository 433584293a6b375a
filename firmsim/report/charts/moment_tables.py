"""The home country's moments, condensed to three tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from firmsim.report.firm_tables import count_units
from firmsim.report.home_sector import one_sector
from firmsim.report.listing import Listing

ORDER = 61
HEADING = "Firms"
_FILE = "moments.csv"
_STRINGS = 15
_BY_MARKET = ("sellers", "mean_sales", "mean_markets", "mean_home_sales")


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    chosen = one_sector("moments", tables, record)
    if chosen is None:
        return
    rows, whose = chosen
    baseline = rows[rows["scenario"] == "baseline"]
    caption = "An advantage compares exporters with other firms. std_error is the baseline's."
    units = count_units(tables, rows)
    caption += units
    if tables["moments"]["sector"].nunique() > 1:
        caption += " For another sector's charts and tables, run firmsim report with --sector."
    for listing in (
        Listing(f"Main moments: {whose}", caption, _scalars(rows), _FILE),
        Listing(f"By market: {whose}", f"At the baseline.{units}", _markets(baseline), _FILE),
        Listing(
            f"Most common sets of markets: {whose}",
            "Firms that sell to exactly these of the most popular foreign markets, at the "
            f"baseline, beside the number if entry to each market were independent.{units}",
            _strings(baseline),
            _FILE,
        ),
    ):
        if len(listing.table):
            yield listing


def _scalars(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[(rows["market"] == "") & (rows["group"] == "")].set_index("moment")
    baseline = rows[rows["scenario"] == "baseline"]
    after = rows[rows["scenario"] == "counterfactual"]
    table = baseline[["value", "std_error"]].rename(columns={"value": "baseline"})
    table = table.assign(counterfactual=after["value"], observed=baseline.get("observed", pd.NA))
    return _marked(table, baseline).dropna(subset="baseline").reset_index()


def _markets(baseline: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for moment in _BY_MARKET:
        rows = baseline[baseline["moment"] == moment].set_index("market")
        columns[moment] = rows["value"]
        if "observed" in rows:
            columns[f"observed {moment}"] = rows["observed"]
    table = pd.DataFrame(columns).sort_values("sellers", ascending=False)
    sellers = baseline[baseline["moment"] == "sellers"].set_index("market")
    return _marked(table, sellers).rename_axis("market").reset_index()


def _marked(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    if "thin" not in rows or not rows["thin"].any():
        return table
    return table.assign(caution=rows["thin"].map({True: "too few draws", False: ""}))


def _strings(baseline: pd.DataFrame) -> pd.DataFrame:
    model = baseline[baseline["moment"] == "string"].set_index("group")
    independent = baseline[baseline["moment"] == "string_independent"].set_index("group")
    table = model[["value", "std_error"]].rename(columns={"value": "firms"})
    table = table.assign(independent=independent["value"], observed=model.get("observed", pd.NA))
    return table.nlargest(_STRINGS, "firms").rename_axis("markets").reset_index()
