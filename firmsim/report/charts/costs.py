"""Calibrated costs in levels."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.listing import Listing
from firmsim.report.style import BLUE, Chart, framed_figure
from firmsim.report.words.policy import median_costs, traded_links

ORDER = 40
HEADING = "Costs in levels"
_AXES = {"iceberg": "Iceberg cost", "sellers_share": "Share of potential firms that sell"}


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if "link_costs" in tables:
        yield median_costs(tables["link_costs"])


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "link_costs" not in tables:
        return
    links = traded_links(tables["link_costs"])
    names = [name for name in _AXES if links[name].between(0, np.inf, "neither").any()]
    if not names:
        return
    figure, _ = framed_figure(len(names))
    for axes, name in zip(figure.axes, names, strict=True):
        values = links.loc[links[name].between(0, np.inf, "neither"), name]
        ranks = np.linspace(0, 100, 201)
        axes.plot(np.percentile(values, ranks, method="inverted_cdf"), ranks, color=BLUE)
        axes.set(xscale="log", xlabel=_AXES[name], ylabel="% of links at or below", ylim=(0, 102))
    caption = "The cross-border links with trade, in all sectors."
    yield Chart("link_costs", "Trade costs across links", caption, figure)
