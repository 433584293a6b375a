"""The home country's firms, in the figures of BEJK (2003) and EKK (2011)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.firm_tables import SCENARIO_COLOURS, bars, legend_above, one_sector, whiskers
from firmsim.report.style import BLUE, COLOURS, INK, Chart, framed_figure, short

ORDER = 60
HEADING = "Firms"
_NAMED_MARKETS = 14
_OBSERVED = {"marker": "D", "linestyle": "", "markerfacecolor": "white", "zorder": 3}


@dataclass(frozen=True)
class _Moments:
    rows: pd.DataFrame  # of one sector
    whose: str

    def get(self, moment: str, scenario: str = "baseline", column: str = "value") -> pd.DataFrame:
        """One moment's rows that have a value, with `column` as the value."""
        rows = self.rows
        if column not in rows:
            return rows[:0]
        rows = rows[(rows["moment"] == moment) & (rows["scenario"] == scenario)]
        return rows.assign(value=rows[column]).dropna(subset="value")

    def pairs(self, x: str, y: str, on: str, column: str = "value") -> pd.DataFrame:
        """Two baseline moments side by side, where both can go on a log axis."""
        left = self.get(x, column=column)
        left = self.get(x) if left.empty and x == "market_size" else left
        both = left[[on, "value"]].rename(columns={"value": "x"})
        both = both.merge(self.get(y, column=column), on=on)
        return both[(both["x"] > 0) & (both["value"] > 0)]


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    chosen = one_sector("moments", tables, record)
    if chosen is not None:
        for draw in (_intensity, _entry, _sales, _home_sales, _markups):
            yield from draw(_Moments(*chosen))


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
        x = rows["group"].map(groups.index).to_numpy(float) - 0.4 + (place + 0.5) * width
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
    names, title = ("market_size", "normalised_entry"), "Entry against market size"
    labels = ("Market size (spending)", "Sellers over market share")
    caption = "The number of firms selling in each market, over their share of its spending."
    if moments.pairs(*names, "market").empty:
        names, title = ("sellers", "mean_sales"), "Mean sales against entry"
        labels = ("Firms selling in the market", "Mean sales in the market")
        caption = "Each market's mean sales against its number of sellers."
    if moments.pairs(*names, "market")["value"].pipe(_is_flat):
        names, title = ("sellers", "mean_markets"), "Markets served against entry"
        labels = ("Firms selling in the market", "Their mean number of foreign markets")
        caption = "How many foreign markets the sellers in each market serve, on average."
    points = moments.pairs(*names, "market")
    if len(points) < 2:
        return
    figure, axes = framed_figure()
    _log_log(axes, moments, names, "market", labels, linestyle="")
    axes.margins(0.07)
    _name_points(axes, points)
    legend_above(axes)
    caption += " Baseline, log scales, 95% intervals."
    yield Chart("entry", f"{title}: {moments.whose}", caption, figure)


def _is_flat(values: pd.Series) -> bool:
    """Sales that are all in units of their own mean say nothing about the markets."""
    return values.empty or bool(values.max() < 1.1 * values.min())


def _name_points(axes: Any, points: pd.DataFrame) -> None:
    """Label the largest markets, passing over any whose label would cover another."""
    logs = np.log(points[["x", "value"]].to_numpy(float))
    places = (logs - logs.min(axis=0)) / np.maximum(np.ptp(logs, axis=0), 1e-12)
    taken: list[Any] = []
    for row in np.argsort(-logs[:, 0]):
        clear = all(np.any(np.abs(places[row] - other) > (0.14, 0.06)) for other in taken)
        if clear and len(taken) < _NAMED_MARKETS:
            taken.append(places[row])
            left = places[row, 0] > 0.5
            axes.annotate(
                short(points["market"].iloc[row], 14),
                np.exp(logs[row]),
                xytext=(-4 if left else 4, 3),
                textcoords="offset points",
                ha="right" if left else "left",
                fontsize=7.5,
            )


def _log_log(
    axes: Any,
    moments: _Moments,
    names: tuple[str, str],
    on: str,
    labels: tuple[str, str],
    linestyle: str = "-",
) -> None:
    axes.set(xscale="log", yscale="log", xlabel=labels[0], ylabel=labels[1])
    model, observed = moments.pairs(*names, on), moments.pairs(*names, on, "observed")
    axes.plot(model["x"], model["value"], marker="o", linestyle=linestyle, label="model")
    whiskers(axes, model["x"], model["value"], model["std_error"], BLUE)
    if len(observed):
        axes.plot(observed["x"], observed["value"], color=INK, label="observed", **_OBSERVED)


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
    for market, colour in zip(markets, COLOURS, strict=False):
        rows, data = model[model["market"] == market], observed[observed["market"] == market]
        above = 100 - rows["group"].astype(float)
        axes.plot(above, rows["value"], "o-", color=colour, label=short(market, 18))
        whiskers(axes, above, rows["value"], rows["std_error"], colour)
        if len(data):
            axes.plot(100 - data["group"].astype(float), data["value"], color=colour, **_OBSERVED)
    legend_above(axes)
    caption = (
        f"Percentiles of baseline sales in the markets with most sellers ({', '.join(markets)}). "
        "A Pareto distribution is a straight line, and curves of the same shape coincide."
    )
    caption += " Diamonds are the observed firms." if len(observed) else ""
    yield Chart("sales_distribution", f"Sales distributions: {moments.whose}", caption, figure)


def _home_sales(moments: _Moments) -> Iterator[Chart]:
    names = ("firms_by_markets", "home_sales_by_markets")
    model, observed = moments.pairs(*names, "group"), moments.pairs(*names, "group", "observed")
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
    _log_log(by_firms, moments, names, "group", ("Firms serving k or more", "Mean home sales"))
    caption = (
        "Baseline mean home sales of the firms that serve at least k foreign markets: against k, "
        "and against the number of such firms. Bars are 95% intervals."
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
    caption = "Percentiles of the markup. Under Bertrand competition it is flat at the cap σ/(σ−1)."
    yield Chart("markups", f"Markups: {moments.whose}", caption, figure)
