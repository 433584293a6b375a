"""Ctrl-C, delivered where it is safe and never lost.

Python raises `KeyboardInterrupt` in whatever Python code the main thread runs next. Where compiled
code called that Python code, as numba and LLVM do, the exception crashes the process, becomes
another one or is dropped. So the signal is held back in such places, and remembered everywhere.
"""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

Value = TypeVar("Value")

_SIGNALS = (signal.SIGTERM, signal.SIGINT)  # the command line treats both alike


class _Watch:
    """Stands between the signals and the program's own handlers, which still decide what to do."""

    def __init__(self) -> None:
        self.handlers: dict[int, Callable[[int, FrameType | None], Any]] = {}
        self.holding = False
        self.waiting: list[tuple[int, FrameType | None]] = []
        self.raised: BaseException | None = None

    def install(self) -> None:
        for number in _SIGNALS:
            handler = signal.getsignal(number)
            if callable(handler):  # otherwise the signal runs no Python code
                self.handlers[number] = handler
                signal.signal(number, self.receive)

    def remove(self) -> None:
        for number, handler in self.handlers.items():
            if signal.getsignal(number) == self.receive:
                signal.signal(number, handler)

    def receive(self, number: int, frame: FrameType | None) -> None:
        self.waiting.append((number, frame))
        if not self.holding:
            self.deliver()

    def deliver(self) -> None:
        """Run the handlers of waiting signals. What one raised is raised again at every call."""
        while self.waiting:
            number, frame = self.waiting.pop(0)
            try:
                self.handlers[number](number, frame)
            except BaseException as stop:
                self.raised = stop
                raise
        if self.raised is not None:
            raise self.raised


class _ThisThread(threading.local):
    watch: _Watch | None = None  # only ever set in the main thread, where handlers run


_thread = _ThisThread()


def uninterrupted(call: Callable[[], Value]) -> Value:
    """`call()`, with Ctrl-C held back until it ends, however it ends."""
    if threading.current_thread() is not threading.main_thread():
        return call()
    outermost = _thread.watch is None
    watch = _thread.watch or _Watch()
    if watch.holding:
        return call()
    # No context manager: an interrupt could land between its entry and the block.
    try:
        watch.holding = True
        if outermost:
            _thread.watch = watch
            watch.install()
        return call()
    finally:
        try:
            if outermost:
                _thread.watch = None
                watch.remove()
        finally:
            watch.holding = False
        watch.deliver()


def interruptible(call: Callable[[], Value]) -> Value:
    """`call()` inside `uninterrupted`, with Ctrl-C let through at once.

    If a library drops the interrupt or turns it into another error, `uninterrupted` raises it.
    """
    watch = _thread.watch
    if watch is None or not watch.holding:
        return call()
    try:
        watch.holding = False
        watch.deliver()
        return call()
    finally:
        watch.holding = True


def stop_if_interrupted() -> None:
    """A safe place to stop: raise any interrupt that is held back, or that a library dropped."""
    if _thread.watch is not None:
        _thread.watch.deliver()
