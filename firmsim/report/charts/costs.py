"""Calibrated costs in levels."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from firmsim.report.listing import Listing
from firmsim.report.words.policy import median_costs

ORDER = 40
HEADING = "Costs in levels"


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if "link_costs" in tables:
        yield median_costs(tables["link_costs"])
