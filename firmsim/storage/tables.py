"""Tables as UTF-8 CSV that reads back to the same labels and the same bits."""

import csv
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.data.reader.formulas import protect, unprotect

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
    from pyarrow import csv as arrow  # the default parser of pandas 2 can lose a float's last bit

    if not types:
        return pd.DataFrame()
    aliases = {"text": "string", "number": "double", "integer": "int64", "boolean": "bool"}
    columns = {protect(name): aliases[kind] for name, kind in types.items()}
    table = arrow.read_csv(
        path,
        parse_options=arrow.ParseOptions(newlines_in_values=True),
        convert_options=arrow.ConvertOptions(column_types=columns, null_values=[""]),
    ).to_pandas()
    table = table.rename(columns=unprotect)
    for name, kind in types.items():
        if kind == "text":
            table[name] = _relabel(table[name], unprotect)
    return table


def _relabel(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    """Apply `change` once to each distinct label. A missing label becomes empty."""
    codes, labels = pd.factorize(column)
    changed: list[Any] = [change(text) if isinstance(text, str) else str(text) for text in labels]
    return pd.Series(pd.Index([*changed, ""]).take(codes), index=column.index)
