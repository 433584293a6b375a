"""Cells from a sheet of a workbook."""

import re
import zipfile
from functools import partial
from typing import IO, Any

from firmsim.data.reader import limits
from firmsim.data.reader.cells import RawTable, cell_text, text_batch
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.delimited import HEAD_ROWS, note_title, titles_in
from firmsim.data.reader.formats.sheets import choose_sheet
from firmsim.data.reader.formats.sources import File
from firmsim.data.reader.layout import input_output as input_output_layout
from firmsim.data.reader.layout.header import Matcher
from firmsim.errors import InputError

_FEW_COLUMNS = 0.5  # a header's score
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d+)"[^>/]*>')


def read_workbook(file: File, matcher: Matcher, notes: list[str]) -> RawTable:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with file.seekable() as stream:
            check_workbook_size(file.name, stream)
            book = CalamineWorkbook.from_filelike(stream)
        first_rows = partial(_sheet_rows, book, most=HEAD_ROWS)
        title = choose_sheet(file.name, book.sheet_names, first_rows, matcher)
        rows = _sheet_rows(book, title)
    except CalamineError as error:
        raise sources.damaged(file.name, "a workbook", error) from None
    name = file.name if len(book.sheet_names) == 1 else f"{file.name} (sheet {title!r})"
    if not rows:
        raise InputError(f"{name} is empty. Give a table with a header row and data.")
    if len(book.sheet_names) > 1:
        notes.append(f"{file.name}: read the sheet {title!r} as the {matcher.kind.name} table.")
    at, score, matrix = matcher.find_header(rows[:HEAD_ROWS])
    if matcher.kind.may_be_matrix and score < _FEW_COLUMNS:
        input_output_layout.refuse_by_headings(name, rows[:HEAD_ROWS])
    note_title(name, rows[:at], notes)
    body = text_batch(range(at + 2, len(rows) + 1), rows[at + 1 :], len(rows[at]))
    return RawTable(
        name=name, header=rows[at], batches=iter([body]), titles=titles_in(rows[:at]), matrix=matrix
    )


def check_workbook_size(name: str, stream: IO[bytes]) -> None:
    if zipfile.is_zipfile(stream):
        archive = zipfile.ZipFile(stream)
        size = sum(entry.file_size for entry in archive.infolist())
        limits.check_unpacked(name, size, workbook=True)
        for part in archive.namelist():
            if part.startswith("xl/worksheets/") and part.endswith(".xml"):
                with archive.open(part) as sheet:
                    _check_extent(name, sheet)
    stream.seek(0)


def _check_extent(name: str, sheet: IO[bytes]) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell can take all the memory."""
    row = column = 0
    rest = b""
    while chunk := sheet.read(2**22):
        found = _FILLED_CELL.findall(rest + chunk)
        rest = chunk[-200:]
        if found:
            row = max(row, int(found[-1][1]))
            column = max(column, *map(_column_number, {letters for letters, _ in found}))
    if row * column > limits.MAX_SHEET_CELLS:
        raise InputError(
            f"{name} has a sheet that reaches row {row:,} and column {column:,}, and the limit is "
            f"{limits.MAX_SHEET_CELLS:,} cells. Delete any stray cells, or save the table as CSV."
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _sheet_rows(book: Any, title: str, most: int | None = None) -> list[list[str]]:
    rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False, nrows=most)
    return [[cell_text(cell) for cell in row] for row in rows]
