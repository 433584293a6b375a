"""The table of `firmsim validate`, a group at a time."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from firmsim.report.listing import Listing

HEADING = "Checks"


def listings(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Listing]:
    if "validation" not in tables:
        return
    for group, rows in tables["validation"].groupby("group", sort=False):
        counts = ", ".join(f"{status}: {n}" for status, n in rows["status"].value_counts().items())
        title = f"{record['groups'][group]} ({counts})"
        caption = "A check passes if ours is within the tolerance. A comparison is no target."
        yield Listing(title, caption, rows.drop(columns="group"), "validation.csv")
