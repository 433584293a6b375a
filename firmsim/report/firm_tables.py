"""What the charts of simulated firms share: the sector on show, and points with error bars."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.style import BLUE, ORANGE

Z95 = 1.96
SCENARIO_COLOURS = {"baseline": BLUE, "counterfactual": ORANGE}


def without_thin_markets(rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows whose standard errors can be trusted, and a sentence for captions if some cannot."""
    if "thin" not in rows or not rows["thin"].any():
        return rows, ""
    by_market = rows["market"] != ""
    caveat = ""
    if rows["thin"][by_market].any():
        caveat = " Markets that too few draws reach are not shown one by one."
    # A rare string, or a slope across markets, can be thin while most markets are well drawn.
    if "moment" in rows and rows["thin"][rows["moment"] == "exporters"].any():
        caveat = " Too few draws reach any export market for these values to be trusted."
    return rows[~(rows["thin"] & by_market)], caveat


def count_units(tables: Mapping[str, pd.DataFrame], rows: pd.DataFrame) -> str:
    """A sentence for captions, where the sector of `rows` has a continuum of goods."""
    cells = tables.get("reconciliation")
    if cells is None:
        return ""
    by_goods = (cells["quantity"] == "goods_share") & (cells["sector"] == rows["sector"].iloc[0])
    return " Firms are counted as a share of all goods." if by_goods.any() else ""


def whiskers(axes: Any, x: Any, y: Any, std_error: Any, colour: str) -> None:
    """95% intervals as one broken line, which is far quicker to draw than `errorbar`."""
    x = np.asarray(x, float)
    y = np.asarray(y, float)
    half = Z95 * np.asarray(std_error, float)
    low = np.maximum(y - half, y / 10) if axes.get_yscale() == "log" else y - half
    heights = np.column_stack([low, y + half, np.full(len(y), np.nan)])
    axes.plot(np.repeat(x, 3), heights.ravel(), color=colour, linewidth=0.8)


def bars(axes: Any, x: Any, height: Any, width: float, bottom: Any = 0.0, **style: Any) -> None:
    """Bars as one outline, which is far quicker to draw than a patch for each."""
    x = np.asarray(x, float)
    low = np.broadcast_to(np.asarray(bottom, float), x.shape)
    high = low + np.nan_to_num(np.asarray(height, float))
    edges = np.column_stack([x - width / 2, x + width / 2]).ravel()
    axes.stairs(_apart(high), edges, baseline=_apart(low), fill=True, linewidth=0, **style)


def _apart(levels: Any) -> Any:
    return np.column_stack([levels, np.full(len(levels), np.nan)]).ravel()[:-1]


def legend_above(axes: Any) -> None:
    """Where it can hide no data. One entry needs no legend."""
    handles, labels = axes.get_legend_handles_labels()
    if len(labels) > 1:
        axes.legend(
            handles,
            labels,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=len(labels),
            borderpad=0,
            handlelength=1.4,
            handletextpad=0.5,
            columnspacing=1.3,
        )
