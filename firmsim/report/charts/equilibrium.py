"""The analytic counterfactual: countries, their firms, their exports and their gains from trade."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from firmsim.messages import listed
from firmsim.report.charts.country_rows import bars, largest, stacked, whiskers_by_row
from firmsim.report.listing import MOST_ROWS, Listing
from firmsim.report.style import Chart
from firmsim.report.words.countries import openness
from firmsim.report.words.phrases import NO_CHANGE
from firmsim.report.words.shocks import shocks_of

ORDER = 30
HEADING = "Equilibrium"
TABLES = {
    "factors": "Each factor's baseline income, and its price over the baseline's.",
    "gains": "The share of real income lost in autarky; welfare and real wage there over baseline.",
    "convergence": "The largest log error in each kind of equation, and in Walras' law.",
}
_MARGINS = ["intensive", "extensive", "compositional"]
_FIRMS = {
    "domestic_productivity": "Home productivity",
    "domestic_varieties": "Home varieties",
    "imported_varieties": "Imported varieties",
}
_EXPORTS = (
    "industry_productivity",
    "industry_productivity_within",
    "export_productivity",
    "export_productivity_within",
    "exported_varieties",
    "real_exports",
)


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "industries" in tables:  # there was a shock
        yield _countries(tables["countries"])
    elif "countries" in tables and not shocks_of(record):
        yield _openness(tables["flows"])
    if "margins" in tables:  # and no oligopoly
        yield from _firms(tables["industries"], tables["flows"])
        yield from _margins(tables["margins"], tables["flows"])
    if "gains" in tables and tables["gains"]["gains"].notna().any():
        shown, remark = largest(100 * tables["gains"].set_index("country")[["gains"]].dropna())
        caption = f"The share of baseline real income that would be lost in autarky.{remark}"
        yield Chart("gains", "Gains from trade", caption, bars(shown, ["Real income"], "%"))


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if "countries" in tables and shocks_of(record):
        caption = "Counterfactual over baseline. The equivalent variation is in the data's money."
        yield Listing("Countries", caption, tables["countries"], "countries.csv")
    if "industries" in tables:
        yield from _industries(tables)


def _industries(tables: Mapping[str, pd.DataFrame]) -> Iterator[Listing]:
    table = tables["industries"]
    caption = "Counterfactual over baseline. Empty where a model has no firms."
    if len(table) > MOST_ROWS:  # in alphabetical order, the page would stop before the USA
        flows = tables["flows"]
        change = flows["counterfactual"] - flows["baseline"]
        moved = change.groupby([flows["exporter"], flows["sector"]]).sum().abs()
        size = moved.reindex(pd.MultiIndex.from_frame(table[["country", "sector"]])).to_numpy()
        table = table.iloc[np.argsort(-size, kind="stable")]
        caption += " Those whose sales change by most money come first."
    # One table of every column would be wider than the page.
    of_exports = [name for name in _EXPORTS if name in table]
    yield Listing("Industries", caption, table.drop(columns=of_exports), "industries.csv")
    if of_exports:
        caption += (
            " Productivity is output per variable input. Within, it leaves out the move of sales "
            "between markets. Real exports are units at the factory gate."
        )
        shown = table[["country", "sector", *of_exports]]
        yield Listing("Industries' productivity and exports", caption, shown, "industries.csv")


def _countries(table: pd.DataFrame) -> Chart:
    shown, remark = largest(100 * (table.set_index("country")[["welfare", "real_wage"]] - 1))
    caption = (
        "Welfare is real spending, so it includes tariff revenue, kept profits and the deficit. "
        f"The real wage is factor income over the cost of living.{remark}"
    )
    figure = bars(shown, ["Welfare", "Real wage"], "% change")
    if "welfare_std_error" in table and table["welfare_std_error"].notna().any():
        whiskers_by_row(figure, shown, table.set_index("country"))
        caption += " Bars are means over the worlds, and lines span two standard errors each way."
    still = not (shown.abs() > 100 * NO_CHANGE).any(axis=None)
    return Chart("countries", "Welfare and real wages", caption, figure, still)


def _openness(flows: pd.DataFrame) -> Chart:
    shown, remark = largest(openness(flows))
    figure = bars(shown, ["Imports over purchases", "Exports over sales"], "%")
    caption = f"At the baseline, in all sectors and net of tariffs.{remark}"
    return Chart("openness", "Openness", caption, figure, not (shown > 0).any(axis=None))


def _firms(industries: pd.DataFrame, flows: pd.DataFrame) -> Iterator[Chart]:
    # Ricardian varieties only repeat the trade shares, and would dilute the others.
    entry = (industries["entrants"] - 1).abs() > 1e-9
    selecting = industries.loc[entry | industries["domestic_cutoff"].notna(), "sector"].unique()
    if not len(selecting):
        return
    which = _which_sectors(selecting, industries)
    industries = industries[industries["sector"].isin(selecting)]
    bought = flows.groupby(["importer", "sector"])["baseline"].sum()
    bought = bought.rename_axis(["country", "sector"])
    changes = 100 * (industries.set_index(["country", "sector"])[list(_FIRMS)] - 1)
    weights = changes.notna().mul(bought.reindex(changes.index), axis=0)
    means = (changes * weights).groupby("country").sum() / weights.groupby("country").sum()
    if not (means.abs() > 1e-9).any(axis=None):
        return
    shown, remark = largest(means.dropna(how="all"))
    mean = " Sectors are averaged by baseline purchases." if len(selecting) > 1 else ""
    caption = (
        "In closed form: the average productivity of the firms that sell at home, their number, "
        f"and the number of foreign firms that sell there.{which}{mean}{remark}"
    )
    figure = bars(shown, list(_FIRMS.values()), "% change")
    yield Chart("varieties", "Productivity and varieties", caption, figure)


def _which_sectors(shown: Sequence[str], table: pd.DataFrame) -> str:
    """A sentence for a caption, if only some of the table's sectors are shown."""
    return f" Only {listed(shown, 4)}." if len(shown) < table["sector"].nunique() else ""


def _margins(margins: pd.DataFrame, flows: pd.DataFrame) -> Iterator[Chart]:
    links = margins.dropna(subset=_MARGINS).merge(flows, on=["exporter", "importer", "sector"])
    links = links[(links["exporter"] != links["importer"]) & links["sellers_ratio"].notna()]
    if not (links["extensive"].abs() > 1e-9).any():
        return
    totals = links.groupby("exporter")[["baseline", "counterfactual"]].sum()
    money = links[_MARGINS].mul(_log_mean(links), axis=0).groupby(links["exporter"]).sum()
    shares = 100 * money.div(_log_mean(totals), axis=0)
    shown, remark = largest(shares, by=shares.sum(axis=1))
    caption = (
        "Exports of the sectors with firms, with no draws. Intensive: the sales of firms that "
        "sell both before and after. Extensive: the number of sellers. Compositional: that those "
        f"who start or stop are smaller than the rest. The dot is their sum."
        f"{_which_sectors(links['sector'].unique(), flows)}{remark}"
    )
    figure = stacked(shown, "100 × change in log exports")
    yield Chart("margins", "Margins of export growth", caption, figure)


def _log_mean(flows: pd.DataFrame) -> pd.Series:
    """The weight with which links' log changes add up exactly to the total's."""
    growth = np.log(flows["counterfactual"] / flows["baseline"])
    return flows["baseline"] * (np.expm1(growth) / growth).fillna(1.0)
