"""Real data sets, and the built-in examples, by name."""

from functools import cache
from pathlib import Path

import pandas as pd

from firmsim.data.datasets import download
from firmsim.data.datasets.catalogue import DATASETS, OFFLINE, Dataset
from firmsim.data.datasets.upstream import Tables
from firmsim.errors import unknown_name

__all__ = ["DATASETS", "dataset_named", "is_cached", "load_table"]


def dataset_named(name: str) -> Dataset:
    known = DATASETS | OFFLINE
    if not isinstance(name, str) or name not in known:
        raise unknown_name("data set", name, known)
    return known[name]


def is_cached(name: str) -> bool:
    """Whether the data set can be loaded without a download."""
    origin = dataset_named(name).origin
    return origin is None or not download.absent_files(name, origin)


def load_table(dataset: str, table: str) -> pd.DataFrame:
    """One table of a named data set, whole, with a row for each observation.

    Parameters
    ----------
    dataset
        One of `load_dataset`'s names, or one with no flows: "france1986", "brazil2005" or
        "mexico2005".
    table
        One of its tables, such as "flows", "covariates", "sellers" or "nafta_tariffs".

    Returns
    -------
    DataFrame
        A copy, under firmsim's column names. Its `attrs` hold the `credit` and the `checksums`.

    Examples
    --------
    >>> import firmsim as fs
    >>> sellers = fs.load_table("france1986", "sellers").set_index("importer")
    >>> int(sellers.loc["BE", "firms"])
    17699
    """
    entry = dataset_named(dataset)
    if table not in entry.tables:
        raise unknown_name(f"table of {dataset}", table, entry.tables)
    folder = download.fetch(dataset, entry.origin) if entry.origin else Path()
    frame = _built(dataset, folder)[table].reset_index(drop=True).copy()
    frame.attrs = {"credit": entry.credit, "checksums": entry.checksums}
    return frame


@cache
def _built(name: str, folder: Path) -> Tables:
    """The files' checksums are pinned, so their tables never change."""
    return dataset_named(name).build(folder)
