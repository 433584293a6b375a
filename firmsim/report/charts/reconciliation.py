"""The drawn firms against the analytic equilibrium."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.firm_tables import SCENARIO_COLOURS, Z95, legend_above, whiskers
from firmsim.report.listing import Listing
from firmsim.report.style import BLUE, GREY, INK, RED, SKY, Chart, framed_figure, new_figure

ORDER = 80
HEADING = "Reconciliation"
_MOST_POINTS = 1500
_NAMES = {"trade_share": "trade share", "mean_sales": "mean sales", "sellers": "sellers"}
_BOOKS = {"factor_demand": "Factor demand", "budget": "Budget", "entry_profit": "Entry profit"}
_COLOURS = SCENARIO_COLOURS | {"thin": GREY, "failed": RED}


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "reconciliation" in tables:
        cells = tables["reconciliation"]
        cells = cells[(cells["analytic"] > 0) & cells["simulated"].notna()]
        shown = {name: cells[cells["quantity"] == name] for name in _NAMES}
        # Where sales are in units of their own mean, every analytic value is 1.
        best = min(shown, key=lambda name: (shown[name].empty, _all_alike(shown[name])))
        if len(shown[best]):
            yield _against_analytic(shown[best], _NAMES[best])
        books = cells[cells["quantity"].isin(_BOOKS)]
        if books["test"].isin(["tested", "failed"]).any():
            yield _market_clearing(books)
    if "error_by_draws" in tables:
        errors = tables["error_by_draws"]
        errors = errors[errors["rms_error"] > 0]
        if errors["draws"].nunique() > 1:
            yield _error_by_draws(errors)


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    cells = tables.get("reconciliation")
    if cells is None or cells.empty:
        return
    failed = cells[cells["test"] == "failed"]
    if len(failed):
        worst = failed.sort_values("z", key=abs, ascending=False, na_position="first")
        caption = "z is simulated less analytic, in standard errors. The worst come first."
        if (failed["std_error"] == 0).any():
            caption += " A cell with no standard error involves no draws, and should hold exactly."
        table = worst.drop(columns="test")
        yield Listing("Cells that failed", caption, table, "reconciliation.csv")
    caption = (
        "Both scenarios and all sectors. A thin cell has too few draws to be tested alone, and is "
        "pooled with others where that gives enough. z is the error in standard errors: among a "
        "thousand sound cells the largest is about 3.4."
    )
    if (cells["quantity"] == "budget").any():
        caption += " price_index restates spending, and the verdict counts the two as one test."
    if cells["quantity"].str.startswith("empty").any():
        caption += " Rare counts in finite worlds can have a larger z, and are tested exactly."
    yield Listing("Tests by quantity", caption, _by_quantity(cells), "reconciliation.csv")


def _all_alike(cells: pd.DataFrame) -> bool:
    return bool(cells["analytic"].max() < 1.2 * cells["analytic"].min())


def _by_quantity(cells: pd.DataFrame) -> pd.DataFrame:
    tested = cells["test"].isin(["tested", "failed"])
    marks = {
        "cells": 1,
        "tested": tested | (cells["test"] == "closed"),
        "failed": cells["test"] == "failed",
        "thin": cells["test"] == "thin",
        "largest |z|": cells["z"].abs().where(tested),
        "largest |error|": (cells["simulated"] - cells["analytic"]).abs().where(tested),
    }
    totals = {name: "max" if name.startswith("largest") else "sum" for name in marks}
    return pd.DataFrame(marks).groupby(cells["quantity"], sort=False).agg(totals).reset_index()


def _against_analytic(cells: pd.DataFrame, name: str) -> Chart:
    figure, (levels, errors) = framed_figure(2)
    levels.set(xscale="log", yscale="log", xlabel=f"Analytic {name}", ylabel=f"Simulated {name}")
    errors.set(xscale="log", xlabel=f"Analytic {name}", ylabel="Error, in standard errors")
    shown = _thinned(cells)
    span = [shown["analytic"].min(), shown["analytic"].max()]
    levels.plot(span, span, color=INK, linewidth=0.6)
    errors.axhspan(-Z95, Z95, color=SKY, alpha=0.16, linewidth=0)
    kinds = _kinds(shown)
    for kind, colour in _COLOURS.items():
        part = shown[kinds == kind]
        if len(part):
            _draw_cells(levels, errors, part, kind, colour, size=5 if len(shown) < 50 else 2.5)
    legend_above(levels)
    caption = (
        "Left: what the drawn firms add up to, against the formula, with 95% intervals; many are "
        "shorter than their dots. Right: the same errors over their standard errors. About 19 in "
        "20 should lie in the band."
    )
    if (kinds == "thin").any():
        caption += " Thin cells have too few draws for a test; those with none cannot be shown."
    if len(shown) < len(cells):
        caption += f" {len(shown):,} of {len(cells):,} cells are drawn, spread evenly by size."
    return Chart("reconciliation", f"Simulated against analytic {name}", caption, figure)


def _kinds(cells: pd.DataFrame) -> pd.Series:
    """The key of each cell's colour."""
    return cells["test"].where(cells["test"].isin(_COLOURS), cells["scenario"])


def _market_clearing(books: pd.DataFrame) -> Chart:
    tested = books[books["test"].isin(["tested", "failed"])]
    quantities = [name for name in _BOOKS if (tested["quantity"] == name).any()]
    figure, panels = new_figure(1, len(quantities), height=3.0, squeeze=False)
    handles: dict[str, Any] = {}
    shown = 0
    for axes, quantity in zip(panels[0], quantities, strict=True):
        cells = _thinned(tested[tested["quantity"] == quantity])
        axes.set(title=_BOOKS[quantity], xlabel="From smallest to largest", xticks=[])
        handles |= _draw_gaps(axes, cells.sort_values("analytic", kind="stable"))
        shown += len(cells)
    panels[0, 0].set_ylabel("Firms' books less the equilibrium, %")
    if len(handles) > 1:
        figure.legend(handles=list(handles.values()), loc="outside upper left", ncols=len(handles))
    caption = (
        "What the drawn firms pay each factor, against its supply at its price; the income that "
        "they generate plus the deficit, against final spending; and, where entry is free, an "
        "entrant's expected profit against the cost of entry. In an equilibrium about 19 in 20 of "
        "these 95% intervals hold zero."
    )
    if len(tested) < len(books):
        caption += " Thin cells, closed industries and cells with no draws are left out."
    if shown < len(tested):
        caption += f" {shown:,} of {len(tested):,} cells are drawn, spread evenly by size."
    return Chart("market_clearing", "Whether the firms clear the markets", caption, figure)


def _draw_gaps(axes: Any, cells: pd.DataFrame) -> dict[str, Any]:
    """Returns the dots of each colour, for a legend."""
    axes.axhline(0, color=INK, linewidth=0.6)
    place = np.arange(len(cells))
    gap = 100 * (cells["simulated"] / cells["analytic"] - 1)
    std_error = 100 * cells["std_error"] / cells["analytic"]
    kinds = _kinds(cells)
    dots = {"marker": "o", "linestyle": "", "markersize": 4 if len(cells) < 50 else 2, "mew": 0}
    handles = {}
    for kind, colour in _COLOURS.items():
        own = (kinds == kind).to_numpy()
        if own.any():
            whiskers(axes, place[own], gap[own], std_error[own], colour)
            [handles[kind]] = axes.plot(place[own], gap[own], color=colour, label=kind, **dots)
    return handles


def _draw_cells(
    levels: Any, errors: Any, cells: pd.DataFrame, kind: str, colour: str, size: float
) -> None:
    dots = {"marker": "o", "linestyle": "", "color": colour, "markersize": size, "mew": 0}
    drawn = cells[cells["simulated"] > 0]
    whiskers(levels, drawn["analytic"], drawn["simulated"], drawn["std_error"], colour)
    levels.plot(drawn["analytic"], drawn["simulated"], label=kind, **dots)
    if kind != "thin":
        errors.plot(cells["analytic"], cells["z"], **dots)


def _thinned(cells: pd.DataFrame) -> pd.DataFrame:
    """An even spread of sizes. The worst failures always stay."""
    if len(cells) <= _MOST_POINTS:
        return cells
    failed = cells[cells["test"] == "failed"].sort_values("z", key=abs).tail(_MOST_POINTS // 2)
    rest = cells.drop(failed.index).sort_values("analytic")
    picks = np.linspace(0, len(rest) - 1, _MOST_POINTS - len(failed)).round().astype(int)
    return pd.concat([rest.iloc[picks], failed])


def _error_by_draws(errors: pd.DataFrame) -> Chart:
    quantity = errors["quantity"].iloc[0]
    errors = errors[errors["quantity"] == quantity]
    sectors = errors["sector"].unique()
    final = errors.sort_values("draws").groupby("sector").last()
    rows = errors[errors["sector"] == final["rms_error"].idxmax()]
    figure, axes = framed_figure()
    what = "trade shares" if quantity == "trade_share" else "mean sales, relative"
    axes.set(xscale="log", yscale="log", xlabel="Draws", ylabel=f"Error in {what}")
    axes.plot(rows["draws"], rows["max_error"], "o-", color=SKY, label="largest error")
    axes.plot(rows["draws"], rows["rms_error"], "o-", color=BLUE, label="root mean square")
    axes.plot(rows["draws"], rows["rms_std_error"], "--", color=INK, lw=1, label="standard error")
    legend_above(axes)
    caption = (
        "The baseline's error as the run went on. The root mean square error should follow the "
        "standard error, and fall by half or more for four times the draws."
    )
    if len(sectors) > 1:
        caption += f" Of {len(sectors)} sectors, {rows['sector'].iloc[0]} has the largest error."
    return Chart("error_by_draws", "Error against the number of draws", caption, figure)
