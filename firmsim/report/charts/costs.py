"""Calibrated costs in levels."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from firmsim.report.listing import Listing

ORDER = 40
HEADING = "Costs in levels"


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if "link_costs" not in tables:
        return
    traded = tables["link_costs"].query("exporter != importer and flow > 0")
    columns = ["iceberg", "fixed_cost", "sellers_share", "cutoff"]
    medians = traded.groupby("sector", sort=False)[columns].median().reset_index()
    caption = "Medians over the cross-border links with trade. A fixed cost is for one firm."
    yield Listing("Trade costs", caption, medians, "link_costs.csv")
