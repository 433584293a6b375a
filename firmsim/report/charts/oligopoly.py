"""An oligopoly: welfare and markups, concentration, pass-through and granularity."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.charts.country_rows import bars, largest
from firmsim.report.firm_tables import SCENARIO_COLOURS, legend_above
from firmsim.report.style import BLUE, INK, ORANGE, Chart, framed_figure
from firmsim.simulation.oligopoly.measures import SIZE_GROUPS

ORDER = 32
HEADING = "Oligopoly"
TABLES = {
    "markup_welfare": (
        "The log change in welfare, that under monopolistic conduct on the same firms, and their "
        "difference. Standard errors need several worlds."
    ),
    "pass_through": (
        "The part of a change in tariffs or iceberg costs that markups do not absorb, for firms "
        "that go on selling on a shocked link, by their baseline share of their product. on_impact "
        "is to first order, before wages and sellers change."
    ),
    "granularity": (
        "Across products: the mean and standard deviation of a country's share of foreign markets, "
        "and the part of its variance that is granular. Then its largest firms' share of exports."
    ),
    "shocked_firms": "The first world's firms that a productivity shock names.",
}
_SIZES = list(SIZE_GROUPS[:-1])
_SIZE_AXIS = "Share of its product in the market"


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "markups" not in tables:
        return
    # Bars that are missing would read as zeros.
    if "markup_welfare" in tables and tables["markup_welfare"]["due_to_markups"].notna().any():
        yield _welfare(tables["markup_welfare"], tables["worlds"])
    yield _markups_by_size(tables["markups"])
    yield _markups_by_market(tables["markups"])
    yield _concentration(tables["concentration"])
    if "pass_through" in tables and len(tables["pass_through"]):
        yield _pass_through(tables["pass_through"])
    if tables["granularity"]["granular_part"].notna().any():
        yield _granularity(tables["granularity"])


def _welfare(table: pd.DataFrame, worlds: pd.DataFrame) -> Chart:
    shown, remark = largest(100 * table.set_index("country")[["log_change", "due_to_markups"]])
    figure = bars(shown, ["Welfare", "The part due to markups"], "100 × log change")
    figure.axes[1].locator_params(axis="x", nbins=4)
    caption = (
        "Right: the change in welfare, less that when the same firms keep a constant markup and "
        "are calibrated to the same data. The two scales differ."
    )
    if worlds["replication"].nunique() > 1:
        changes = (worlds["welfare"], worlds["welfare"] / worlds["monopolistic_welfare"])
        for axes, change in zip(figure.axes, changes, strict=True):
            by_country = (100 * np.log(change)).groupby(worlds["country"])
            low, high = (by_country.quantile(share)[shown.index] for share in (0.05, 0.95))
            axes.hlines(range(len(shown)), low, high, INK, lw=1)
            axes.autoscale_view(scaley=False)
        caption += " Bars are means, and lines span the middle 90% of the worlds."
    else:
        caption += " In one world, much of a country's part is the luck of its largest firms."
    none = not (shown["due_to_markups"].abs() > 1e-5).any()  # as under monopolistic conduct
    return Chart("markup_welfare", "Welfare and markups", caption + remark, figure, none)


def _pooled(markups: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Sales, sellers and the aggregate markup, which is sales over variable cost."""
    parts = markups.assign(variable_cost=markups["sales"] / markups["markup"])
    sums = parts.groupby(by)[["sellers", "sales", "variable_cost"]].sum()
    return sums.assign(markup=sums["sales"] / sums["variable_cost"])


def _on_size_axis(axes: Any) -> None:
    labels = [label.replace("% to ", "–").replace("under ", "<") for label in _SIZES]
    axes.set_xticks(range(len(_SIZES)), [label.replace("over ", ">") for label in labels], size=7)
    axes.set(xlim=(-0.5, len(_SIZES) - 0.5), xlabel=_SIZE_AXIS)
    axes.grid(visible=False, axis="x")


def _markups_by_size(markups: pd.DataFrame) -> Chart:
    pooled = _pooled(markups, ["scenario", "group"])
    figure, (left, right) = framed_figure(2)
    places = np.arange(len(_SIZES))
    scenarios = list(pooled.index.unique("scenario"))
    for number, scenario in enumerate(scenarios):
        own = pooled.loc[scenario]
        by_size = own.reindex(_SIZES)
        colour = SCENARIO_COLOURS[scenario]
        beside = places + 0.36 * (number - (len(scenarios) - 1) / 2)
        left.plot(beside, by_size["markup"], "o", color=colour, label=scenario, markersize=5)
        right.bar(beside, 100 * by_size["sales"] / own.loc["all", "sales"], 0.34, color=colour)
    left.set(ylabel="Price over marginal cost")
    right.set(ylabel="% of sales")
    for axes in (left, right):
        _on_size_axis(axes)
    legend_above(left)
    caption = (
        "Sellers in all markets, grouped by their size in each scenario. A group's markup is its "
        "sales over its variable costs."
    )
    alike = _alike(pooled["markup"])
    return Chart("markups_by_size", "Markups by firm size", caption, figure, alike)


def _alike(values: pd.Series) -> bool:
    return bool(values.max() - values.min() < 1e-9)


def _markups_by_market(markups: pd.DataFrame) -> Chart:
    everyone = markups[markups["group"] == "all"]
    markup = _pooled(everyone, ["importer", "scenario"])["markup"].unstack()
    before = everyone[everyone["scenario"] == "baseline"]
    sales = before.groupby("importer")["sales"].sum()
    variance = (before["dispersion"] ** 2 * before["sales"]).groupby(before["importer"]).sum()
    columns = {
        "Aggregate markup": 100 * (markup["baseline"] - 1),
        "Dispersion": 100 * np.sqrt(variance / sales),
    }
    caption = (
        "By market, at the baseline: sales over variable costs, less 1, and the sales-weighted "
        "standard deviation of log markups within a sector."
    )
    if "counterfactual" in markup:
        columns["Change in the markup"] = 100 * (markup["counterfactual"] / markup["baseline"] - 1)
    shown, remark = largest(pd.DataFrame(columns).round(9))
    figure = bars(shown, list(columns), "%")
    alike = _alike(markups["markup"])
    return Chart("markups_by_market", "Markups by market", caption + remark, figure, alike)


def _concentration(table: pd.DataFrame) -> Chart:
    figure, panels = framed_figure(2)
    names = {"herfindahl": "Herfindahl index", "top_share": "Largest seller's share"}
    shares = np.linspace(0, 1, 201)
    for axes, (column, name) in zip(panels, names.items(), strict=True):
        for scenario, own in table.dropna(subset=column).groupby("scenario"):
            values = np.quantile(own[column], shares)
            style = "-" if scenario == "baseline" else "--"
            axes.plot(values, 100 * shares, style, color=SCENARIO_COLOURS[scenario], label=scenario)
        axes.set(xscale="log", xlabel=name, ylabel="% of markets at or below", ylim=(0, 102))
    legend_above(panels[0])
    caption = "Each product in each country is one market. These are the first world's."
    return Chart("concentration", "Concentration by product and market", caption, figure)


def _pass_through(table: pd.DataFrame) -> Chart:
    names = {"on_impact": "on impact", "pass_through": "in equilibrium"}
    sales = table.groupby("group")["sales"].sum()
    weighted = table[list(names)].mul(table["sales"], axis=0)
    means = weighted.groupby(table["group"]).sum().div(sales, axis=0)
    figure, axes = framed_figure()
    for (column, name), colour in zip(names.items(), (BLUE, ORANGE), strict=True):
        axes.plot(means[column].reindex(_SIZES).to_numpy(), "o-", color=colour, label=name)
    axes.axhline(1, color=INK, linewidth=0.8)
    low, high = axes.get_ylim()
    axes.set(ylabel="Pass-through", ylim=(min(low, 0.95), max(high, 1.005)))
    _on_size_axis(axes)
    legend_above(axes)
    overall = means.loc["all"]
    caption = (
        "The part of a change in tariffs or iceberg costs that markups do not absorb, for firms "
        "that go on selling on a shocked link. It is 1 at a constant markup. On impact, rivals "
        "reprice but wages and sellers have not changed. Markets are averaged by baseline sales. "
        f"For all sizes it is {overall['on_impact']:.3f} on impact, and "
        f"{overall['pass_through']:.3f} in equilibrium."
    )
    alike = _alike(means["pass_through"])
    return Chart("pass_through", "Pass-through by firm size", caption, figure, alike)


def _granularity(table: pd.DataFrame) -> Chart:
    means = 100 * table.groupby("exporter")[["granular_part", "top_5_share"]].mean()
    shown, remark = largest(means)
    figure = bars(shown, ["Granular part of export shares", "Top 5 firms' share of exports"], "%")
    sectors = " Sectors are averaged." if table["sector"].nunique() > 1 else ""
    caption = (
        "Left: the variance across products of the part of a country's export share that its "
        "technology and trade costs do not predict, over that of both parts. It is 100% "
        f"with no comparative advantage.{sectors}{remark}"
    )
    return Chart("granularity", "The granular part of exports", caption, figure)
