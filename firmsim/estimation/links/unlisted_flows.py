"""Links that have no row of their own: absent ones are zero, and missing ones are unknown."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Ints

PAIR = ["exporter", "importer"]
SLICES = ["year", "sector"]
ABSENT = "__absent"  # the reader keeps no column of such a name


def with_missing_flows(flows: pd.DataFrame) -> pd.DataFrame:
    """Put back, as NaN, the rows that the reader left out, so that none is taken for zero."""
    missing = pd.DataFrame(list(flows.attrs.get("missing", ())))
    flows = flows.copy(deep=False)
    flows.attrs = {}  # pandas copies them deeply at every step
    keys = [key for key in (*PAIR, *SLICES) if key in flows]
    if missing.empty or not set(keys) <= set(missing):
        return flows
    # The user may have kept only some countries, years or sectors since the table was read.
    countries = {*flows["exporter"], *flows["importer"]}
    for key in keys:
        missing = missing[missing[key].isin(countries if key in PAIR else flows[key])]
    missing = missing[keys].astype(flows[keys].dtypes).drop_duplicates()
    return flows.merge(missing, how="outer")


def with_absent_pairs(flows: pd.DataFrame) -> pd.DataFrame:
    """An absent pair is zero, where both countries appear in that year and sector."""
    slices = [key for key in SLICES if key in flows]
    exporters = flows[[*slices, "exporter"]].drop_duplicates()
    importers = flows[[*slices, "importer"]].drop_duplicates()
    if slices:
        pairs = exporters.merge(importers, on=slices)
    else:
        pairs = exporters.merge(importers, how="cross")
    abroad = pairs[pairs["exporter"] != pairs["importer"]]
    full = flows.merge(abroad, how="outer", indicator=ABSENT)
    full[ABSENT] = full[ABSENT] == "right_only"
    full["value"] = full["value"].mask(full[ABSENT], 0.0)
    if "tariff" not in full or not full["tariff"].any():
        full["tariff"] = 0.0
    return full


def with_known_covariates(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Give those links the covariates that other rows settle.

    A pair's distance is the same in every sector and year, and in both directions. A column is
    carried over in one of these ways only if it holds for every pair that the table lists twice.
    """
    unlisted = table[ABSENT] | table["value"].isna()
    filled = {name: table[name].astype(float) for name in columns}
    for keys in _groupings(table):
        wanted = [name for name in columns if filled[name][unlisted].isna().any()]
        if not wanted:
            break
        for name in wanted:
            groups = table[name].astype(float).groupby(keys)
            is_repeated = groups.count().max() > 1
            if is_repeated and groups.nunique().max() == 1:
                unknown = unlisted & filled[name].isna()
                filled[name] = filled[name].mask(unknown, groups.transform("first"))
    return table.assign(**filled)


def _groupings(table: pd.DataFrame) -> Iterator[list[Any]]:
    """Sets of rows that may share a covariate, the narrowest first."""
    slices = [key for key in SLICES if key in table]
    exporter = table["exporter"]
    importer = table["importer"]
    for ends in ([exporter, importer], [pair_codes(table)], [exporter], [importer]):
        for count in range(len(slices), -1, -1):
            for kept in combinations(slices, count):
                yield [*ends, *(table[key] for key in kept)]


def pair_codes(table: pd.DataFrame) -> Ints:
    """The same number for both directions of a pair."""
    ends, labels = pd.factorize(table[PAIR].to_numpy().ravel(), sort=True)
    first, second = np.sort(ends.reshape(-1, 2), axis=1).T
    return np.asarray(first * len(labels) + second)
