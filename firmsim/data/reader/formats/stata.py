"""A Stata file as a DataFrame of codes, and the value labels that stand for them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, Literal, TypeAlias

import pandas as pd

from firmsim.data.reader import limits
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.sources import File
from firmsim.errors import InputError

ValueLabels: TypeAlias = dict[int, dict[Any, str]]  # for a column's position, each code's label
_ByteOrder: TypeAlias = Literal["big", "little"]

_FIRST_IN_UNICODE = 118  # the format of Stata 14
_TAGGED_START = re.compile(
    rb"<stata_dta><header><release>(\d{3})</release><byteorder>(MSF|LSF)</byteorder><K>"
)
_LABEL_NAMES_TAG = b"<value_label_names>"


@dataclass(frozen=True)
class _Header:
    """What pandas reads from the header and does not make public. Stata's `help dta` has the
    layout."""

    version: int
    rows: int
    label_sets: list[str]  # the name of each column's set of value labels, or ""


def read_stata(file: File, encoding: str | None) -> tuple[pd.DataFrame, ValueLabels]:
    """pandas refuses value labels that repeat, so the codes and their labels are read apart."""
    try:
        with file.seekable() as stream:
            header = _read_header(stream)
            limits.check_cells(file.name, header.rows)
            stream.seek(0)
            with pd.read_stata(stream, iterator=True, convert_categoricals=False) as reader:
                # The data come first: once it has the value labels, pandas skips long strings.
                frame = reader.read()
                label_sets = reader.value_labels()
    except InputError:
        raise
    except Exception as error:  # pandas lets through whatever a cut file causes
        raise sources.damaged(file.name, "a Stata file", error) from None
    labels = {
        at: label_sets[name] for at, name in enumerate(header.label_sets) if name in label_sets
    }
    if header.version < _FIRST_IN_UNICODE:
        return _in_code_page(frame, labels, encoding)
    return frame, labels


def _in_code_page(
    frame: pd.DataFrame, labels: ValueLabels, encoding: str | None
) -> tuple[pd.DataFrame, ValueLabels]:
    """Old files hold text in the code page of their machine, which pandas takes for Latin-1."""

    def recode(text: str) -> str:
        content = text.encode("latin-1")
        if encoding is None:
            with suppress(UnicodeDecodeError):
                return content.decode("utf-8")  # as other programs write these formats
        return content.decode(encoding or "cp1252", "replace")

    for name in frame.select_dtypes(["object", "string"]):
        frame[name] = frame[name].map({text: recode(text) for text in frame[name].unique()})
    recoded = {at: {code: recode(texts[code]) for code in texts} for at, texts in labels.items()}
    return frame, recoded


def _read_header(stream: IO[bytes]) -> _Header:
    tagged = _TAGGED_START.match(stream.read(100))
    if tagged is None:
        stream.seek(0)
        return _read_plain_header(stream)
    stream.seek(tagged.end())
    order: _ByteOrder = "big" if tagged[2] == b"MSF" else "little"
    return _read_tagged_header(stream, int(tagged[1]), order)


def _read_tagged_header(stream: IO[bytes], version: int, order: _ByteOrder) -> _Header:
    """Stata 13 and later."""
    unicode = version >= _FIRST_IN_UNICODE
    columns = _integer(stream, 4 if version in (119, 121) else 2, order)
    _expect(stream, b"</K><N>")
    rows = _integer(stream, 8 if unicode else 4, order)
    _expect(stream, b"</N><label>")
    stream.read(_integer(stream, 2 if unicode else 1, order))
    _expect(stream, b"</label><timestamp>")
    stream.read(_integer(stream, 1, order))
    _expect(stream, b"</timestamp></header><map>")
    offsets = [_integer(stream, 8, order) for _ in range(7)]
    stream.seek(offsets[6])
    _expect(stream, _LABEL_NAMES_TAG)
    if unicode:
        return _Header(version, rows, _names(stream, columns, 129, "utf-8"))
    return _Header(version, rows, _names(stream, columns, 33, "latin-1"))


def _read_plain_header(stream: IO[bytes]) -> _Header:
    """Stata 12 and earlier."""
    version, order_mark, _, _ = stream.read(4)
    order: _ByteOrder = "big" if order_mark == 1 else "little"
    columns = _integer(stream, 2, order)
    rows = _integer(stream, 4 if version > 102 else 2, order)
    name_width = 33 if version > 108 else 9
    if version > 113:
        format_width = 49
    elif version > 104:
        format_width = 12
    else:
        format_width = 7
    stream.read(81 if version > 105 else 32)  # the data set's label
    stream.read(18 if version > 104 else 0)  # the time stamp
    stream.read(columns)  # types
    stream.read(columns * name_width)
    stream.read(2 * (columns + 1))  # the sort order
    stream.read(columns * format_width)
    return _Header(version, rows, _names(stream, columns, name_width, "latin-1"))


def _integer(stream: IO[bytes], size: int, order: _ByteOrder) -> int:
    return int.from_bytes(_exactly(stream, size), order)


def _names(stream: IO[bytes], count: int, width: int, encoding: str) -> list[str]:
    fields = [_exactly(stream, width).partition(b"\0")[0] for _ in range(count)]
    return [field.decode(encoding, "replace") for field in fields]


def _expect(stream: IO[bytes], tag: bytes) -> None:
    if stream.read(len(tag)) != tag:
        raise ValueError(f"its header lacks {tag.decode()}")


def _exactly(stream: IO[bytes], size: int) -> bytes:
    found = stream.read(size)
    if len(found) < size:
        raise ValueError("it ends within its header")
    return found
