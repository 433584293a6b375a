"""How kernels are compiled and called."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numba

from firmsim.kernels.cache import keep_on_disk, source_digest
from firmsim.runtime.display import say
from firmsim.runtime.interrupts import stop_if_interrupted, uninterrupted

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds. Nothing is reassociated, so a sum has one order.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Counting references to arrays would cost more than the loops that use them.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that only Python calls. It releases the GIL, and is cached if possible.

    Ctrl-C waits until it returns: numba runs Python code to hand back arrays and named tuples,
    and can crash if that code raises.
    """
    compiled = _jit(function, _OPTIONS)
    if compiled is not function:  # which it is under NUMBA_DISABLE_JIT
        keep_on_disk(compiled)

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return uninterrupted(partial(compiled, *args, **kwargs))

    return cast(Function, call)


def allocator(function: Function) -> Function:
    """Compile a function that makes arrays for the kernels that call it."""
    return _jit(function, _OPTIONS)


def stage(function: Function) -> Function:
    """Compile a loop that only kernels call. It cannot allocate or return arrays."""
    return _jit(function, _INNER)


def inline(function: Function) -> Function:
    """Compile a scalar function into its callers, so that their loops can vectorise."""
    return _jit(function, _INNER | {"forceinline": True})


def _jit(function: Function, options: dict[str, Any]) -> Function:
    source_digest(function)  # while the file on disk is the one that was imported
    return cast(Function, numba.njit(**options)(function))


class _TimeCompiling:
    """The time in which any thread was compiling a kernel, or loading one."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._open = 0
        self._since = 0.0
        self._lock = threading.Lock()

    def start(self) -> None:
        with self._lock:
            if self._open == 0:
                self._since = time.perf_counter()
            self._open += 1

    def stop(self) -> None:
        with self._lock:
            self._open -= 1
            if self._open == 0:
                self.seconds += time.perf_counter() - self._since


_compiling = _TimeCompiling()


class Stopwatch:
    """Time without compiling, which happens once and says nothing of a run's speed."""

    def __init__(self) -> None:
        self._started = time.perf_counter() - _compiling.seconds

    @property
    def seconds(self) -> float:
        return time.perf_counter() - _compiling.seconds - self._started


def _listen_to_the_compiler() -> None:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        """Explains the wait, once, when a kernel is not in the cache."""

        announced = False

        def on_start(self, compiling: Any) -> None:
            ours = str(compiling.data["dispatcher"].py_func.__module__).startswith("firmsim.")
            if ours and not self.announced:
                self.announced = True
                say(
                    "Compiling the kernels for this processor. It takes up to a minute, once: "
                    "later runs load them from disk, if a folder for them is writable."
                )

        def on_end(self, compiling: Any) -> None:
            """Nothing to add."""

    class Stopper(event.Listener):  # type: ignore[misc]
        """Lets Ctrl-C through between the compiler's passes, so it need not wait for them all."""

        def on_start(self, compiler_pass: Any) -> None:
            stop_if_interrupted()

        def on_end(self, compiler_pass: Any) -> None:
            """Nothing to add."""

    class Timer(event.Listener):  # type: ignore[misc]
        def on_start(self, locking: Any) -> None:
            _compiling.start()

        def on_end(self, locking: Any) -> None:
            _compiling.stop()

    event.register("numba:compiler_lock", Timer())
    event.register("numba:compile", Announcer())
    event.register("numba:run_pass", Stopper())


with suppress(ImportError, AttributeError, ValueError):  # kernels work without these events
    _listen_to_the_compiler()
