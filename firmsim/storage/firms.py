"""Firm tables in Parquet: written a batch at a time, whole or not at all, with a version."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from firmsim.errors import InputError
from firmsim.runtime.files import explaining_write_errors, replacing
from firmsim.storage.formats import FORMAT_VERSION, require_readable

ROWS_IN_GROUP = 2**18
_KEY = b"firmsim"
_LABELS = ("scenario", "sector", "exporter", "importer")
_COLUMNS = ("scenario", "sector", "firm", "exporter", "importer")
_NUMBERS = ("weight", "productivity", "price", "markup", "sales")


def write_firms(
    path: str | os.PathLike[str],
    batches: Iterable[pd.DataFrame],
    metadata: Mapping[str, Any] | None = None,
) -> int:
    """Stream DataFrames with the same columns into one file, and return the number of rows."""
    path = Path(path)
    rows = 0
    writer = None
    header = json.dumps({"format_version": FORMAT_VERSION, **(metadata or {})})
    with explaining_write_errors(path), replacing(path) as scratch, ExitStack() as stack:
        for table in _row_groups(batches):
            if writer is None:
                writer = stack.enter_context(_open_writer(scratch, table.schema, header))
            writer.write_table(table)
            rows += len(table)
    return rows


def read_firms(path: Path) -> pd.DataFrame:
    """The whole table, with its metadata in `attrs`."""
    metadata = firms_metadata(path)
    frame = pq.read_table(path).to_pandas()
    frame.attrs = metadata
    return frame


def firms_metadata(path: Path) -> dict[str, Any]:
    """The format version, and whatever the writer recorded about the rows."""
    try:
        metadata: dict[str, Any] = json.loads((pq.read_schema(path).metadata or {})[_KEY])
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is not a whole firm table written by firmsim. Restore it, or run again."
        ) from error
    require_readable(metadata.get("format_version"), path)
    return metadata


def _open_writer(path: Path, schema: pa.Schema, header: str) -> pq.ParquetWriter:
    # Only labels repeat: trying a dictionary on floats takes most of the time and saves nothing.
    labels = [field.name for field in schema if not pa.types.is_floating(field.type)]
    return pq.ParquetWriter(path, schema.with_metadata({_KEY: header}), use_dictionary=labels)


def _row_groups(batches: Iterable[pd.DataFrame]) -> Iterator[pa.Table]:
    """Join small batches, as a file of tiny row groups is slow to read. Yields at least once."""
    waiting: list[pa.Table] = []
    schema = None
    for batch in batches:
        table = pa.Table.from_pandas(batch, preserve_index=False, nthreads=1)
        schema = schema or pa.schema([_portable(field) for field in table.schema])
        waiting.append(table.cast(schema))
        if sum(map(len, waiting)) >= ROWS_IN_GROUP:
            yield pa.concat_tables(waiting)
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting)
    elif schema is None:
        yield _no_firms()


def _portable(field: pa.Field) -> pa.Field:
    """Labels are plain strings, whichever way pandas held them."""
    numeric = pa.types.is_primitive(field.type) and not pa.types.is_null(field.type)
    return field if numeric else field.with_type(pa.string())


def _no_firms() -> pa.Table:
    keys = [(name, pa.string() if name in _LABELS else pa.int64()) for name in _COLUMNS]
    return pa.schema(keys + [(name, pa.float64()) for name in _NUMBERS]).empty_table()
