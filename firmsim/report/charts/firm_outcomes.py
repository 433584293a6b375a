"""The same firms before and after a shock."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.firm_tables import (
    bars,
    count_units,
    legend_above,
    whiskers,
    without_thin_markets,
)
from firmsim.report.home_sector import one_sector
from firmsim.report.listing import Listing
from firmsim.report.style import BLUE, GREEN, INK, ORANGE, Chart, framed_figure, short

ORDER = 70
HEADING = "Firms after the shock"
_MOST_MARKETS = 12
_LEAST_EXPORTERS = 0.01  # a group's share of them at the baseline, for a percentage change
_PANELS = ({"firms": BLUE, "sales": GREEN}, {"exporters": ORANGE, "exports": INK})
_MARGINS = {"intensive": BLUE, "extensive": ORANGE, "compositional": GREEN}
_STATES = ["not active", "domestic", "exporter"]


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    drawers = {"outcomes": _outcomes, "firm_margins": _margins, "productivity_growth": _growth}
    for name, draw in drawers.items():
        if chosen := one_sector(name, tables, record):
            yield from draw(chosen.rows, chosen.whose)


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if chosen := one_sector("transitions", tables, record):
        moves = chosen.rows.pivot(index="before", columns="after", values="firms")
        moves = moves.reindex(index=_STATES, columns=_STATES).add_prefix("after: ").reset_index()
        caption = "Numbers of firms by their state before the shock and after it."
        caption += count_units(tables, chosen.rows)
        yield Listing(f"Transitions: {chosen.whose}", caption, moves, "transitions.csv")
    if chosen := one_sector("outcomes", tables, record):
        table = chosen.rows.drop(columns=["country", "sector"])
        caption = "group is the percentile of size before the shock. std_error is of change_pct."
        yield Listing(f"Outcomes by initial size: {chosen.whose}", caption, table, "outcomes.csv")


def _outcomes(rows: pd.DataFrame, whose: str) -> Iterator[Chart]:
    rows = rows[~rows["group"].isin(["all", "not active"])]
    groups = list(rows["group"].unique())
    # Growth from a handful of firms would set the scale with its interval alone.
    precise = rows["std_error"].fillna(0) < 0.25 * (100 + rows["change_pct"].abs())
    rows = rows[np.isfinite(rows["change_pct"]) & precise & ~_too_few(rows)]
    if rows.empty:
        return
    figure, panels = framed_figure(2, bottom=0.8)
    for axes, colours in zip(panels, _PANELS, strict=True):
        axes.axhline(0, color=INK, linewidth=0.6)
        for outcome, colour in colours.items():
            part = rows[rows["outcome"] == outcome]
            x = part["group"].map(groups.index)
            axes.plot(x, part["change_pct"], "o-", color=colour, label=outcome)
            whiskers(axes, x, part["change_pct"], part["std_error"], colour)
        axes.set_xticks(range(len(groups)), [g.replace("-", "–") for g in groups], rotation=90)
        axes.set(
            xlabel="Percentile of initial size", ylabel="Change, %", xlim=(-0.5, len(groups) - 0.5)
        )
        legend_above(axes)
    caption = (
        "Firms that were active before the shock, by their size then, with 95% intervals. A fall "
        "in firms is exit. Entrants and groups with too few draws are in the table only, as are "
        f"the exports of groups that had under {_LEAST_EXPORTERS:.0%} of the exporters."
    )
    yield Chart("firm_outcomes", f"Who grows and who exits: {whose}", caption, figure)


def _too_few(rows: pd.DataFrame) -> pd.Series:
    """Rows that too few draws reach, and the exports of groups that had hardly any exporters."""
    exporters = rows[rows["outcome"] == "exporters"].set_index("group")["baseline"]
    rare = exporters.index[exporters < _LEAST_EXPORTERS * exporters.sum()]
    rare = rare.drop("99-100", errors="ignore")  # just 1% of the exporters, if all firms export
    of_exporters = rows["outcome"].isin(["exporters", "exports"])
    # A group is thin also when hardly any of its firms come or go, and that is worth showing.
    thin = rows.get("thin", False) & (rows["change_pct"].abs() > 1)
    return (of_exporters & rows["group"].isin(rare)) | thin


def _margins(rows: pd.DataFrame, whose: str) -> Iterator[Chart]:
    rows, caveat = without_thin_markets(rows)
    if rows.empty:
        return
    simulated = 100 * rows.pivot(index="market", columns="margin", values="simulated")
    analytic = 100 * rows.pivot(index="market", columns="margin", values="analytic")
    simulated = simulated[np.isfinite(simulated).all(axis=1)]
    if simulated.empty:
        return
    totals = simulated["total"]
    moving_most = totals.abs().nlargest(_MOST_MARKETS).index
    markets = totals[moving_most].sort_values(ascending=False).index
    figure, axes = framed_figure(bottom=0.8)
    x = np.arange(len(markets))
    above = np.zeros(len(markets))
    below = np.zeros(len(markets))
    for margin, colour in _MARGINS.items():
        part = simulated.loc[markets, margin].to_numpy()
        bottom = np.where(part > 0, above, below)
        bars(axes, x, part, width=0.7, bottom=bottom, color=colour, label=margin)
        above = above + np.maximum(part, 0)
        below = below + np.minimum(part, 0)
    axes.axhline(0, color=INK, linewidth=0.6)
    closed_form = analytic.loc[markets, "total"]
    if closed_form.notna().any():
        axes.plot(x, closed_form, "_", color=INK, ms=16, label="total, analytic")
    axes.plot(x, totals[markets], "o", color=INK, mfc="white", label="total, firms")
    labels = [short(market, 13) for market in markets]
    axes.set_xticks(x, labels, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_ylabel("100 × change in log sales")
    axes.grid(False, axis="x")
    axes.use_sticky_edges = False
    legend_above(axes)
    caption = (
        "The change in sales to each market: by firms that sell there throughout (intensive), in "
        "the number of sellers (extensive), and from the different size of those that come or go "
        "(compositional)."
    )
    if len(markets) < len(totals):
        caption += f" These are the {len(markets)} largest changes of {len(totals)}."
    yield Chart("firm_margins", f"Margins of trade: {whose}", caption + caveat, figure)


def _growth(rows: pd.DataFrame, whose: str) -> Iterator[Chart]:
    rows = rows[np.isfinite(rows["log_change"])]
    if rows.empty:
        return
    figure, axes = framed_figure()
    x = np.arange(len(rows))
    total = (rows["component"] == "total").to_numpy()
    change = 100 * rows["log_change"].to_numpy()
    bars(axes, x, np.where(total, 0, change), width=0.6, color=BLUE)
    bars(axes, x, np.where(total, change, 0), width=0.6, color=GREEN)
    whiskers(axes, x, change, 100 * rows["std_error"], INK)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set_xticks(x, list(rows["component"]))
    axes.set_ylabel("100 × change in log productivity")
    axes.grid(False, axis="x")
    axes.use_sticky_edges = False
    caption = (
        "Productivity growth within continuing firms, from reallocation among them, from entry and "
        "from exit, with 95% intervals. The parts sum to the total."
    )
    still = bool(np.all(np.abs(change) < 1e-7))
    yield Chart("productivity_growth", f"Productivity growth: {whose}", caption, figure, still)
