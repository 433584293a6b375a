"""Linear algebra on one thread, as the order of its sums depends on the number of threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any


@cache
def _libraries() -> Any:
    import threadpoolctl

    # Only a loaded library can be limited, and scipy brings a BLAS of its own.
    import_module("scipy.linalg")
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _Keeper:
    """Keeps process-wide limits from when the first job starts until the last one ends.

    Some libraries have one limit for the process, and others one for each thread. The keeper has
    a thread to itself, so it reaches only the first kind, whichever threads start and end jobs.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._jobs == 0:
                self._start()
            self._jobs += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._jobs -= 1
            if self._jobs == 0:
                self._finished.set()
                self._thread.join()

    def _start(self) -> None:
        self._limited = threading.Event()
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="firmsim-blas", daemon=True)
        self._thread.start()
        self._limited.wait()

    def _keep(self) -> None:
        try:
            with _libraries().limit(limits=1):
                self._limited.set()
                self._finished.wait()
        finally:
            self._limited.set()  # a failure must not leave the job waiting


_keeper = _Keeper()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit numpy's and scipy's BLAS, and then restore the user's setting. Blocks may overlap."""
    libraries = _libraries()
    with _keeper, libraries.limit(limits=1):  # the second is for this thread's own limits
        yield
