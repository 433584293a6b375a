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

from firmsim.data.reader import limits
from firmsim.data.reader.cells import BATCH_ROWS, RawTable, RowBlock, cell_text
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.delimited import HEAD_ROWS, read_delimited
from firmsim.data.reader.formats.r_files import r_tables
from firmsim.data.reader.formats.sheets import choose_sheet
from firmsim.data.reader.formats.sources import File
from firmsim.data.reader.formats.stata import ValueLabels, read_stata
from firmsim.data.reader.formats.workbook import read_workbook
from firmsim.data.reader.layout.header import Matcher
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


def read_cells(source: Source | NamedFrame, matcher: Matcher, notes: list[str]) -> RawTable:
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
        "r": _r_file,
    }
    return readers[file.format](file, matcher, notes)


def _from_frame(name: str, frame: pd.DataFrame, matcher: Matcher) -> RawTable:
    limits.check_cells(name, len(frame))
    if frame.columns.empty:
        raise InputError(f"{name} has no columns. Give a table with a header and data.")
    index = frame.index
    index_names = [str(name or "") for name in index.names]
    levels = _levels_with_labels(frame)
    header = [index_names[at] for at in levels] + [cell_text(heading) for heading in frame.columns]
    series = [index.get_level_values(at).to_series() for at in levels]
    series += [frame.iloc[:, at] for at in range(frame.shape[1])]
    columns = [_to_arrow(column) for column in series]
    batches = (
        RowBlock(
            np.arange(start, min(start + BATCH_ROWS, len(frame))) + 1,
            [column.slice(start, BATCH_ROWS) for column in columns],
        )
        for start in range(0, len(frame), BATCH_ROWS)
    )
    corner = zip(*(column.iloc[:HEAD_ROWS] for column in series[:2]), strict=True)
    at, _, matrix = matcher.find_header([header, *(list(map(cell_text, row)) for row in corner)])
    return RawTable(
        name=name, header=header, batches=batches, matrix=matrix and at == 0, decimal="."
    )


def _levels_with_labels(frame: pd.DataFrame) -> list[int]:
    """The levels of the index that are data, and neither row numbers nor copies of a column."""
    index = frame.index
    is_row_numbers = not any(index.names) and pd.api.types.is_numeric_dtype(index)
    if is_row_numbers and not index.equals(frame.columns):  # as in a matrix of numeric codes
        return []
    names = [str(name or "") for name in index.names]
    return [at for at, name in enumerate(names) if not name or name not in frame.columns]


def _to_arrow(column: pd.Series) -> Any:
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers and text in one column
        cells = column.astype(object).where(column.notna(), None)
        return pa.array([cell_text(cell) for cell in cells], pa.string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _parquet(file: File, matcher: Matcher, notes: list[str]) -> RawTable:
    import pyarrow.parquet

    def batches() -> Iterator[RowBlock]:
        done = 0
        try:
            with file.seekable() as stream:
                parquet = pyarrow.parquet.ParquetFile(stream)
                for block in parquet.iter_batches(BATCH_ROWS, use_threads=False):
                    yield RowBlock(np.arange(block.num_rows) + done + 1, block.columns)
                    done += block.num_rows
        except pa.ArrowException as error:
            raise sources.damaged(file.name, "Parquet", error) from None

    try:
        with file.seekable() as stream:
            parquet = pyarrow.parquet.ParquetFile(stream)
            meta = parquet.metadata
            header = parquet.schema_arrow.names
            limits.check_cells(file.name, meta.num_rows)
            sizes = (meta.row_group(at).total_byte_size for at in range(meta.num_row_groups))
            limits.check_unpacked(file.name, sum(sizes))
            if matcher.score(header) < 1 and meta.num_rows <= limits.MAX_REGIONS + 1:
                # A matrix keeps its row labels in the index, which only pandas restores.
                return _from_frame(file.name, parquet.read().to_pandas(), matcher)
    except pa.ArrowException as error:
        raise sources.damaged(file.name, "Parquet", error) from None
    return RawTable(name=file.name, header=header, batches=batches(), decimal=".")


def _stata(file: File, matcher: Matcher, notes: list[str]) -> RawTable:
    frame, labels = read_stata(file, matcher.options.encoding)
    return _from_labelled_frame(file.name, frame, labels, matcher)


def _r_file(file: File, matcher: Matcher, notes: list[str]) -> RawTable:
    tables = r_tables(file, matcher.options.encoding)

    def first_rows(title: str) -> list[list[str]]:
        frame, _ = tables[title].read(HEAD_ROWS)
        if not pd.api.types.is_numeric_dtype(frame.index):
            frame = frame.reset_index(names="", allow_duplicates=True)
        return [list(map(cell_text, row)) for row in (frame.columns, *frame.to_numpy())]

    name = file.name
    if "" in tables:  # the one object of an .rds file, which has no name to choose by
        title = ""
    else:
        title = choose_sheet(name, list(tables), first_rows, matcher, called="object")
    if len(tables) > 1:
        notes.append(f"{name}: read the object {title!r} as the {matcher.kind.name} table.")
        name = f"{name} (object {title!r})"
    frame, labels = tables[title].read()
    return _from_labelled_frame(name, frame, labels, matcher)


def _from_labelled_frame(
    name: str, frame: pd.DataFrame, labels: ValueLabels, matcher: Matcher
) -> RawTable:
    names = {}
    for at, texts in labels.items():
        if all(map(_NUMERAL.fullmatch, texts.values())):
            # Stata's `encode` of a year or an amount: the labels are the numbers, not the codes.
            frame.isetitem(at, frame.iloc[:, at].astype(object).replace(texts))
        else:
            names[at] = texts
    cells = _from_frame(name, frame, matcher)
    row_names = len(cells.header) - frame.shape[1]  # which come first
    return replace(cells, value_labels={at + row_names: texts for at, texts in names.items()})
