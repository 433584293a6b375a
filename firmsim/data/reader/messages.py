"""Wording shared by the reader's errors and notes."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from firmsim.data.reader.cells import STORED
from firmsim.errors import InputError
from firmsim.messages import listed, warn

_OF_ONE_TABLE = (
    "columns",
    "direction",
    "encoding",
    "decimal",
    "sheet",
    "scale",
    "sum_to",
    "code_digits",
    "tariff_unit",
)
# The table that is being read, and the options that its remedies must name it in.
_address: ContextVar[tuple[str, tuple[str, ...]] | None] = ContextVar("address", default=None)


def quoted(labels: Iterable[object], most: int = 8) -> str:
    return listed((repr(_shortened(str(label))) for label in labels), most)


def caveat(notes: list[str], text: str) -> None:
    """A note that could change the numbers, so it is also shown at once."""
    text = _addressed(text)
    notes.append(text)
    warn(text)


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
