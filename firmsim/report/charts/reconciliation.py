"""The drawn firms against the analytic equilibrium."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.firm_tables import SCENARIO_COLOURS, Z95, legend_above, whiskers
from firmsim.report.listing import Listing
from firmsim.report.style import BLUE, GREY, INK, RED, SKY, Chart, framed_figure

ORDER = 10
HEADING = "Reconciliation"
_MOST_POINTS = 1500
_NAMES = {"trade_share": "trade share", "mean_sales": "mean sales", "sellers": "sellers"}


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "reconciliation" in tables:
        cells = tables["reconciliation"]
        cells = cells[(cells["analytic"] > 0) & cells["simulated"].notna()]
        shown = {name: cells[cells["quantity"] == name] for name in _NAMES}
        # Where sales are in units of their own mean, every analytic value is 1.
        best = min(shown, key=lambda name: (shown[name].empty, _all_alike(shown[name])))
        if len(shown[best]):
            yield _against_analytic(shown[best], _NAMES[best])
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
        worst = failed.sort_values("z", key=abs, ascending=False).drop(columns="test")
        caption = "z is simulated less analytic, in standard errors. The worst come first."
        yield Listing("Cells that failed", caption, worst, "reconciliation.csv")
    caption = (
        "Both scenarios and all sectors. A thin cell has too few draws to be tested alone, and is "
        "pooled with others where that gives enough. z is the error in standard errors: among a "
        "thousand sound cells the largest is about 3.4."
    )
    yield Listing("Tests by quantity", caption, _by_quantity(cells), "reconciliation.csv")


def _all_alike(cells: pd.DataFrame) -> bool:
    return bool(cells["analytic"].max() < 1.2 * cells["analytic"].min())


def _by_quantity(cells: pd.DataFrame) -> pd.DataFrame:
    tested = cells["test"].isin(["tested", "failed"])
    marks = {
        "cells": 1,
        "tested": tested,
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
    colours = SCENARIO_COLOURS | {"thin": GREY, "failed": RED}
    kinds = shown["test"].where(shown["test"].isin(colours), shown["scenario"])
    for kind, colour in colours.items():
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
