"""What a command prints: results on standard output, everything else on standard error."""

import errno
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from firmsim.errors import FirmsimWarning
from firmsim.printing import printable
from firmsim.runtime.display import say

CHECK_FAILED = 4


def show(text: str) -> None:
    try:
        print(printable(text), flush=True)
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:  # its word for a closed pipe
            raise BrokenPipeError from error
        raise


def say_where(folder: Path, *, report: bool) -> None:
    say(f"Results are in {folder}." + (f" Open {folder / 'report.html'}" if report else ""))


@contextmanager
def shown_warnings() -> Iterator[list[str]]:
    """Print each warning once, without a source line, and collect firmsim's own for run.json."""
    seen: set[str] = set()
    ours: list[str] = []

    def display(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"Warning: {message}")
            if issubclass(category, FirmsimWarning):
                ours.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", FirmsimWarning)
        warnings.showwarning = display
        yield ours
