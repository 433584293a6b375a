"""EKK's moments and their fit, market by market, as their paper draws them."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from firmsim.report.style import COLOURS, Chart, new_figure

ORDER = 21
HEADING = "Estimation"
TABLES = {"ekk_moments": "Counts of firms, and percentiles over a mean. No amount of money."}
_TITLES = {
    "sales_percentile": "Sales over the mean",
    "home_sales_percentile": "Home sales over the mean",
    "export_intensity_percentile": "Export intensity",
    "mean_markets": "Mean foreign markets",
}


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if record.get("method") != "ekk":
        return
    fit = tables["moment_fit"].sort_values("sellers")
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
    caption = (
        "Points are the data, and lines the model before each market's scale is fitted. A small "
        "market's sample mean usually misses the largest firms, so its points tend to lie higher."
    )
    yield Chart("ekk_fit", "The fit by market", caption, figure)
