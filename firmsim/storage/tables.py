"""Tables as UTF-8 CSV that reads back to the same labels and the same bits."""

import csv
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.storage.text import protect, unprotect

_TYPES = {"b": "boolean", "i": "integer", "u": "integer", "f": "number"}


def write_table(table: pd.DataFrame, path: Path) -> dict[str, str]:
    """Write the table and return each column's type, which CSV cannot hold."""
    table = table.rename(columns=str)
    types = {name: _TYPES.get(dtype.kind, "text") for name, dtype in table.dtypes.items()}
    text = {name: _relabel(table[name], protect) for name in types if types[name] == "text"}
    # Python's writer leaves a lone carriage return unquoted, and readers take it for a line end.
    returns = any("\r" in label for column in text.values() for label in column.unique())
    table.assign(**text).to_csv(
        path,
        index=False,
        header=[protect(name) for name in types],
        encoding="utf-8",
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL,
    )
    return types


def read_table(path: Path, types: Mapping[str, str]) -> pd.DataFrame:
    """The table that `write_table` wrote. `NA` and `036` stay labels; an empty key is ""."""
    dtypes = {"text": str, "number": "float64", "integer": "Int64", "boolean": "boolean"}
    table = pd.read_csv(
        path,
        encoding="utf-8",
        dtype={protect(name): dtypes[kind] for name, kind in types.items()},
        keep_default_na=False,
        na_values={protect(name): [""] for name, kind in types.items() if kind != "text"},
        float_precision="round_trip",
        skip_blank_lines=False,
    ).rename(columns=unprotect)
    for name, kind in types.items():
        if kind == "text":
            table[name] = _relabel(table[name], unprotect)
        elif kind != "number" and not table[name].hasnans:
            table[name] = table[name].astype(table[name].dtype.numpy_dtype)
    return table


def _relabel(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    """Apply `change` once to each distinct label. A missing label becomes empty."""
    codes, labels = pd.factorize(column)
    changed: list[Any] = [change(text) if isinstance(text, str) else str(text) for text in labels]
    return pd.Series(pd.Index([*changed, ""]).take(codes), index=column.index)
