"""Cells from a DataFrame or from a file of any format."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from firmsim.data import limits, sources
from firmsim.data.cells import BATCH_ROWS, Batch, Cells, cell_text
from firmsim.data.delimited import HEAD_ROWS, read_delimited
from firmsim.data.header import Matcher
from firmsim.data.sources import File
from firmsim.data.workbook import read_workbook
from firmsim.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_NUMERAL = re.compile(r"[-\d.,]+")


@dataclass(frozen=True)
class NamedFrame:
    """A data set's own table, under the name that messages give it."""

    name: str
    frame: pd.DataFrame


def source_path(source: Source | NamedFrame, table: str) -> Path | None:
    """The path of a source, or None for a DataFrame."""
    if isinstance(source, pd.DataFrame | NamedFrame):
        return None
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The {table} table is a {type(source).__name__}. Give the path of a file or a pandas "
            "DataFrame."
        )
    return Path(source)


def read_cells(source: Source | NamedFrame, matcher: Matcher, notes: list[str]) -> Cells:
    if isinstance(source, NamedFrame):
        return _from_frame(source.name, source.frame, matcher)
    path = source_path(source, matcher.kind.name)
    if path is None:
        return _from_frame(f"The {matcher.kind.name} DataFrame", source, matcher)
    file = sources.open_file(path)
    readers = {
        "text": read_delimited,
        "workbook": read_workbook,
        "stata": _stata,
        "parquet": _parquet,
    }
    return readers[file.format](file, matcher, notes)


def _from_frame(name: str, frame: pd.DataFrame, matcher: Matcher) -> Cells:
    limits.check_cells(name, len(frame))
    if frame.columns.empty:
        raise InputError(f"{name} has no columns. Give a table with a header and data.")
    index = frame.index
    if any(index.names) or not pd.api.types.is_numeric_dtype(index) or index.equals(frame.columns):
        spare = [str(level or "") for level in index.names]
        levels = [at for at, level in enumerate(spare) if not level or level not in frame.columns]
    else:
        spare, levels = [], []
    header = [spare[at] for at in levels] + [cell_text(heading) for heading in frame.columns]
    series = [index.get_level_values(at).to_series() for at in levels]
    series += [frame.iloc[:, at] for at in range(frame.shape[1])]
    columns = [_to_arrow(column) for column in series]
    batches = (
        Batch(
            np.arange(start, min(start + BATCH_ROWS, len(frame))) + 1,
            [column.slice(start, BATCH_ROWS) for column in columns],
        )
        for start in range(0, len(frame), BATCH_ROWS)
    )
    corner = zip(*(column.iloc[:HEAD_ROWS] for column in series[:2]), strict=True)
    at, _, matrix = matcher.find_header([header, *(list(map(cell_text, row)) for row in corner)])
    return Cells(name=name, header=header, batches=batches, matrix=matrix and at == 0, decimal=".")


def _to_arrow(column: pd.Series) -> Any:
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers and text in one column
        cells = column.astype(object).where(column.notna(), None)
        return pa.array([cell_text(cell) for cell in cells], pa.string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _parquet(file: File, matcher: Matcher, notes: list[str]) -> Cells:
    import pyarrow.parquet

    def batches() -> Iterator[Batch]:
        done = 0
        try:
            with file.seekable() as stream:
                parquet = pyarrow.parquet.ParquetFile(stream)
                for block in parquet.iter_batches(BATCH_ROWS, use_threads=False):
                    yield Batch(np.arange(block.num_rows) + done + 1, block.columns)
                    done += block.num_rows
        except pa.ArrowException as error:
            raise sources.damaged(file.name, "Parquet", error) from None

    try:
        with file.seekable() as stream:
            parquet = pyarrow.parquet.ParquetFile(stream)
            meta, header = parquet.metadata, parquet.schema_arrow.names
            limits.check_cells(file.name, meta.num_rows)
            sizes = (meta.row_group(at).total_byte_size for at in range(meta.num_row_groups))
            limits.check_unpacked(file.name, sum(sizes))
            if matcher.score(header) < 1 and meta.num_rows <= limits.MAX_REGIONS + 1:
                # A matrix keeps its row labels in the index, which only pandas restores.
                return _from_frame(file.name, parquet.read().to_pandas(), matcher)
    except pa.ArrowException as error:
        raise sources.damaged(file.name, "Parquet", error) from None
    return Cells(name=file.name, header=header, batches=batches(), decimal=".")


def _stata(file: File, matcher: Matcher, notes: list[str]) -> Cells:
    try:
        # pandas refuses repeated value labels, so read the codes and label them ourselves.
        with (
            file.seekable() as stream,
            pd.read_stata(stream, iterator=True, convert_categoricals=False) as reader,
        ):
            label_sets = reader.value_labels()
            limits.check_cells(file.name, reader._nobs)
            frame = reader.read()
            set_names, version = reader._lbllist, reader._format_version
    except InputError:
        raise
    except Exception as error:  # pandas lets through whatever a cut file causes
        raise sources.damaged(file.name, "a Stata file", error) from None
    labels = {at: label_sets[name] for at, name in enumerate(set_names) if name in label_sets}
    if version < 118:  # before Stata 14 text was in the machine's code page
        encoding = matcher.options.encoding or "cp1252"

        def recode(text: Any) -> Any:
            return text.encode("latin-1").decode(encoding, "replace")

        for name in frame.select_dtypes(["object", "string"]):
            frame[name] = frame[name].map({text: recode(text) for text in frame[name].unique()})
        labels = {at: {code: recode(texts[code]) for code in texts} for at, texts in labels.items()}
    for at in [at for at in labels if all(map(_NUMERAL.fullmatch, labels[at].values()))]:
        # Stata's `encode` of a year or an amount: the labels are the numbers, not the codes.
        frame.isetitem(at, frame.iloc[:, at].astype(object).replace(labels.pop(at)))
    return replace(_from_frame(file.name, frame, matcher), value_labels=labels)
