"""Progress and messages: on standard error, or in a notebook's cell."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from firmsim.notebook import in_notebook, progress_bar
from firmsim.printing import printable

QUIET_SECONDS = 2.0  # a job shorter than this shows nothing, except in a command at a terminal
LOG_SECONDS = 15.0  # between lines of progress in a log file
NOTEBOOK_SECONDS = 0.25  # between updates of a notebook's line
NOTEBOOK_BAR = 20  # characters

_in_command = threading.Event()
_one_bar = threading.Lock()


@contextmanager
def command_line() -> Iterator[None]:
    """Show progress and messages even where standard error is a file."""
    _in_command.set()
    try:
        yield
    finally:
        _in_command.clear()


def say(text: str) -> None:
    """Tell whoever is watching. A script whose output is redirected stays silent."""
    if _has_audience():
        print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[..., None]]:
    """Yield `advance(n=1)`. Only the outermost job is shown, so jobs may nest."""
    if not _has_audience() or not _one_bar.acquire(blocking=False):
        yield lambda steps=1: None
        return
    meter = _meter(printable(description), total)
    try:
        yield meter.advance
    finally:
        _one_bar.release()
        meter.close()


def _at_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _watched() -> bool:
    return _at_terminal() or in_notebook()


def _shows_html() -> bool:
    """Spyder's console has a kernel too, but cannot update what it has displayed."""
    if not in_notebook() or "IPython" not in sys.modules or "spyder_kernels" in sys.modules:
        return False
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _has_audience() -> bool:
    return _in_command.is_set() or _watched()


def _meter(description: str, total: float | None) -> "_Log":
    if _at_terminal():
        return _Bar(description, total)
    if _shows_html():
        return _CellBar(description, total)
    if _watched():
        return _Line(description, total)
    return _Log(description, total)


class _Log:
    """An occasional plain line, for a batch job's log."""

    def __init__(self, description: str, total: float | None) -> None:
        self.description = description
        self.total = total
        self.done = 0.0
        self.show_at = time.monotonic() + QUIET_SECONDS

    def advance(self, steps: float = 1) -> None:
        self.done += steps
        if time.monotonic() >= self.show_at:
            self.show()

    def show(self) -> None:
        self.show_at = time.monotonic() + LOG_SECONDS
        say(self.text())

    def text(self) -> str:
        extent = f"{self.done / self.total:.0%}" if self.total else f"{self.done:,.0f} done"
        return f"{self.description}: {extent}"

    def close(self) -> None:
        """A log has nothing to erase."""


class _Line(_Log):
    """One line rewritten in place, for a kernel's console that shows no HTML."""

    width = 0

    def show(self) -> None:
        self.show_at = time.monotonic() + NOTEBOOK_SECONDS
        filled = round(NOTEBOOK_BAR * min(self.done / self.total, 1)) if self.total else 0
        line = f"{'█' * filled:░<{NOTEBOOK_BAR}} {self.text()}"
        self.width = len(line)
        print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self.width:
            print(f"\r{' ' * self.width}\r", end="", file=sys.stderr, flush=True)


class _CellBar(_Log):
    """One output of a notebook's cell, updated in place and emptied at the end, with no widgets."""

    handle: Any = None

    def show(self) -> None:
        self.show_at = time.monotonic() + NOTEBOOK_SECONDS
        share = min(self.done / self.total, 1) if self.total else None
        bundle = {"text/html": progress_bar(self.text(), share), "text/plain": self.text()}
        if self.handle is None:
            display = import_module("IPython.display").display
            self.handle = display(bundle, raw=True, display_id=True)
        else:
            self.handle.update(bundle, raw=True)

    def close(self) -> None:
        if self.handle is not None:
            self.handle.update({"text/html": "", "text/plain": ""}, raw=True)


class _Bar(_Log):
    """A bar with the time remaining, erased when the job ends."""

    def __init__(self, description: str, total: float | None) -> None:
        super().__init__(description, total)
        self.bar: Any = None
        if _in_command.is_set():
            self.show()
            self.show_at = 0.0

    def show(self) -> None:
        if self.bar is None:
            self.bar = _rich_bar()
            self.task = self.bar.add_task(self.description, total=self.total, completed=self.done)
            self.bar.start()
        self.bar.update(self.task, completed=self.done)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()


def _rich_bar() -> Any:
    from rich import console
    from rich import progress as bars

    return bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
