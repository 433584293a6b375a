"""Wording shared by the reader's errors and notes."""

import inspect
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from firmsim.data.reader.cells import STORED
from firmsim.errors import FirmsimWarning, InputError

_OF_ONE_TABLE = (
    "columns", "direction", "encoding", "decimal", "sheet", "scale", "sum_to", "code_digits",
    "tariff_unit",
)  # fmt: skip
# The table that is being read, and the options that its remedies must name it in.
_address: ContextVar[tuple[str, tuple[str, ...]] | None] = ContextVar("address", default=None)


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def quoted(labels: Iterable[object], most: int = 8) -> str:
    return listed((repr(_shortened(str(label))) for label in labels), most)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def caveat(notes: list[str], text: str) -> None:
    """A note that could change the numbers, so it is also shown at once."""
    text = _addressed(text)
    notes.append(text)
    warnings.warn(text, FirmsimWarning, stacklevel=_first_caller_outside())


@contextmanager
def addressed_to(table: str | None, only: tuple[str, ...] = _OF_ONE_TABLE) -> Iterator[None]:
    """Word each remedy for this table alone, as in sheet.output, so that it spares the others."""
    token = _address.set((table, only) if table else _address.get())
    try:
        yield
    except InputError as error:
        error.args = (_addressed(str(error)),)
        raise
    finally:
        _address.reset(token)


def _addressed(text: str) -> str:
    if (address := _address.get()) is None:
        return text
    table, options = address
    return re.sub(rf"\b({'|'.join(options)})(?= = )", lambda found: f"{found[0]}.{table}", text)


def _shortened(text: str) -> str:
    text = text.replace(STORED, "")
    return text if len(text) <= 60 else text[:57] + "..."


def _first_caller_outside() -> int:
    package = str(Path(__file__).parents[1]) + os.sep
    level, frame = 0, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    return level
