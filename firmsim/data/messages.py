"""Wording shared by the reader's errors and notes."""

import inspect
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from firmsim.data.cells import STORED
from firmsim.errors import FirmsimWarning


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
    notes.append(text)
    warnings.warn(text, FirmsimWarning, stacklevel=_first_caller_outside())


def _shortened(text: str) -> str:
    text = text.replace(STORED, "")
    return text if len(text) <= 60 else text[:57] + "..."


def _first_caller_outside() -> int:
    package = str(Path(__file__).parents[1]) + os.sep
    level, frame = 0, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    return level
