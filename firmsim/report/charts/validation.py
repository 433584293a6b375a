"""The table of `firmsim validate`, a group at a time."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from firmsim.report.listing import Listing
from firmsim.report.style import GREEN, GREY, RED, SKY, Chart, new_figure

HEADING = "Checks"
_COLOURS = {"failed": RED, "passed": GREEN, "comparison": SKY, "not run": GREY}
_FORMATS = {"published": ".6g", "ours": ".6g", "tolerance": ".2g"}  # no zeros that nobody printed


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if "validation" not in tables:
        return
    for group, rows in tables["validation"].groupby("group", sort=False):
        counts = ", ".join(f"{status}: {n}" for status, n in rows["status"].value_counts().items())
        title = f"{record['groups'][group]} ({counts})"
        sources = ". ".join(filter(None, rows["source"].unique())) or "Not run"
        table = rows.drop(columns=["group", "source"])
        yield Listing(title, f"{sources}.", table, "validation.csv", _FORMATS)


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "validation" not in tables or tables["validation"].empty:
        return
    table = tables["validation"]
    counts = pd.crosstab(table["group"], table["status"]).iloc[::-1]
    figure, axes = new_figure(height=1.1 + 0.22 * len(counts))
    left = pd.Series(0, counts.index)
    for status, colour in _COLOURS.items():
        if status in counts:
            axes.barh(counts.index, counts[status], 0.7, left, color=colour, label=status)
            left = left + counts[status]
    axes.set(xlabel="Checks", ylim=(-0.6, len(counts) - 0.4))
    axes.locator_params(axis="x", integer=True)
    axes.grid(visible=False, axis="y")
    figure.legend(loc="outside upper center", ncols=len(_COLOURS))
    caption = "A comparison has no tolerance, so it can neither pass nor fail."
    yield Chart("checks", "Checks by group", caption, figure)
