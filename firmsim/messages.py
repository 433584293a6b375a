"""Wording that errors, warnings and notes share."""

import inspect
import warnings
from collections.abc import Iterable
from functools import cache
from typing import Any

from firmsim.errors import FirmsimWarning
from firmsim.notebook import in_notebook
from firmsim.printing import printable

_NOT_THE_USERS = ("firmsim", "functools", "contextlib")


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def alternatives(names: Iterable[str]) -> str:
    """As in "ek, bejk or melitz"."""
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last


def counted(count: int, noun: str, plural: str = "") -> str:
    """As in "1 market" or "2,000 markets"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def warn(text: str) -> None:
    """A `FirmsimWarning` that points at the user's own line, however deep it arises."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        level += 1
        frame = frame.f_back
    if in_notebook():
        _print_warnings_as_notes()
    warnings.warn(text, FirmsimWarning, stacklevel=level)


@cache
def _print_warnings_as_notes() -> None:
    """Only ours, and only their look: a cell has no file to name, and filters work as before."""
    usual = warnings.formatwarning

    def formatted(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> str:
        if issubclass(category, FirmsimWarning):
            return f"Note: {printable(str(message))}\n"
        return usual(message, category, *where, **more)

    warnings.formatwarning = formatted


def warned(caveats: Iterable[str]) -> list[str]:
    """Warn of each caveat, and give them back to be kept as notes."""
    texts = list(caveats)
    for text in texts:
        warn(text)
    return texts
