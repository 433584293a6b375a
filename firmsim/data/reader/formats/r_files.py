"""The data frames and matrices in R's files: .rds, .rda and .RData.

rdata parses a file into a tree. Only tables are taken from it, so a workspace may also hold
functions and fitted models. Nothing in a file is run.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmsim.data.reader import limits
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.sources import File
from firmsim.data.reader.formats.stata import ValueLabels
from firmsim.errors import InputError

_MISSING_INTEGER64 = np.iinfo(np.int64).min
_NUMBER_TYPES = ("LGL", "INT", "REAL")


@dataclass(frozen=True)
class RTable:
    """A data frame or a matrix, as rdata parsed it."""

    file_name: str
    node: Any
    encoding: str  # of text that the file does not mark

    def read(self, most: int | None = None) -> tuple[pd.DataFrame, ValueLabels]:
        """The table or its first rows, and the value labels that haven keeps from Stata."""
        if _is_matrix(self.node):
            return self._matrix().iloc[:most], {}
        columns = []
        labels = {}
        for at, node in enumerate(self.node.value):
            columns.append(pd.Series(self._column(node, most)))
            if (labelled := _attributes(node).get("labels")) is not None:
                texts = self._texts(_attributes(labelled).get("names"))
                labels[at] = dict(zip(self._column(labelled), texts, strict=False))
        if not columns:
            return pd.DataFrame(), {}
        attributes = _attributes(self.node)
        frame = pd.concat(columns, axis=1)
        frame.columns = self._texts(attributes.get("names")) or [""] * len(columns)
        if _type(row_names := attributes.get("row.names")) == "STR":
            frame.index = self._texts(row_names, most)
        return frame, labels

    def _matrix(self) -> pd.DataFrame:
        attributes = _attributes(self.node)
        shape = tuple(attributes["dim"].value)
        limits.check_cells(self.file_name, int(np.prod(shape)), "cells")
        row_names, column_names = attributes["dimnames"].value
        cells = np.asarray(self._vector(self.node)).reshape(shape, order="F")
        return pd.DataFrame(
            cells, index=self._texts(row_names) or None, columns=self._texts(column_names)
        )

    def _column(self, node: Any, most: int | None = None) -> Any:
        classes = _classes(node)
        if _type(node) not in (*_NUMBER_TYPES, "STR") or _width(node) > 1:
            return []  # a list, a geometry or a nested table: left empty
        if "integer64" in classes:
            # data.table reads large whole numbers so: an integer's bits, stored as a double.
            whole = np.asarray(node.value[:most], np.float64).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == _MISSING_INTEGER64)
        values = self._vector(node, most)
        if "factor" in classes:
            levels = np.array([None, *self._texts(_attributes(node)["levels"])], dtype=object)
            return levels[np.nan_to_num(values).astype(np.int64)]
        if "Date" in classes:
            return pd.to_datetime(values, unit="D", errors="coerce")
        if "POSIXct" in classes:
            times = pd.to_datetime(values, unit="s", errors="coerce", utc=True)
            return _in_time_zone(times, self._texts(_attributes(node).get("tzone")))
        return values

    def _vector(self, node: Any, most: int | None = None) -> Any:
        """Text with None for NA, or numbers with NaN."""
        if _type(node) == "STR":
            return np.array(self._texts(node, most), dtype=object)
        values = np.ma.filled(np.ma.asarray(node.value[:most]).astype(np.float64), np.nan)
        return np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN of its own

    def _texts(self, node: Any, most: int | None = None) -> list[Any]:
        if _type(node) != "STR":
            return []
        return [_text(each, self.encoding, self.file_name) for each in node.value[:most]]


def r_tables(file: File, encoding: str | None) -> dict[str, RTable]:
    """The tables in a file by their names. The one object of an .rds file is named ""."""
    parsed = _parse(file)
    encoding = encoding or _native_encoding(parsed)
    objects = _pairs(parsed.object) if _type(parsed.object) == "LIST" else {"": parsed.object}
    tables = {
        title: RTable(file.name, node, encoding)
        for name, each in objects.items()
        for title, node in _tables_in(name, each)
    }
    if not tables:
        raise InputError(
            f"{file.name} holds no data frame, and no matrix with column names. In R, make one "
            'and save it, as in saveRDS(as.data.frame(x), "table.rds").'
        )
    return tables


def _parse(file: File) -> Any:
    try:
        import rdata
    except ImportError:
        raise InputError(
            f"{file.name} is an R file, which needs the rdata package. Install it with "
            "pip install 'firmsim[gravity]', or save the table from R with write.csv."
        ) from None
    with file.seekable() as stream:
        content = stream.read()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata expects a name that matches the content
            return rdata.parser.parse_data(content)
    except (NotImplementedError, KeyError) as error:
        raise InputError(
            f"{file.name} is damaged, or holds an R object that cannot be read ({error}). In R, "
            "save the table alone with write.csv."
        ) from None
    except Exception as error:  # rdata lets through whatever a cut file causes
        raise sources.damaged(file.name, "an R file", error) from None


def _native_encoding(parsed: Any) -> str:
    """R has recorded its machine's encoding since version 3.5."""
    try:
        "a".encode(parsed.extra.encoding)
    except (LookupError, TypeError):
        return "utf-8"
    return str(parsed.extra.encoding)


def _tables_in(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    """The object if it is a table, or the tables in it if it is a plain list with names."""
    if _is_matrix(node) or (_type(node) == "VEC" and "data.frame" in _classes(node)):
        yield name, node
    elif _type(node) == "VEC" and not _classes(node):
        parts = _plain_texts(_attributes(node).get("names"))
        for part, each in zip(parts, node.value, strict=False):
            yield from _tables_in(f"{name}${part}" if name else part, each)


def _is_matrix(node: Any) -> bool:
    if _type(node) not in (*_NUMBER_TYPES, "STR"):
        return False
    names = _attributes(node).get("dimnames")
    return names is not None and len(names.value) == 2 and _type(names.value[1]) == "STR"


def _width(column: Any) -> int:
    """More than 1 for a matrix that is stored as one column of a data frame."""
    shape = _attributes(column).get("dim")
    return 1 if shape is None else int(np.prod(shape.value[1:]))


def _in_time_zone(times: pd.DatetimeIndex, zone: list[str]) -> pd.DatetimeIndex:
    """Midnight on 1 January in Paris is in the year before in UTC."""
    try:
        return times.tz_convert(zone[0]).tz_localize(None)
    except (LookupError, ValueError):
        # The zone was the machine's own. Such times are midnights, so take the nearest.
        return times.tz_localize(None).round("D")


def _type(node: Any) -> str:
    return "NILVALUE" if node is None else str(node.info.type.name)


def _attributes(node: Any) -> dict[str, Any]:
    return _pairs(node.attributes)


def _classes(node: Any) -> list[str]:
    return _plain_texts(_attributes(node).get("class"))


def _pairs(node: Any) -> dict[str, Any]:
    """One of R's linked lists, by the names of its items."""
    items = {}
    while _type(node) == "LIST":
        item, rest = node.value
        if node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            items[symbol.value.value.decode("utf-8", "replace")] = item
        node = rest
    return items


def _plain_texts(node: Any) -> list[str]:
    if _type(node) != "STR":
        return []
    return [(each.value or b"").decode("utf-8", "replace") for each in node.value]


def _text(node: Any, unmarked: str, file_name: str) -> str | None:
    if node.value is None:
        return None
    content = bytes(node.value)
    if content.isascii():
        return content.decode()
    from rdata.parser import CharFlags

    encoding = unmarked
    if node.info.gp & CharFlags.UTF8:
        encoding = "utf-8"
    elif node.info.gp & CharFlags.LATIN1:
        encoding = "cp1252"  # as R reads it
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        shown = content.decode(encoding, "replace")[:60]
        problem = f"{file_name} holds the text {shown!r}, which is not {encoding}."
        if encoding != unmarked:
            raise InputError(f"{problem} Correct it in R, with iconv.") from None
        raise InputError(
            f'{problem} Give the encoding of the machine that wrote it, as in encoding = "cp1252".'
        ) from None
