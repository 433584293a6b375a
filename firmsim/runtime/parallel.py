"""One ordered map over threads or a dask cluster, so that results never depend on either."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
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


def ordered_map(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    *,
    threads: int | None = None,
    scheduler: Any = None,
) -> Generator[Value, None, None]:
    """`map(function, items)` in parallel, reading only a few items ahead of the caller.

    `scheduler` is a dask address, a `Client` or "local". Closing the iterator cancels the rest.
    """
    count = thread_count(threads)
    task = partial(_run_task, function)
    if scheduler is not None:
        from firmsim.runtime.cluster import cluster_map

        return cluster_map(task, items, scheduler, count)
    if count == 1:
        return (task(item) for item in items)
    return _thread_map(task, items, count)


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


def _thread_map(
    task: Callable[[Item], Value], items: Iterable[Item], threads: int
) -> Generator[Value, None, None]:
    pool = ThreadPoolExecutor(threads, thread_name_prefix="firmsim")
    try:
        yield from in_order(lambda item: pool.submit(task, item), items, lambda: 2 * threads + 1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for running tasks


@guarded
def _run_task(function: Callable[[Item], Value], item: Item) -> Value:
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
