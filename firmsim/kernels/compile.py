"""How kernels are compiled and cached."""

import hashlib
import pickle
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

from firmsim.runtime.display import say

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds. Nothing is reassociated, so a sum has one order.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Counting references to arrays would cost more than the loops that use them.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_IMPORT = re.compile(rb"^from firmsim\.kernels\.(\w+) import", re.MULTILINE)


@cache
def _digest(path: Path) -> str:
    """A digest of a kernel's file and of every file whose functions are compiled into it."""
    source = path.read_bytes()
    imported = [Path(__file__).with_name(f"{name.decode()}.py") for name in _IMPORT.findall(source)]
    return hashlib.sha256(source + "".join(map(_digest, imported)).encode()).hexdigest()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's disk cache, made to notice edits to imported files and to survive a bad disk."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (
            *super()._index_key(sig, codegen),
            _digest(Path(self._py_func.__code__.co_filename)),
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would first import all of its compiler, which a cached kernel does not need.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, pickle.UnpicklingError):
            return


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when a kernel is not in the cache."""

    announced = False

    def on_start(self, compiling: Any) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith("firmsim.")
        if ours and not self.announced:
            self.announced = True
            say(
                "Compiling the kernels for this processor. It takes up to a minute, once: later "
                "runs load them from numba's cache, if a folder for it is writable."
            )

    def on_end(self, compiling: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _Announcer())


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:  # no folder is writable: compile in each process
        return cast(Function, dispatcher)
    return cast(Function, dispatcher)


def stage(function: Function) -> Function:
    """Compile a loop that only kernels call. It cannot allocate or return arrays."""
    return cast(Function, numba.njit(**_INNER)(function))


def inline(function: Function) -> Function:
    """Compile a scalar function into its callers, so that their loops can vectorise."""
    return cast(Function, numba.njit(**_INNER, forceinline=True)(function))
