"""The table of `firmsim validate`, a group at a time."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from firmsim.report.listing import Listing

HEADING = "Checks"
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
