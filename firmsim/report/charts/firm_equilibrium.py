"""An equilibrium solved on drawn firms, and finite worlds."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.charts.country_rows import bars, largest, whiskers_by_row
from firmsim.report.firm_tables import legend_above
from firmsim.report.listing import Listing
from firmsim.report.style import BLUE, INK, ORANGE, Chart, framed_figure

ORDER = 38
HEADING = "Beyond the closed forms"
_MOST_POINTS = 1500
_DOTS = {"marker": "o", "linestyle": "", "markersize": 2.5, "mew": 0}


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "links" in tables and "welfare_std_error" in tables.get("countries", ()):
        if (tables["links"]["scenario"] == "counterfactual").any():
            yield _welfare_on_firms(tables["countries"])
        yield from _elasticities(tables["links"])
    if "continuum" in tables.get("distribution", ()):  # an oligopoly has none
        if "worlds" in tables:
            yield _finite_welfare(tables["worlds"], tables["countries"])
        yield _finite_markets(tables["distribution"])


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if "distribution" in tables:
        table = tables["distribution"]
        by_country = table[(table["exporter"] == "") | (table["importer"] == "")]
        caption = (
            "Across the finite worlds: the mean, its standard error, the standard deviation and "
            "three percentiles. The file also has every link."
        )
        yield Listing("Finite worlds, by country", caption, by_country, "distribution.csv")
    if "clearing" in tables:
        table = tables["clearing"]
        gaps = table[["trade_gap", "factor_gap", "entry_gap"]].abs()
        worst = gaps.groupby([table["scenario"], table["country"]], sort=False).max()
        caption = (
            "The largest gaps in any world, as shares: of trade that is out of balance, of a "
            "factor that is not employed or is short, and of its fixed cost that a firm loses or "
            "forgoes. The file has every world."
        )
        yield Listing("How nearly markets clear", caption, worst.reset_index(), "clearing.csv")


def _spread(table: pd.DataFrame) -> pd.DataFrame:
    """Evenly spaced rows, few enough to draw."""
    return table.iloc[:: len(table) // _MOST_POINTS + 1]


def _welfare_on_firms(countries: pd.DataFrame) -> Chart:
    table = countries.set_index("country")
    shown, remark = largest(100 * (table[["welfare", "wage"]] - 1))
    figure = bars(shown, ["Welfare", "Wage"], "% change")
    whiskers_by_row(figure, shown, table)
    caption = (
        f"The black lines are 95% intervals for Monte Carlo error, if long enough to see.{remark}"
    )
    return Chart("welfare_on_firms", "Welfare and wages, solved on drawn firms", caption, figure)


def _elasticities(links: pd.DataFrame) -> Iterator[Chart]:
    table = links[(links["scenario"] == "baseline") & (links["sellers"] > 0)]
    table = table.assign(
        share=table["sellers"] / table.groupby("exporter")["sellers"].transform("max")
    )
    table = _spread(table.dropna(subset="trade_elasticity").sort_values("share"))
    if table.empty:
        return
    figure, axes = framed_figure()
    at_home = table["exporter"] == table["importer"]
    for part, colour, label in (
        (table[~at_home], BLUE, "abroad"),
        (table[at_home], ORANGE, "home"),
    ):
        axes.plot(part["share"], part["trade_elasticity"], color=colour, label=label, **_DOTS)
    low, high = table["trade_elasticity"].agg(["min", "max"])
    axes.set(
        xscale="log", xlabel="Sellers, over the exporter's widest link's", ylabel="Trade elasticity"
    )
    if high > 10 * low > 0:
        axes.set(yscale="log")
    else:
        axes.set(ylim=(0, 1.1 * high))
    legend_above(axes)
    caption = (
        "How fast each baseline link's sales fall, against the rest of its market, as its variable "
        "cost rises. Only the Pareto and the Fréchet give every link the same elasticity."
    )
    alike = high - low <= 0.01 * high
    yield Chart("link_elasticities", "Each link's trade elasticity", caption, figure, alike)


def _finite_welfare(worlds: pd.DataFrame, countries: pd.DataFrame) -> Chart:
    continuum = countries.set_index("country")
    panels = {"welfare": "Welfare"}
    if "wage" in worlds and worlds.groupby("country")["wage"].std().max() > 1e-9:
        panels["wage"] = "Wage"
    shown, remark = largest(100 * (continuum[list(panels)] - 1))
    figure = bars(shown, list(panels.values()), "% change")
    rows = np.arange(len(shown))
    for axes, column in zip(figure.axes, panels, strict=True):
        percentiles = worlds.groupby("country")[column].quantile([0.05, 0.5, 0.95]).unstack()
        low, median, high = 100 * (percentiles.loc[shown.index].to_numpy().T - 1)
        axes.hlines(rows, low, high, INK, lw=1)
        axes.plot(median, rows, "o", color=ORANGE)
        axes.autoscale_view(scaley=False)
    caption = (
        "Bars are the continuum. Dots are the median finite world, and lines span the middle 90% "
        f"of the worlds.{remark}"
    )
    return Chart("finite_welfare", "Welfare in finite worlds", caption, figure)


def _finite_markets(table: pd.DataFrame) -> Chart:
    baseline = table[table["scenario"] == "baseline"]
    rows = baseline.set_index(["quantity", "sector", "exporter", "importer"]).sort_index()
    expected = rows.loc["sellers", "continuum"]
    figure, (empty, top) = framed_figure(2)
    links = pd.DataFrame({"sellers": expected, "empty": rows.loc["empty", "mean"]})
    links = _spread(links[links["sellers"] > 0].sort_values("sellers"))
    grid = np.geomspace(links["sellers"].min(), links["sellers"].max(), 200)
    empty.plot(links["sellers"], links["empty"], color=BLUE, label="links", **_DOTS)
    empty.plot(grid, np.exp(-grid), color=INK, lw=0.8, label="Poisson")
    empty.set(xscale="log", xlabel="Sellers in the continuum", ylabel="Chance of an empty link")
    sellers = rows.loc["sellers", "mean"].groupby(["sector", "importer"]).sum()
    for quantity, colour, label in (
        ("top_5_share", ORANGE, "top 5"),
        ("top_share", BLUE, "largest"),
    ):
        shares = rows.loc[quantity, "p50"].droplevel("exporter")
        top.plot(shares, sellers[shares.index], "o", color=colour, label=label, mew=0)
    top.set(xlim=(0, None), xlabel="Share of the market", ylabel="Sellers in the market")
    if sellers.max() > 10 * sellers.min():
        top.set(yscale="log")
    else:
        top.set(ylim=(0, 1.1 * sellers.max()))
    legend_above(empty)
    legend_above(top)
    caption = (
        "Left: the share of worlds in which each baseline link has no seller, beside the Poisson "
        "chance at the continuum's wages and prices. Right: the largest sellers' share of each "
        "market in the median world."
    )
    return Chart("finite_markets", "Empty links and large firms", caption, figure)
