"""Where a shock falls among many sectors: in every country, and in the one that it is about."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap

from firmsim.report.charts.country_rows import MOST_ROWS, bars, inches, largest
from firmsim.report.style import BLUE, GREY, RED, Chart, new_figure, short

ORDER = 36
HEADING = "Equilibrium"
_FEWEST_SECTORS = 6  # with fewer, the table of industries is read at a glance
_FALL_TO_RISE = LinearSegmentedColormap.from_list("changes", [RED, "white", BLUE])
_SMALL_TYPE = 7.5  # points


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "industries" not in tables or tables["industries"]["sector"].nunique() < _FEWEST_SECTORS:
        return
    flows = tables["flows"]
    if np.allclose(flows["baseline"], flows["counterfactual"], rtol=1e-9):
        return
    yield _every_industry(flows)
    yield _one_country(flows, record.get("settings", {}).get("home"))


def _percent_change(flows: pd.DataFrame, by: list[str]) -> pd.Series:
    """Empty where there was nothing at the baseline."""
    sums = flows.groupby(by, sort=False)[["baseline", "counterfactual"]].sum()
    return 100 * (sums["counterfactual"] / sums["baseline"].where(sums["baseline"] > 0) - 1)


def _every_industry(flows: pd.DataFrame) -> Chart:
    whole = _percent_change(flows, ["exporter", "sector"]).unstack()
    countries = whole.index.isin(whole.abs().max(axis=1).nlargest(MOST_ROWS).index)
    sectors = whole.columns.isin(whole.abs().max(axis=0).nlargest(MOST_ROWS).index)
    table = whole.loc[countries, sectors]
    down = [short(name) for name in table.index]
    across = [short(name) for name in table.columns]

    # Margins are fixed, in inches: measuring every label would double the time to draw.
    left = 0.15 + 0.85 * max(map(inches, down))
    bottom = 0.15 + 0.85 * max(map(inches, across))
    top = 0.65
    height = top + bottom + max(0.135 * len(down), 0.8)
    figure, axes = new_figure(height=height)
    figure.set_layout_engine(None)
    left /= figure.get_figwidth()
    figure.subplots_adjust(left=left, right=0.98, bottom=bottom / height, top=1 - top / height)

    # A few industries take most of a targeted shock, and would leave all others white.
    sizes = np.abs(table.to_numpy())
    reach = np.nanquantile(sizes, 0.98) or np.nanmax(sizes)
    cells = axes.pcolormesh(table.to_numpy(), cmap=_FALL_TO_RISE, vmin=-reach, vmax=reach)
    axes.set_facecolor(GREY)
    axes.grid(visible=False)
    axes.set_xticks(np.arange(len(across)) + 0.5, across, rotation=90, fontsize=_SMALL_TYPE)
    axes.set_yticks(np.arange(len(down)) + 0.5, down, fontsize=_SMALL_TYPE)
    axes.invert_yaxis()
    key = figure.add_axes((left + 0.1, 1 - 0.55 / height, 0.78 - left, 0.1 / height))
    figure.colorbar(cells, key, location="top", extend="both", label="% change in sales")
    caption = "Sales in all markets, in the numeraire. The largest 2% of changes are off the scale."
    if table.isna().any(axis=None):
        caption += " A grey industry has no sales."
    if table.shape != whole.shape:
        caption += f" The {len(down)} countries and {len(across)} sectors that move most are shown."
    return Chart("industries", "Sales by country and sector", caption, figure)


def _one_country(flows: pd.DataFrame, home: str | None) -> Chart:
    abroad = flows[flows["exporter"] != flows["importer"]]
    caption = "In the numeraire, and net of tariffs."
    if home not in set(flows["exporter"]):
        moved = (abroad["counterfactual"] - abroad["baseline"]).abs()
        home = moved.groupby(abroad["importer"]).sum().idxmax()
        caption += " This is the country whose imports move most."
    changes = {
        "Sales": _percent_change(flows[flows["exporter"] == home], ["sector"]),
        "Exports": _percent_change(abroad[abroad["exporter"] == home], ["sector"]),
        "Imports": _percent_change(abroad[abroad["importer"] == home], ["sector"]),
    }
    shown, remark = largest(pd.DataFrame(changes))
    figure = bars(shown, list(changes), "% change")
    return Chart("sectors", f"Sectors: {home}", caption + remark, figure)
