"""The home country's firms, in the figures of BEJK (2003) and EKK (2011)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.firm_tables import (
    SCENARIO_COLOURS,
    bars,
    count_units,
    legend_above,
    whiskers,
    without_thin_markets,
)
from firmsim.report.home_sector import one_sector
from firmsim.report.style import BLUE, COLOURS, INK, Chart, framed_figure, short

ORDER = 60
HEADING = "Firms"
_NAMED_MARKETS = 14
_LABELS = {
    "market_size": "Market size (spending)",
    "sellers": "Firms selling in the market",
    "normalised_entry": "Firms over their market share",
    "mean_sales": "Mean sales in the market",
    "mean_markets": "Their mean number of foreign markets",
    "firms_by_markets": "Firms serving k or more",
    "home_sales_by_markets": "Mean home sales",
}
_OBSERVED = {"marker": "D", "linestyle": "", "markerfacecolor": "white", "zorder": 3}


class _Moments:
    """One sector's rows, by moment and scenario."""

    def __init__(self, rows: pd.DataFrame, whose: str, units: str) -> None:
        self.rows = rows
        self.whose = whose
        self.units = units
        self.places = rows.groupby(["moment", "scenario"]).indices

    def get(self, moment: str, scenario: str = "baseline", column: str = "value") -> pd.DataFrame:
        """One moment's rows that have a value, with `column` as the value."""
        if column not in self.rows or (moment, scenario) not in self.places:
            return self.rows.iloc[:0]
        places = self.places[moment, scenario]
        rows = self.rows.take(places[pd.notna(self.rows[column].to_numpy()[places])])
        return rows if column == "value" else rows.assign(value=rows[column])

    def pairs(self, x: str, y: str, on: str, column: str = "value") -> pd.DataFrame:
        """Two baseline moments side by side, where both can go on a log axis."""
        left = self.get(x, column=column)
        right = self.get(y, column=column)
        if right.empty:
            return right.assign(x=right["value"])
        if left.empty and x == "market_size":  # the data's own, so it has no observed column
            left = self.get(x)
        x_of = dict(zip(left[on], left["value"], strict=True))
        both = right.assign(x=[x_of.get(key, np.nan) for key in right[on]])
        return both[(both["x"] > 0) & (both["value"] > 0)]


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    chosen = one_sector("moments", tables, record)
    if chosen is None:
        return
    rows, caveat = without_thin_markets(chosen.rows)
    moments = _Moments(rows, chosen.whose, count_units(tables, chosen.rows))
    for draw in (_intensity, _entry, _sales, _home_sales, _markups):
        yield from (replace(chart, caption=chart.caption + caveat) for chart in draw(moments))


def _intensity(moments: _Moments) -> Iterator[Chart]:
    series = {name: moments.get("export_intensity", name) for name in SCENARIO_COLOURS}
    series["observed"] = moments.get("export_intensity", column="observed")
    series = {name: rows for name, rows in series.items() if len(rows)}
    if not series:
        return
    groups = list(dict.fromkeys(group for rows in series.values() for group in rows["group"]))
    figure, axes = framed_figure()
    width = 0.8 / len(series)
    for place, (name, rows) in enumerate(series.items()):
        centres = rows["group"].map(groups.index).to_numpy(float)
        x = centres - 0.4 + (place + 0.5) * width
        bars(axes, x, 100 * rows["value"], width, color=SCENARIO_COLOURS.get(name, INK), label=name)
        if name != "observed":
            whiskers(axes, x, 100 * rows["value"], 100 * rows["std_error"], INK)
    axes.set_xticks(range(len(groups)), [group.replace("-", "–") for group in groups])
    axes.set(xlabel="Exports, % of the firm's sales", ylabel="% of exporters", ylim=(0, None))
    axes.grid(False, axis="x")
    legend_above(axes)
    caption = "Exporters by the share of their sales made abroad, with 95% intervals."
    yield Chart("export_intensity", f"Export intensity: {moments.whose}", caption, figure)


def _entry(moments: _Moments) -> Iterator[Chart]:
    if len(moments.get("market_size")):
        x = "market_size"
        panels = ["sellers", "normalised_entry"]
        title = "Entry against market size"
    else:  # with no mean sales in the data, each market's are 1
        means = moments.get("mean_sales")["value"]
        x = "sellers"
        panels = ["mean_markets"]
        if means.max() > 1.1 * means.min():
            panels.insert(0, "mean_sales")
        title = "Markets by their number of sellers"
    panels = [y for y in panels if len(moments.pairs(x, y, "market")) > 1]
    if not panels:
        return
    figure, _ = framed_figure(len(panels))
    for axes, y in zip(figure.axes, panels, strict=True):
        points = _log_log(axes, moments, (x, y), "market", linestyle="")
        axes.margins(0.08)
        low, high = axes.get_ylim()
        if high < 4 * low:  # so that a flat relation looks flat, and not like its noise
            axes.set_ylim(np.sqrt(low * high) / 2, np.sqrt(low * high) * 2)
        _name_points(axes, points, letter=0.014 * len(panels))
    legend_above(figure.axes[0])
    caption = f"A point for each market at the baseline, with 95% intervals.{moments.units}"
    yield Chart("entry", f"{title}: {moments.whose}", caption, figure, _repeats_shares(moments))


def _repeats_shares(moments: _Moments) -> bool:
    """Where a country's share of the goods sold is its trade share, entry adds nothing to that."""
    entry = moments.get("normalised_entry")
    if entry.empty or len(moments.get("normalised_entry", column="observed")):
        return False
    slack = 4 * entry["std_error"].fillna(0) + 0.02 * entry["value"]
    return bool((entry["value"] - slack).max() <= (entry["value"] + slack).min())


def _name_points(axes: Any, points: pd.DataFrame, letter: float) -> None:
    """Label the largest markets, passing over any whose label would cover another.

    `letter` is the width of a letter, as a share of the panel's.
    """
    positions = points[["x", "value"]].to_numpy(float)
    low, high = np.log([axes.get_xlim(), axes.get_ylim()]).T
    places = (np.log(positions) - low) / (high - low)
    taken: list[Any] = []
    for row in np.argsort(-positions[:, 0]):
        label = short(points["market"].iloc[row], 11)
        half = letter * (len(label) + 0.5) / 2
        side = -1 if places[row, 0] > 1 - 2 * half else 1
        centre = places[row] + (side * half, 0)
        clear = all(np.any(np.abs(centre - at) > (half + reach, 0.05)) for at, reach in taken)
        if clear and len(taken) < _NAMED_MARKETS:
            taken.append((centre, half))
            axes.annotate(
                label,
                positions[row],
                xytext=(2 * side, 3),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                fontsize=7.5,
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0},
            )


def _log_log(
    axes: Any, moments: _Moments, names: tuple[str, str], on: str, linestyle: str = "-"
) -> pd.DataFrame:
    axes.set(xscale="log", yscale="log", xlabel=_LABELS[names[0]], ylabel=_LABELS[names[1]])
    model = moments.pairs(*names, on)
    observed = moments.pairs(*names, on, "observed")
    axes.plot(model["x"], model["value"], marker="o", linestyle=linestyle, label="model")
    whiskers(axes, model["x"], model["value"], model["std_error"], BLUE)
    if len(observed):
        axes.plot(observed["x"], observed["value"], color=INK, label="observed", **_OBSERVED)
    return model


def _sales(moments: _Moments) -> Iterator[Chart]:
    model = moments.get("sales_percentile")
    model = model[model["value"] > 0]
    if model.empty:
        return
    observed = moments.get("sales_percentile", column="observed")
    sellers = moments.get("sellers").set_index("market")["value"]
    markets = sellers.reindex(model["market"].unique(), fill_value=0).nlargest(4).index
    figure, axes = framed_figure()
    axes.set(xscale="log", yscale="log", ylabel="Sales over the market's mean")
    axes.set_xlabel("% of the market's sellers that sell at least this much")
    for market, colour, size in zip(markets, COLOURS, (8, 6, 4, 2), strict=False):
        rows = model[model["market"] == market]
        data = observed[observed["market"] == market]
        above = 100 - rows["group"].astype(float)
        axes.plot(above, rows["value"], "o-", color=colour, ms=size, lw=1, label=short(market, 18))
        whiskers(axes, above, rows["value"], rows["std_error"], colour)
        if len(data):
            axes.plot(100 - data["group"].astype(float), data["value"], color=colour, **_OBSERVED)
    legend_above(axes)
    caption = (
        f"Percentiles of baseline sales in the markets with most sellers ({', '.join(markets)}). "
        "A Pareto distribution is a straight line, and curves of the same shape coincide."
    )
    if len(observed):
        caption += " Diamonds are the observed firms."
    yield Chart("sales_distribution", f"Sales distributions: {moments.whose}", caption, figure)


def _home_sales(moments: _Moments) -> Iterator[Chart]:
    names = ("firms_by_markets", "home_sales_by_markets")
    model = moments.pairs(*names, "group")
    observed = moments.pairs(*names, "group", "observed")
    if len(model) < 2:
        return
    figure, (by_markets, by_firms) = framed_figure(2)
    by_markets.set(yscale="log", xlabel="Foreign markets served, k", ylabel="Mean home sales")
    by_markets.plot(model["group"].astype(int), model["value"], "o-", label="model")
    whiskers(by_markets, model["group"].astype(int), model["value"], model["std_error"], BLUE)
    if len(observed):
        served = observed["group"].astype(int)
        by_markets.plot(served, observed["value"], color=INK, label="observed", **_OBSERVED)
    by_markets.locator_params(axis="x", integer=True, nbins=6)
    legend_above(by_markets)
    _log_log(by_firms, moments, names, "group")
    caption = (
        "Baseline mean home sales of the firms that serve at least k foreign markets: against k, "
        f"and against the number of such firms, with 95% intervals.{moments.units}"
    )
    title = f"Home sales against markets served: {moments.whose}"
    yield Chart("home_sales", title, caption, figure)


def _markups(moments: _Moments) -> Iterator[Chart]:
    baseline = moments.get("markup_percentile")
    if baseline.empty or baseline["value"].max() < 1.02 * baseline["value"].min():
        return  # one markup for all is a number, not a picture
    figure, axes = framed_figure()
    for (scenario, colour), style in zip(SCENARIO_COLOURS.items(), ("o-", ".--"), strict=True):
        rows = moments.get("markup_percentile", scenario)
        if len(rows):
            percentiles = rows["group"].astype(float)
            axes.plot(percentiles, rows["value"], style, color=colour, label=scenario)
            whiskers(axes, percentiles, rows["value"], rows["std_error"], colour)
    axes.set(xlabel="Percentile", ylabel="Price over marginal cost", xlim=(0, 100))
    legend_above(axes)
    caption = "Percentiles of the markup. Under BEJK it is capped at σ/(σ−1)."
    yield Chart("markups", f"Markups: {moments.whose}", caption, figure)
