"""Models side by side."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.charts.country_rows import MOST_ROWS, largest, stacked
from firmsim.report.firm_tables import legend_above
from firmsim.report.listing import Listing
from firmsim.report.style import COLOURS, INK, Chart, framed_figure, new_figure, short
from firmsim.report.words.policy import by_model, comparison_terms

ORDER = 25
HEADING = "Models side by side"
TABLES = {"comparison_models": "The parameters of the sectors that differ between the models."}
MOST_GROUPS = 12  # a moment with more, such as the strings of markets, would fill the page
_MARKERS = "osD^vP"


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if "comparison" in tables:
        money = by_model(tables["comparison"], "equivalent_variation").reset_index()
        caption = "In the data's money, at baseline prices."
        yield Listing("Equivalent variation", caption, money, "comparison.csv")
    if "comparison_moments" in tables:
        rows = tables["comparison_moments"].query("scenario == 'baseline' and market == ''")
        groups = rows.groupby("moment")["group"].transform("nunique")
        rows = rows[groups <= MOST_GROUPS]
        keys = ["sector", "moment", "group"]
        wide = rows.pivot_table("value", keys, "model", sort=False).rename_axis(columns=None)
        caption = "At the baseline. The file has every moment and market, and the counterfactual."
        yield Listing("Firm moments", caption, wide.reset_index(), "comparison_moments.csv")


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "comparison" not in tables:
        return
    terms = comparison_terms(record)
    welfare = 100 * (by_model(tables["comparison"], "welfare") - 1)
    exports = 100 * (by_model(tables["comparison"], "exports") - 1)
    yield _outcomes(welfare, exports, terms)
    if len(tables["comparison_channels"]):
        yield _channels(tables["comparison_channels"], terms)
    if "comparison_moments" in tables:
        yield from _margins_across_markets(tables["comparison_moments"])


def _margins_across_markets(moments: pd.DataFrame) -> Iterator[Chart]:
    """For the first sector."""
    home, sector = moments.iloc[0][["country", "sector"]]
    rows = moments[(moments["scenario"] == "baseline") & (moments["sector"] == sector)]
    rows = rows[rows["moment"].isin(["sellers", "mean_sales"]) & (rows["market"] != home)]
    if rows["market"].nunique() < 3:
        return
    figure, (by_mean, by_count) = framed_figure(2)
    for n, (model, own) in enumerate(rows.groupby("model", sort=False)):
        markets = own.pivot(index="market", columns="moment", values="value").dropna()
        exports = markets["sellers"] * markets["mean_sales"]
        style = {"color": COLOURS[n], "label": short(model), "fillstyle": "none"}
        by_mean.loglog(exports, markets["mean_sales"], _MARKERS[n % len(_MARKERS)], **style)
        by_count.loglog(exports, markets["sellers"], _MARKERS[n % len(_MARKERS)], **style)
    by_mean.set(xlabel="Exports to a market", ylabel="Mean sales")
    by_count.set(xlabel="Exports to a market", ylabel="Sellers")
    legend_above(by_mean)
    caption = (
        f"The foreign markets of {home} at the baseline. The slope on the left is the share of "
        "the variation in exports that lies in mean sales, and the two slopes sum to 1."
    )
    yield Chart("model_margins", "Mean sales and sellers across markets", caption, figure)


def country_panels(labels: pd.Index, titles: list[str]) -> tuple[Any, Any]:
    """Panels of percentage changes, with the world in the lowest row."""
    figure, panels = new_figure(1, len(titles), height=1.2 + 0.2 * len(labels), sharey=True)
    for axes, title in zip(panels, titles, strict=True):
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.axhline(0.5, color=INK, linewidth=0.4)
        axes.set(title=title, xlabel="% change", ylim=(-0.6, len(labels) - 0.4))
        axes.locator_params(axis="x", nbins=5)
    panels[0].set_yticks(range(len(labels)), [short(label) for label in labels])
    return figure, panels


def _outcomes(welfare: pd.DataFrame, exports: pd.DataFrame, terms: str) -> Chart:
    countries = welfare.reset_index(drop=True).iloc[:-1]
    shown, remark = largest(countries, by=countries.iloc[:, -1])
    rows = [len(countries), *shown.index]
    figure, panels = country_panels(welfare.index[rows], ["Welfare", "Exports"])
    offsets = np.linspace(0.12, -0.12, welfare.shape[1])  # or equal results would hide one another
    for axes, table in zip(panels, (welfare, exports), strict=True):
        for n, kind in enumerate(table):
            height = np.arange(len(rows)) + offsets[n]
            marker = _MARKERS[n % len(_MARKERS)]
            axes.plot(table[kind].iloc[rows], height, marker, color=COLOURS[n], label=kind)
    figure.legend(
        handles=panels[0].get_legend_handles_labels()[0], loc="outside upper center", ncols=6
    )
    caption = f"{terms} The world's welfare sums the equivalent variations.{remark}"
    return Chart("model_welfare", "Welfare and trade by model", caption, figure)


def _channels(table: pd.DataFrame, terms: str) -> Chart:
    kinds = list(table["model"].unique())
    wide = 100 * table.pivot(index=["country", "model"], columns="channel", values="log_change")
    totals = wide.sum(axis=1).groupby("country")
    largest_change = totals.apply(lambda each: each.abs().max())
    kept = largest_change.nlargest(MOST_ROWS // len(kinds)).index
    countries = totals.mean()[kept].sort_values().index
    rows = [(country, kind) for country in countries for kind in reversed(kinds)]
    shown = wide.loc[rows, table["channel"].unique()]
    figure = stacked(shown, "100 × change in log welfare")
    labels = [f"{short(c, 18)}: {kind}" if kind == kinds[0] else kind for c, kind in rows]
    figure.axes[0].set_yticks(range(len(rows)), labels)
    for group in range(1, len(kept)):
        figure.axes[0].axhline(group * len(kinds) - 0.5, color=INK, linewidth=0.4)
    remark = f" The {len(kept)} that move most are shown." if len(kept) < totals.ngroups else ""
    caption = (
        "Each country under each model. The dot is the sum of the channels. Productivity is net "
        "of selection at home and in exports, which often cancel: each model's welfare_parts has "
        f"both. {terms}{remark}"
    )
    return Chart("model_channels", "Welfare by channel and by model", caption, figure)
