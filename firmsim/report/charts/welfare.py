"""Welfare by channel."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from firmsim.report.charts.country_rows import largest, stacked
from firmsim.report.style import Chart

ORDER = 35
HEADING = "Equilibrium"


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "welfare" not in tables:
        return
    table = tables["welfare"]
    channels = 100 * table.pivot(index="country", columns="channel", values="log_change")
    if not (channels.abs() > 1e-9).any(axis=None):
        return
    shown, remark = largest(channels[table["channel"].unique()], by=channels.sum(axis=1))
    caption = (
        "Each channel is integrated along the shock. The dot is their sum, the change in log "
        f"welfare. Channels that are zero everywhere are left out.{remark}"
    )
    figure = stacked(shown, "100 × change in log welfare")
    yield Chart("welfare_channels", "Welfare by channel", caption, figure)
