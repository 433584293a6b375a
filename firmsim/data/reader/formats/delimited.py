"""CSV and its relatives, streamed."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from firmsim.data.reader.cells import BATCH_ROWS, SPACES, RawTable, RowBlock, text_batch
from firmsim.data.reader.formats.encoding import encoding_of, marked_encoding
from firmsim.data.reader.formats.har import is_har
from firmsim.data.reader.formats.sources import File
from firmsim.data.reader.layout.header import Matcher
from firmsim.data.reader.messages import quoted
from firmsim.errors import InputError

HEAD_ROWS = 200
_HEAD_CHARACTERS = 2**20
_DELIMITERS = (",", "\t", ";", "|", " ")


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    head: list[list[str]]
    header_at: int
    score: float
    matrix: bool


def read_delimited(file: File, matcher: Matcher, notes: list[str]) -> RawTable:
    start = file.start(4096)
    refuse_other_formats(file.name, start)
    encoding = encoding_of(file, matcher.options.encoding, notes)
    with text_of(file, encoding) as stream:
        head = stream.read(_HEAD_CHARACTERS)
    if not head.strip(SPACES):
        raise InputError(f"{file.name} is empty. Give a table with a header row and data.")
    layout = _layout(file.name, head, matcher)
    note_title(file.name, layout.head[: layout.header_at], notes)
    header = layout.head[layout.header_at]
    if _has_row_names(head, layout):
        header = ["", *header]
        notes.append(
            f"{file.name}: the first cell of each row has no heading, as in R's row names."
        )
    # One spare column catches what spills over when a number holds the delimiter.
    return RawTable(
        name=file.name,
        header=[*header, ""],
        batches=_batches(file, encoding, layout, len(header) + 1),
        titles=titles_in(layout.head[: layout.header_at], layout.delimiter),
        matrix=layout.matrix,
        spare=True,
        decimal="." if layout.delimiter == "," else None,
    )


def titles_in(rows: list[list[str]], delimiter: str = ";") -> tuple[str, ...]:
    """The rows above a header as they were written, before they were split into cells."""
    between = {",": ", ", " ": " "}.get(delimiter, "; ")
    titles = []
    for row in rows:
        cells = [text for cell in row if (text := cell.strip(SPACES))]
        if cells:
            title = between.join(cells)
            titles.append(re.sub(r"(?<=\d), (?=000)", ",", title))  # 1,000 is one number
    return tuple(titles)


def note_title(name: str, rows: list[list[str]], notes: list[str]) -> None:
    titles = [" ".join(filter(None, row)).strip(SPACES) for row in rows]
    if any(titles):
        notes.append(f"{name}: skipped above the header: {quoted(filter(None, titles), 3)}.")


def refuse_other_formats(name: str, start: bytes) -> None:
    signs = {
        b"version https://git-lfs": "a Git LFS pointer. Fetch the real file with `git lfs pull`",
        b"<!doctype html": "a web page. Download the raw file, or save the table as CSV",
        b"<html": "a web page. Download the raw file, or save the table as CSV",
        b"%pdf": "a PDF. Give the table as CSV, xlsx, Stata or Parquet",
        b"rdx": "an R data file. Write the table with write.csv",
        b"x\n\0\0": "an R data file. Write the table with write.csv",
    }
    for sign, what in signs.items():
        if start.lstrip().lower().startswith(sign):
            raise InputError(f"{name} is {what}.")
    if is_har(start):
        raise InputError(
            f"{name} is a header-array file. Give GTAP's data as gtap in [data], or to read_gtap "
            "in Python."
        )
    if start[257:262] == b"ustar":
        raise InputError(f"{name} is a tar archive. Unpack it and give the table itself.")
    only_zeros = bool(start) and not start.strip(b"\0")
    if only_zeros or _is_binary(start):
        raise InputError(f"{name} is not a table. Give CSV, TSV, xlsx, Stata or Parquet.")


def _is_binary(start: bytes) -> bool:
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start))
    return controls > len(start) / 20 and marked_encoding(start) is None


def text_of(file: File, encoding: str) -> io.TextIOWrapper:
    stream: Any = file.open()
    return io.TextIOWrapper(stream, "utf-8-sig" if encoding == "utf-8" else encoding, newline="")


def _records(lines: Any, delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _layout(name: str, text: str, matcher: Matcher) -> _Layout:
    """The delimiter is the one that reveals the header."""
    layouts = []
    for delimiter in _DELIMITERS:
        head: list[list[str]] = []
        try:
            head.extend(itertools.islice(_records(io.StringIO(text, ""), delimiter), HEAD_ROWS))
        except csv.Error:
            head.append([])
        layouts.append(_Layout(delimiter, head, *matcher.find_header(head)))
        if layouts[-1].score == 1 and delimiter != " ":
            break
    # Any sentence splits at spaces, so they must reveal the whole header.
    usable = [each for each in layouts if each.delimiter != " " or each.score > 0.9]
    return max(usable, key=lambda each: each.score)


def _has_row_names(text: str, layout: _Layout) -> bool:
    """R's write.table starts each row with its name, and gives that column no heading.

    Rows with one cell too many may instead hold a decimal comma, so the names must look like R's.
    """
    header = layout.head[layout.header_at]
    rows = [row for row in layout.head[layout.header_at + 1 :] if row]
    if len(text) == _HEAD_CHARACTERS:
        rows = rows[:-1]  # which may be cut
    if not rows or any(len(row) != len(header) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names) or not any(row[-1] for row in rows):
        return False
    lines = [line for line in text.splitlines()[layout.header_at :] if line][: len(rows) + 1]
    in_quotes = all(line.startswith('"') for line in lines)
    numbered = names == [str(at + 1) for at in range(len(names))]
    if layout.delimiter == " ":
        return in_quotes or numbered
    if layout.delimiter != ",":
        return in_quotes or all(map(str.isdigit, names))
    second_is_text = not any(row[1].isdigit() for row in rows)
    second_in_quotes = all('","' in line for line in lines)
    if not (second_is_text or second_in_quotes):
        return False
    ends_in_split_number = all(row[-1].isdigit() and row[-2].lstrip("-").isdigit() for row in rows)
    return numbered or (in_quotes and not ends_in_split_number)


def _batches(file: File, encoding: str, layout: _Layout, width: int) -> Iterator[RowBlock]:
    """Arrow splits the regular rows. From the first that is not, the csv module takes over."""
    done = layout.header_at + 1
    regular_head = all(len(row) == width - 1 for row in layout.head[done : done + 5] if row)
    one_line_each = not any(re.search("[\r\n]", "".join(row)) for row in layout.head[:done])
    if layout.delimiter != " " and regular_head and one_line_each:
        for columns in _regular_columns(file, encoding, layout, width - 1):
            count = len(columns[0])
            yield RowBlock(np.arange(count) + done + 1, [*columns, pa.repeat("", count)])
            done += count
            if count == 0:
                return
    yield from _any_batches(file, encoding, layout.delimiter, done, width)


def _regular_columns(file: File, encoding: str, layout: _Layout, width: int) -> Iterator[list[Any]]:
    """Blocks of columns, ending with an empty block if the file was read to its end."""
    names = [str(at) for at in range(width)]
    try:
        with file.open() as stream:
            reader = pyarrow.csv.open_csv(
                stream,
                pyarrow.csv.ReadOptions(
                    column_names=names,
                    skip_rows=layout.header_at + 1,
                    encoding=encoding,
                    use_threads=False,
                ),
                pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
            for block in reader:
                if any(map(_has_stray_quotes, block.columns)):
                    return
                if block.num_rows:
                    yield block.columns
    except pa.ArrowInvalid:
        return
    yield [pa.array([], pa.string())] * width


def _has_stray_quotes(column: Any) -> bool:
    """Arrow leaves a quote after a space in the cell, and runs an open quote over line ends."""
    data = column.buffers()[2]
    text = b"" if data is None else data.to_pybytes()
    return b'"' in text or b"\n" in text or b"\r" in text


def _any_batches(
    file: File, encoding: str, delimiter: str, done: int, width: int
) -> Iterator[RowBlock]:
    with text_of(file, encoding) as stream:
        records = _records(stream, delimiter)
        try:
            next(itertools.islice(records, done, done), None)
            lines = records.line_num
            while block := list(itertools.islice(records, BATCH_ROWS // 8)):
                for record in block:
                    if len(record) > width:
                        record[width - 1 :] = [" ".join(record[width - 1 :])]
                if records.line_num - lines > len(block):
                    _refuse_swallowed_rows(file.name, block, done, delimiter, width)
                lines = records.line_num
                yield text_batch(range(done + 1, done + 1 + len(block)), block, width)
                done += len(block)
        except csv.Error:
            raise _open_quote(f"{file.name}, after row {done}") from None


def _refuse_swallowed_rows(
    name: str, block: list[list[str]], done: int, delimiter: str, width: int
) -> None:
    """A cell may hold a line break, but not what look like further rows of the table."""
    for row, record in enumerate(block, done + 1):
        later_lines = (line for cell in record for line in cell.splitlines()[1:])
        if any(line.count(delimiter) >= max(width - 3, 1) for line in later_lines):
            raise _open_quote(f"{name}, row {row}")


def _open_quote(where: str) -> InputError:
    return InputError(
        f"{where}: a quotation mark is not closed, so later rows fall inside one cell. Close it "
        "or remove it."
    )
