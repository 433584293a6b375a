"""What threads and clusters share: how many tasks run, and their results in order."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, TypeVar

from firmsim.arguments import whole_number
from firmsim.runtime.guard import guarded
from firmsim.runtime.interrupts import stop_if_interrupted

Item = TypeVar("Item")
Value = TypeVar("Value")

MOST_THREADS = 1024
WAIT_SECONDS = 0.25
_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


def thread_count(threads: int | None) -> int:
    """`threads`, checked. By default every usable core, and one inside another map's task."""
    if threads is None:
        return 1 if _in_task.get() else _usable_cores()
    return whole_number("threads", threads, least=1, most=MOST_THREADS)


def in_order(
    submit: Callable[[Item], Any], items: Iterable[Item], ahead: Callable[[], int]
) -> Generator[Any, None, None]:
    """The results of the futures that `submit` makes, with at most `ahead()` of them pending."""
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            while len(pending) >= ahead():
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


def _result(future: Any) -> Any:
    while True:
        stop_if_interrupted()
        if future.done():
            return future.result()
        with suppress(TimeoutError):  # on Windows, Ctrl-C cannot end a wait with no time limit
            return future.result(timeout=WAIT_SECONDS)


@guarded
def run_task(function: Callable[[Item], Value], item: Item) -> Value:
    token = _in_task.set(True)
    try:
        return function(item)
    finally:
        _in_task.reset(token)


def _usable_cores() -> int:
    # A batch system such as SLURM grants fewer cores than the machine has.
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
