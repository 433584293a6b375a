"""One ordered map over threads or a dask cluster, so that results never depend on either."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from firmsim.runtime.tasks import in_order, run_task, thread_count

Item = TypeVar("Item")
Value = TypeVar("Value")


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
    task = partial(run_task, function)
    if scheduler is not None:
        from firmsim.runtime.cluster import cluster_map

        return cluster_map(task, items, scheduler, count)
    if count == 1:
        return (task(item) for item in items)
    return _thread_map(task, items, count)


def _thread_map(
    task: Callable[[Item], Value], items: Iterable[Item], threads: int
) -> Generator[Value, None, None]:
    pool = ThreadPoolExecutor(threads, thread_name_prefix="firmsim")
    try:
        yield from in_order(lambda item: pool.submit(task, item), items, lambda: 2 * threads + 1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for running tasks
