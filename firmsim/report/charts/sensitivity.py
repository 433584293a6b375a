"""Intervals over a sensitivity run, and where its points lie."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import divide_up
from firmsim.report.charts.comparison import country_panels
from firmsim.report.charts.country_rows import largest
from firmsim.report.listing import Listing
from firmsim.report.style import BLUE, INK, ORANGE, RED, SKY, Chart, new_figure, short
from firmsim.report.words.policy import by_country, interval_span

ORDER = 27
_MOST_POINTS = 3000
_MOST_PANELS = 6
_FAILURES = {"invalid": ("x", RED), "not converged": ("^", ORANGE)}


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if "sensitivity" not in tables:
        return
    points = tables["sensitivity_points"]
    welfare = by_country(tables["sensitivity"], "welfare").reset_index()
    caption = f"Counterfactual over baseline. Lower to upper is {interval_span(points, record)}."
    yield Listing("Welfare", caption, welfare, "sensitivity.csv")
    if len(failed := points[points["status"] != "solved"]):
        caption = f"These {len(failed):,} of {len(points):,} points are in no interval."
        yield Listing("Points left out", caption, failed, "sensitivity_points.csv")


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "sensitivity" not in tables:
        return
    points = tables["sensitivity_points"]
    yield _intervals(tables["sensitivity"], interval_span(points, record))
    names = [n for n in record["settings"]["sensitivity"]["sectors"] if points[n].nunique() > 1]
    if names:
        yield _responses(points, tables["sensitivity_outcomes"], names)


def _intervals(table: pd.DataFrame, span: str) -> Chart:
    welfare = 100 * (by_country(table, "welfare") - 1)
    exports = 100 * (by_country(table, "exports") - 1)
    shown, remark = largest(welfare.reset_index(drop=True).iloc[:-1])
    rows = [len(welfare) - 1, *shown.index]
    figure, panels = country_panels(welfare.index[rows], ["Welfare", "Exports"])
    for axes, changes in zip(panels, (welfare.iloc[rows], exports.iloc[rows]), strict=True):
        height = np.arange(len(rows))
        axes.hlines(height, changes["lower"], changes["upper"], color=SKY, linewidth=5)
        axes.plot(changes["central"], height, "o", color=INK)
    caption = f"The dot is the central result, and the bar is {span}.{remark}"
    return Chart("sensitivity", "Intervals for welfare and trade", caption, figure)


def _responses(points: pd.DataFrame, outcomes: pd.DataFrame, names: list[str]) -> Chart:
    everyone = outcomes[outcomes["country"] == ""].set_index("point")["welfare"]
    shown = points.assign(welfare=100 * (points["point"].map(everyone) - 1))
    remark = f" An even sample of {_MOST_POINTS:,} is shown." if len(shown) > _MOST_POINTS else ""
    shown = shown.iloc[np.linspace(0, len(shown) - 1, min(len(shown), _MOST_POINTS)).astype(int)]
    names = names[:_MOST_PANELS]
    columns = 2 if len(names) == 4 else min(len(names), 3)
    lines = divide_up(len(names), columns)
    figure, grid = new_figure(lines, columns, height=0.7 + 2.2 * lines, sharey=True, squeeze=False)
    for axes, name in zip(grid.flat, names, strict=False):
        _panel(axes, shown, name)
    for spare in grid.flat[len(names) :]:
        spare.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel("world welfare, % change")
    figure.legend(handles=grid[0, 0].get_lines(), loc="outside upper center", ncols=3)
    caption = (
        "The world's welfare, from the sum of equivalent variations, at each point. Points with "
        f"no result are marked along the foot.{remark}"
    )
    return Chart("sensitivity_points", "Welfare at each point", caption, figure)


def _panel(axes: Any, points: pd.DataFrame, name: str) -> None:
    place = points[name]
    if place.dtype.kind != "f":
        codes, words = pd.factorize(place)
        place = pd.Series(codes, points.index)
        axes.set_xticks(range(len(words)), [short(word, 12) for word in words])
    solved = points["status"] == "solved"
    axes.plot(place[solved], points["welfare"][solved], "o", color=BLUE, alpha=0.6, label="solved")
    for status, (marker, colour) in _FAILURES.items():
        if len(at := place[points["status"] == status]):
            style = {"color": colour, "label": status, "transform": axes.get_xaxis_transform()}
            axes.plot(at, np.full(len(at), 0.04), marker, markersize=6, **style)
    axes.margins(x=0.1, y=0.15)
    axes.set_xlabel(short(name, 34))
