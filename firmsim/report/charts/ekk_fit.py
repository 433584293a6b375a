"""EKK's moments and their fit, market by market, as their paper draws them."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from firmsim.report.charts.country_rows import bars, largest
from firmsim.report.listing import Listing
from firmsim.report.style import BLUE, COLOURS, GREY, Chart, new_figure

ORDER = 21
HEADING = "Estimation"
TABLES = {"ekk_moments": "Counts of firms, and percentiles over a mean or a threshold."}
_TITLES = {
    "sales_percentile": "Sales over the mean",
    "home_sales_percentile": "Home sales over the mean",
    "export_intensity_percentile": "Export intensity",
    "mean_markets": "Mean foreign markets",
    "top_share": "The top sellers' share",
}
_BINS = {
    "sales_bin": "Sales",
    "home_sales_bin": "Home sales",
    "export_intensity_bin": "Export intensity",
}
_COUNTS = {
    "firms_in_markets": ("Firms", "Markets served"),
    "sales_in_band": ("Sales in the most popular market", "Percentiles"),
    "pooled_sales_in_band": ("Sales in the other markets", "Percentiles"),
    "exporters_sales_in_band": ("Its sellers that sell elsewhere too", "Percentiles"),
}
_LIKELIHOOD_TABLES = {
    "distributions": "Productivity's two distributions, and the one that Vuong's test prefers.",
    "sellers": "Each market's sellers: all of them, by the model, and those that are recorded.",
}


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "ekk_moments" in tables:
        abroad = tables["sellers"].query("exporter != importer").set_index("importer")
        if len(abroad):
            shown, remark = largest(abroad[["firms"]])
            figure = bars(shown, ["Sellers"], "Firms")
            yield Chart("sellers", "Sellers by market", f"The foreign markets.{remark}", figure)
    if record.get("method") != "ekk":
        return
    if record["settings"].get("fit") == "likelihood":
        yield _counts(tables["moment_fit"])
    else:
        yield from _by_market(tables["moment_fit"], record["settings"].get("sales_over", "mean"))
        yield from _by_bin(tables["moment_fit"])


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if record.get("method") != "ekk":
        return
    for name, caption in _LIKELIHOOD_TABLES.items():
        if name in tables:
            yield Listing(name.capitalize(), caption, tables[name], f"{name}.csv")


def _counts(fit: pd.DataFrame) -> Chart:
    sets = list(fit.groupby("moment", sort=False))
    down = (len(sets) + 1) // 2
    figure, panels = new_figure(down, min(len(sets), 2), height=0.6 + 2.5 * down, squeeze=False)
    for spare in panels.flat[len(sets) :]:
        spare.remove()
    for axes, (name, rows) in zip(panels.flat, sets, strict=False):
        excess = 100 * (rows["data"] / rows["model"] - 1)
        whisker = 200 * rows["std_error"] / rows["model"]
        axes.axhline(0, color=GREY, linewidth=1)
        axes.errorbar(range(len(rows)), excess, yerr=whisker, fmt="o", color=BLUE, linewidth=1)
        axes.set_xticks(range(len(rows)), rows["group"].astype(str), rotation=45)
        title, label = _COUNTS[str(name)]
        axes.set(title=title, xlabel=label, ylabel="Data over model, %")
    caption = (
        "Counts in the data against the model's, with two standard errors of each count. Too few "
        "of the smallest sales suggest a reporting threshold."
    )
    return Chart("ekk_fit", "The fit, by counts of firms", caption, figure)


def _by_market(fit: pd.DataFrame, sales_over: str) -> Iterator[Chart]:
    fit = fit.sort_values("sellers")
    caption = (
        "Points are the data, and lines the model before each market's scale is fitted. A small "
        "market's sample mean usually misses the largest firms, so its points tend to lie higher."
    )
    if sales_over == "threshold":
        fit = fit.assign(data=fit["data"] / fit["scale"])
        caption = "Points are the data, over each market's fitted mean, and lines are the model."
    names = [name for name in _TITLES if (fit["moment"] == name).any()]
    if not names:
        return
    down = (len(names) + 1) // 2
    figure, panels = new_figure(down, min(len(names), 2), height=0.6 + 2.5 * down, squeeze=False)
    for spare in panels.flat[len(names) :]:
        spare.remove()
    groups = sorted(set(fit.loc[fit["moment"].isin(names), "group"]), key=lambda x: -float(x or 0))
    for axes, name in zip(panels.flat, names, strict=False):
        for place, group in enumerate(groups):
            rows = fit[(fit["moment"] == name) & (fit["group"] == group)]
            colour = COLOURS[place % len(COLOURS)]
            axes.plot(rows["sellers"], rows["data"], ".", color=colour, alpha=0.5)
            label = group if axes is panels.flat[0] else None
            axes.plot(rows["sellers"], rows["model"] / rows["scale"], color=colour, label=label)
        axes.set(xscale="log", yscale="log", xlabel="Sellers in the market", title=_TITLES[name])
    if any(groups):
        figure.legend(title="Percentile", loc="outside right upper")
    yield Chart("ekk_fit", "The fit by market", caption, figure)


def _by_bin(fit: pd.DataFrame) -> Iterator[Chart]:
    fit = fit[fit["moment"].isin(_BINS)]
    sets = list(fit.groupby("moment", sort=False))
    if not sets:
        return
    figure, panels = new_figure(
        len(sets), 1, height=0.6 + 1.9 * len(sets), squeeze=False, sharex=True
    )
    groups = list(fit["group"].unique())
    points = {}
    for axes, (name, rows) in zip(panels.flat, sets, strict=True):
        for group, in_bin in rows.groupby("group", sort=False):
            colour = COLOURS[groups.index(group) % len(COLOURS)]
            axes.axhline(in_bin["data"].iloc[0], color=GREY, linewidth=1)
            (points[group],) = axes.plot(in_bin["sellers"], in_bin["model"], ".", color=colour)
        axes.set(xscale="log", ylabel="Share of sellers", title=_BINS[str(name)])
    panels.flat[-1].set_xlabel("Sellers in the market")
    figure.legend(points.values(), map(str, points), title="Bin", loc="outside right upper")
    caption = (
        "Bins lie between the data's percentiles, so the data's shares are the lines. Points are "
        "the model's share in each market's bins."
    )
    yield Chart("ekk_bins", "The fit by bin", caption, figure)
