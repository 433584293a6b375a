"""A wide matrix as rows of cells, from a file of any format or from a DataFrame."""

import csv
import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import pandas as pd

from firmsim.data.reader import limits
from firmsim.data.reader.cells import cell_text
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.delimited import refuse_other_formats, text_of
from firmsim.data.reader.formats.encoding import encoding_of
from firmsim.data.reader.formats.opening import Source, source_path
from firmsim.data.reader.formats.r_files import r_tables
from firmsim.data.reader.formats.sources import File
from firmsim.data.reader.formats.stata import read_stata
from firmsim.data.reader.formats.workbook import check_workbook_size
from firmsim.data.reader.messages import quoted
from firmsim.data.reader.options import Options
from firmsim.errors import InputError, unknown_name

Cells: TypeAlias = Sequence[Any]  # of one row: text, or what a workbook or a DataFrame stores
Fits: TypeAlias = Callable[[list[Cells]], bool]  # whether these first rows are the matrix wanted

HEAD_ROWS = 40
_DELIMITERS = (",", ";", "\t", "|", " ")


@dataclass(frozen=True, kw_only=True)
class Grid:
    name: str
    rows: Iterator[Cells]
    is_text: bool = False  # whether every cell is text
    decimal: str | None = None  # the mark that the format implies, where 1.234 could be either
    used: frozenset[str] = frozenset()  # the options that this format takes


def open_grid(source: Source, table: str, options: Options, fits: Fits, notes: list[str]) -> Grid:
    """`fits` chooses among delimiters, and among a workbook's sheets."""
    path = source_path(source, table)
    if path is None:
        return Grid(name=f"The {table} DataFrame", rows=_frame_rows(source))
    file = sources.open_file(path)
    form = file.format
    if form == "text":
        return _text_grid(file, options, fits, notes)
    if form == "workbook":
        return _workbook_grid(file, options, fits, notes)
    if form == "r":
        tables = r_tables(file, options.encoding)
        readers = {title: partial(_r_rows, each) for title, each in tables.items()}
        title = _chosen(file.name, readers, options.sheet, fits, notes)
        return Grid(name=file.name, rows=readers[title](), used=frozenset({"sheet", "encoding"}))
    if form == "stata":
        frame, value_labels = read_stata(file, options.encoding)
        for at, texts in value_labels.items():
            frame.isetitem(at, frame.iloc[:, at].astype(object).replace(texts))
        return Grid(name=file.name, rows=_frame_rows(frame), used=frozenset({"encoding"}))
    return Grid(name=file.name, rows=_frame_rows(_parquet_frame(file)))


def _head(rows: Iterator[Cells]) -> list[Cells]:
    return list(itertools.islice(rows, HEAD_ROWS))


def _text_grid(file: File, options: Options, fits: Fits, notes: list[str]) -> Grid:
    refuse_other_formats(file.name, file.start(4096))
    encoding = encoding_of(file, options.encoding, notes)
    with text_of(file, encoding) as stream:
        start = "".join(itertools.islice(stream, HEAD_ROWS))
    delimiter = next((each for each in _DELIMITERS if _splits(start, each, fits)), ",")
    return Grid(
        name=file.name,
        rows=_text_rows(file, encoding, delimiter),
        is_text=True,
        decimal="." if delimiter == "," else None,
        used=frozenset({"encoding", "decimal"}),
    )


def _splits(start: str, delimiter: str, fits: Fits) -> bool:
    try:
        return fits(_head(_records(io.StringIO(start, ""), delimiter)))
    except csv.Error:
        return False


def _records(lines: Any, delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _text_rows(file: File, encoding: str, delimiter: str) -> Iterator[Cells]:
    with text_of(file, encoding) as stream:
        records = _records(stream, delimiter)
        try:
            yield from records
        except csv.Error:
            raise InputError(
                f"{file.name}, near row {records.line_num}: a cell does not end. Close any "
                "quotation mark, and put commas, semicolons or tabs between the cells."
            ) from None


def _workbook_grid(file: File, options: Options, fits: Fits, notes: list[str]) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    def rows(title: str) -> Iterator[Cells]:
        try:
            sheet = book.get_sheet_by_name(title)
            if sheet.height:
                yield from sheet.iter_rows()
        except CalamineError as error:
            raise sources.damaged(file.name, "a workbook", error) from None

    try:
        with file.seekable() as stream:
            check_workbook_size(file.name, stream)
            book = CalamineWorkbook.from_filelike(stream)
    except CalamineError as error:
        raise sources.damaged(file.name, "a workbook", error) from None
    readers = {title: partial(rows, title) for title in book.sheet_names}
    title = _chosen(file.name, readers, options.sheet, fits, notes)
    return Grid(name=file.name, rows=rows(title), used=frozenset({"sheet", "decimal"}))


def _chosen(
    name: str, readers: dict[str, Any], wanted: str | None, fits: Fits, notes: list[str]
) -> str:
    """The sheet that was asked for, or the only one that holds a matrix."""
    if wanted is not None:
        if wanted not in readers:
            raise unknown_name(f"sheet of {name}", wanted, readers)
        return wanted
    if len(readers) == 1:
        return next(iter(readers))
    fitting = [title for title, rows in readers.items() if fits(_head(rows()))]
    if not fitting:
        raise InputError(
            f"No sheet of {name} ({quoted(readers)}) holds a matrix with the same labels down the "
            "side and along the top. Add the labels."
        )
    if len(fitting) > 1:
        raise InputError(
            f"{name} has several sheets that could be the matrix ({quoted(fitting)}). Choose one, "
            f'as in sheet = "{fitting[0]}".'
        )
    notes.append(f"{name}: read the sheet {fitting[0]!r}.")
    return fitting[0]


def _r_rows(table: Any) -> Iterator[Cells]:
    frame, _ = table.read()
    return _frame_rows(frame)


def _parquet_frame(file: File) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet

    try:
        with file.seekable() as stream:
            parquet = pyarrow.parquet.ParquetFile(stream)
            limits.check_matrix(file.name, parquet.metadata.num_rows * parquet.metadata.num_columns)
            return parquet.read().to_pandas()
    except pa.ArrowException as error:
        raise sources.damaged(file.name, "Parquet", error) from None


def _frame_rows(frame: pd.DataFrame) -> Iterator[Cells]:
    """As a spreadsheet would show it. An index of row numbers is no label."""
    index = frame.index
    is_row_numbers = index.nlevels == 1 and pd.api.types.is_integer_dtype(index)
    levels = [] if is_row_numbers else range(index.nlevels)
    side = [index.get_level_values(level) for level in levels]
    for level in range(frame.columns.nlevels):
        headings = map(cell_text, frame.columns.get_level_values(level))
        yield [*[""] * len(side), *headings]
    for at, cells in enumerate(frame.to_numpy()):
        yield [*(labels[at] for labels in side), *cells.tolist()]
