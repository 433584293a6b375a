"""Figures with a row for each country."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from firmsim.report.firm_tables import Z95
from firmsim.report.style import BLUE, COLOURS, INK, new_figure, short

MOST_ROWS = 48  # enough for WIOD


def largest(table: pd.DataFrame, by: pd.Series | None = None) -> tuple[pd.DataFrame, str]:
    """The rows that move most, in rising order, and a sentence if some are left out.

    `by` orders them. A row is kept for a large value in any column, since a country that levies a
    tariff may see large effects that cancel.
    """
    by = table.iloc[:, 0] if by is None else by
    prominence = (table.abs() / table.abs().max()).max(axis=1)
    kept = prominence.fillna(0).nlargest(MOST_ROWS).index
    remark = (
        f" The {MOST_ROWS} largest of {len(table)} are shown." if len(table) > MOST_ROWS else ""
    )
    return table.loc[by[kept].sort_values(na_position="first").index], remark


def inches(label: str) -> float:
    """About how wide a label is."""
    return sum(0.075 if letter.islower() or letter == " " else 0.125 for letter in label)


def _rows(table: pd.DataFrame, *, columns: int, top: float) -> tuple[Figure, list[Any]]:
    """Margins are fixed, in inches: measuring every label would double the time to draw."""
    names = [short(name) for name in table.index]
    bottom = 0.5
    height = top + bottom + 0.2 + 0.18 * len(names)
    figure, grid = new_figure(1, columns, height=height, squeeze=False)
    figure.set_layout_engine(None)
    widest = max(inches(name) for name in names)
    left = (0.2 + widest) / figure.get_figwidth()
    figure.subplots_adjust(
        left=left, bottom=bottom / height, right=0.96, top=1 - top / height, wspace=0.2
    )
    for axes in grid[0]:
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.set_ylim(-0.6, len(table) - 0.4)
        axes.set_yticks([])
        axes.locator_params(axis="x", nbins=10 // columns + 1)
        axes.grid(visible=False, axis="y")
    grid[0, 0].set_yticks(range(len(table)), names)
    return figure, list(grid[0])


def _draw(axes: Any, start: Any, length: Any, **style: Any) -> None:
    """One collection draws several times faster than a patch for each bar."""
    corners = [
        [(a, y - 0.36), (a + b, y - 0.36), (a + b, y + 0.36), (a, y + 0.36)]
        for y, (a, b) in enumerate(np.broadcast(start, np.nan_to_num(length)))
    ]
    axes.add_collection(PolyCollection(corners, linewidths=0, **style))
    axes.autoscale_view(scaley=False)


def bars(table: pd.DataFrame, titles: Sequence[str], unit: str) -> Figure:
    """A panel for each column."""
    figure, panels = _rows(table, columns=len(titles), top=0.3)
    for axes, title, column in zip(panels, titles, table, strict=True):
        _draw(axes, 0.0, table[column].to_numpy(), facecolors=BLUE)
        axes.set(title=title, xlabel=unit)
    return figure


def whiskers_by_row(figure: Figure, shown: pd.DataFrame, ratios: pd.DataFrame) -> None:
    """On `bars` of percentage changes, from the `_std_error` columns of their ratios."""
    for axes, column in zip(figure.axes, shown, strict=True):
        half = 100 * Z95 * ratios.loc[shown.index, f"{column}_std_error"]
        axes.hlines(range(len(shown)), shown[column] - half, shown[column] + half, INK, lw=1)
        axes.autoscale_view(scaley=False)


def stacked(table: pd.DataFrame, unit: str) -> Figure:
    """Gains stack to the right and losses to the left. A column keeps its colour in every run."""
    figure, (axes,) = _rows(table, columns=1, top=0.5)
    right = np.zeros(len(table))
    left = np.zeros(len(table))
    for column, colour in zip(table, COLOURS, strict=False):
        values = table[column].to_numpy()
        if np.abs(values).max() > 1e-9:
            label = column.replace("_", " ").capitalize()
            _draw(axes, np.where(values > 0, right, left), values, facecolors=colour, label=label)
            right = right + np.maximum(values, 0)
            left = left + np.minimum(values, 0)
    axes.plot(
        right + left,
        range(len(table)),
        "o",
        color=INK,
        markeredgecolor="white",
        ms=5,
        label="Total",
    )
    axes.set_xlabel(unit)
    figure.legend(loc="upper center", ncols=4)
    return figure
