"""GEMPACK's header-array (HAR) files.

A file is a run of little-endian Fortran records: a length, that many bytes, and the length again.
A record of four bytes names a header, and the records up to the next name are its content. No
length in a file is trusted: each is checked against the bytes that are there before it is used.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmsim.arrays import Floats
from firmsim.data.reader import limits
from firmsim.data.reader.formats.sources import File
from firmsim.errors import InputError

_BLANK = b"    "  # starts every record but a name
_LABEL_WIDTH = 12
_REAL_RANK = 7  # a real array always has seven sizes
_MATRICES = {"2IFULL": "<i4", "2RFULL": "<f4"}
_REMEDY = "It may be cut short or damaged: copy it again, or save it again with ViewHAR."


def is_har(start: bytes) -> bool:
    """Whether a file's first bytes are the record of a header's name."""
    return start[:4] == start[8:12] == struct.pack("<i", 4)


class HarFile:
    """A file's headers by their names in capitals. Each is decoded only when it is asked for."""

    def __init__(self, file: File) -> None:
        self.name = file.name
        if not is_har(file.start(12)):
            raise InputError(
                f"{file.name} is not a header-array (HAR) file, or has the old Lahey framing. Give "
                "a file such as basedata.har. ViewHAR saves an old one in today's form."
            )
        with file.seekable() as stream:
            self._content = memoryview(stream.read(limits.MAX_UNPACKED_BYTES))
        self._starts: dict[str, int] = {}
        self._repeated: set[str] = set()
        for end, record in self._records(0):
            if _is_name(record):
                name = _text(record).upper()
                if name in self._starts:
                    self._repeated.add(name)
                self._starts[name] = end

    def __contains__(self, name: str) -> bool:
        return name in self._starts

    def header(self, name: str) -> "HarHeader":
        if name in self._repeated:
            raise InputError(f"{self.name} has the header {name} twice. Keep one.")
        records = _Records(f"{self.name}, header {name}", self._records(self._starts[name]))
        description = records.next()
        form = _text(description.take(6))
        description.take(70)
        sizes = description.counts(description.count())
        labels = _set_labels(records, sizes) if form in ("REFULL", "RESPSE") else ()
        return HarHeader(form=form, sizes=sizes, labels=labels, records=records)

    def _records(self, start: int) -> Iterator[tuple[int, memoryview]]:
        """Each record from `start` on, with where it ends."""
        content = self._content
        while start < len(content):
            mark = content[start : start + 4]
            length = int.from_bytes(mark, "little")
            end = start + length + 8
            if end > len(content) or content[end - 4 : end] != mark:
                raise InputError(
                    f"{self.name}: the record at byte {start:,} does not end where it says. "
                    f"{_REMEDY}"
                )
            yield end, content[start + 4 : end - 4]
            start = end


def _is_name(record: memoryview) -> bool:
    return len(record) == 4 and record != _BLANK


def _text(content: memoryview) -> str:
    try:
        return str(content, "utf-8").strip(" \0")
    except UnicodeDecodeError:
        return str(content, "latin-1").strip(" \0")


@dataclass
class _Record:
    """The bytes of one record that have not yet been read."""

    where: str
    rest: memoryview

    def take(self, size: int) -> memoryview:
        _require(self.where, 0 <= size <= len(self.rest), "a record is shorter than it says")
        taken = self.rest[:size]
        self.rest = self.rest[size:]
        return taken

    def numbers(self, dtype: str, count: int) -> Any:
        return np.frombuffer(self.take(4 * count), dtype)

    def counts(self, count: int) -> tuple[int, ...]:
        _require(self.where, count <= 2 * _REAL_RANK, "it has too many dimensions")
        found = tuple(self.numbers("<i4", count).tolist())
        _require(self.where, min(found, default=0) >= 0, "a count is negative")
        return found

    def count(self) -> int:
        return self.counts(1)[0]

    def texts(self, count: int, width: int) -> list[str]:
        _require(self.where, width > 0 or count == 0, "its strings have no width")
        content = self.take(count * width)
        return [_text(content[at * width : (at + 1) * width]) for at in range(count)]

    def finish(self) -> None:
        _require(self.where, not self.rest, "a record is longer than it says")


@dataclass
class _Records:
    """The records of one header that have not yet been read."""

    where: str
    rest: Iterator[tuple[int, memoryview]]

    def next(self) -> _Record:
        _, content = next(self.rest, (0, memoryview(b"")))
        _require(self.where, len(content) > 4 and content[:4] == _BLANK, "it ends too soon")
        return _Record(self.where, content[4:])

    def run(self) -> Iterator[_Record]:
        """Records that count down to 1, each without its count."""
        record = self.next()
        left = record.count()
        yield record
        for expected in range(left - 1, 0, -1):
            record = self.next()
            _require(self.where, record.count() == expected, "its records are out of order")
            yield record

    def strings(self, count: int, width: int) -> tuple[str, ...]:
        found: list[str] = []
        for record in self.run():
            total, here = record.counts(2)
            _require(self.where, total == count, "its sizes disagree")
            found += record.texts(here, width)
        _require(self.where, len(found) == count, "its sizes disagree")
        return tuple(found)


def _require(where: str, holds: object, fault: str) -> None:
    if not holds:
        raise InputError(f"{where} cannot be read: {fault}. {_REMEDY}")


def _set_labels(records: _Records, sizes: tuple[int, ...]) -> tuple[tuple[str, ...] | None, ...]:
    """The labels of each dimension. A set that indexes two dimensions is listed once."""
    record = records.next()
    distinct = record.count()
    record.take(4)
    rank = record.count()
    _require(records.where, rank <= len(sizes) == _REAL_RANK, "its sizes disagree")
    if not rank:
        return ()
    record.take(_LABEL_WIDTH + 4)  # the coefficient's name, and a flag
    sets = record.texts(rank, _LABEL_WIDTH)
    # A letter for each dimension may follow: u if its labels are unknown, e if it is one element.
    status = bytes(record.rest[:rank]).ljust(rank)
    is_listed = [distinct > 0 and letter not in b"ue" for letter in status]
    size_of = {name: sizes[at] for at, name in enumerate(sets) if is_listed[at]}
    _require(records.where, len(size_of) == distinct, "its sets disagree")
    labels = {name: records.strings(size, _LABEL_WIDTH) for name, size in size_of.items()}
    found = tuple(labels[name] if is_listed[at] else None for at, name in enumerate(sets))
    fits = all(each is None or len(each) == size for each, size in zip(found, sizes, strict=False))
    _require(records.where, fits, "its sets disagree")
    return found


@dataclass(frozen=True, kw_only=True)
class HarHeader:
    """A header whose description has been read. Its content can be read once."""

    form: str
    sizes: tuple[int, ...]
    labels: tuple[tuple[str, ...] | None, ...]  # of the first dimensions, where they are given
    records: _Records

    @property
    def where(self) -> str:
        return self.records.where

    def strings(self) -> tuple[str, ...]:
        if self.form != "1CFULL":
            raise self._other_form("text (1CFULL)")
        _require(self.where, len(self.sizes) == 2, "its sizes disagree")
        return self.records.strings(*self.sizes)

    def values(self, shape: tuple[int, ...]) -> Floats:
        """The numbers, if they have the `shape` that the caller expects, sizes of 1 aside.

        A sparse header can claim any size in a few bytes, so its own is never enough.
        """
        if self.form not in ("REFULL", "RESPSE", *_MATRICES):
            raise self._other_form("numbers (REFULL, RESPSE, 2RFULL or 2IFULL)")
        sizes = [size for size in self.sizes if size != 1]
        if sizes != [size for size in shape if size != 1]:
            raise InputError(
                f"{self.where} is {' × '.join(map(str, sizes)) or 'one number'}, and its sets call "
                f"for {' × '.join(map(str, shape))}. Take all the files from one aggregation."
            )
        limits.check_cells(self.where, math.prod(shape), "cells")
        with np.errstate(invalid="ignore"):  # a damaged number may be a signalling NaN
            values = self._sparse() if self.form == "RESPSE" else self._dense()
        return values.reshape(shape, order="F")

    def _other_form(self, wanted: str) -> InputError:
        return InputError(
            f"{self.where} has the type {self.form!r}, and firmsim reads it only as {wanted}. Save "
            "it again with ViewHAR, with its set labels."
        )

    def _dense(self) -> Floats:
        blocks = list(self._matrix_blocks() if self.form in _MATRICES else self._real_blocks())
        cells = sum(block.size for _, block in blocks)
        _require(self.where, cells == math.prod(self.sizes), "its blocks do not fill it")
        values = np.zeros(self.sizes, order="F")
        filled = np.zeros(self.sizes, dtype=bool, order="F")
        for where, block in blocks:
            values[where] = block
            filled[where] = True
        _require(self.where, filled.all(), "its blocks overlap")
        return values

    def _real_blocks(self) -> Iterator[tuple[tuple[slice, ...], Any]]:
        run = self.records.run()
        sizes = next(run).counts(1 + _REAL_RANK)
        _require(self.where, sizes == (_REAL_RANK, *self.sizes), "its sizes disagree")
        for place in run:
            content = next(run, None)
            _require(self.where, content, "it ends too soon")
            assert content is not None
            yield self._block(place.counts(2 * _REAL_RANK), content, "<f4")

    def _matrix_blocks(self) -> Iterator[tuple[tuple[slice, ...], Any]]:
        for record in self.records.run():
            _require(self.where, record.counts(2) == self.sizes, "its sizes disagree")
            yield self._block(record.counts(4), record, _MATRICES[self.form])

    def _block(
        self, bounds: tuple[int, ...], content: _Record, dtype: str
    ) -> tuple[tuple[slice, ...], Any]:
        """`bounds` are each dimension's first and last index, from 1."""
        where = []
        for first, last, size in zip(bounds[::2], bounds[1::2], self.sizes, strict=True):
            _require(self.where, 1 <= first <= last + 1 <= size + 1, "a block lies outside it")
            where.append(slice(first - 1, last))
        shape = [each.stop - each.start for each in where]
        block = content.numbers(dtype, math.prod(shape))
        content.finish()
        return tuple(where), block.reshape(shape, order="F")

    def _sparse(self) -> Floats:
        non_zeros, *widths = self.records.next().counts(3)
        _require(self.where, widths == [4, 4], "its numbers are not of four bytes")
        positions = []
        numbers = []
        for record in self.records.run():
            total, here = record.counts(2)
            _require(self.where, total == non_zeros, "its sizes disagree")
            positions.append(record.numbers("<i4", here))
            numbers.append(record.numbers("<f4", here))
            record.finish()
        at = np.concatenate(positions).astype(np.int64) - 1
        cells = math.prod(self.sizes)
        _require(self.where, ((at >= 0) & (at < cells)).all(), "a number lies outside it")
        _require(self.where, len(at) == len(np.unique(at)) == non_zeros, "its sizes disagree")
        values = np.zeros(cells)
        values[at] = np.concatenate(numbers)
        return values
