"""Welfare by channel, and the channels' parts."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from firmsim.report.charts.country_rows import largest, stacked
from firmsim.report.listing import Listing
from firmsim.report.style import Chart

ORDER = 35
HEADING = "Equilibrium"
_UNIT = "100 × change in log welfare"
_VISIBLE = 1e-6
_SELECTION = {"home": "selection_at_home", "exports": "selection_in_exports"}
_SPLIT = ("productivity", "variety")


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "welfare" not in tables:
        return
    table = tables["welfare"]
    channels = 100 * table.pivot(index="country", columns="channel", values="log_change")
    if not (channels.abs() > 1e-9).any(axis=None):
        return
    # A channel that cancels is left with the error of the integrals, which deserves no colour.
    channels = channels.where(channels.abs() > _VISIBLE * channels.abs().to_numpy().max(), 0.0)
    parts = _parts(tables)
    selects = "productivity" in parts
    shown, remark = largest(channels[table["channel"].unique()], by=channels.sum(axis=1))
    caption = (
        "Each channel is integrated along the shock. The dot is their sum, the change in log "
        "welfare. Channels that are zero everywhere are left out."
    )
    if selects:
        caption += " Productivity is the sum of two parts that often cancel: see the next figure."
    yield Chart("welfare_channels", "Welfare by channel", caption + remark, stacked(shown, _UNIT))
    if selects:
        yield _selection(parts["productivity"])


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    parts = _parts(tables)
    if not parts:
        return
    columns = {f"{channel}: {part}": own[part] for channel, own in parts.items() for part in own}
    table = pd.DataFrame(columns).reset_index()
    caption = f"In {_UNIT}, summed over sectors. The file has every channel, by sector."
    formats = dict.fromkeys(columns, "z.4f")
    yield Listing("Productivity and variety, by part", caption, table, "welfare_parts.csv", formats)


def _parts(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Country by part, for each channel of firms that has a part other than zero."""
    if "welfare_parts" not in tables:  # as in the results of earlier versions
        return {}
    table = tables["welfare_parts"]
    found = {}
    for channel in _SPLIT:
        rows = table[table["channel"] == channel]
        wide = 100 * rows.pivot_table("log_change", "country", "part", "sum", sort=False)
        if (wide.abs() > _VISIBLE).any(axis=None):
            found[channel] = wide
    return found


def _selection(parts: pd.DataFrame) -> Chart:
    shown, remark = largest(parts[list(_SELECTION)].rename(columns=_SELECTION))
    caption = (
        "The two parts of the productivity channel: the change in the average productivity of the "
        "firms that sell at home, and of those that export, each weighted by their sales. Cheaper "
        "exporting drives out weak home sellers and lets in weaker exporters. The dot is their "
        f"sum.{remark}"
    )
    return Chart("selection", "Selection at home and in exports", caption, stacked(shown, _UNIT))
