"""What holds for every computation: the same bits, and a clean stop at Ctrl-C."""

from collections.abc import Callable
from functools import partial, wraps
from typing import ParamSpec, TypeVar

from firmsim.runtime.blas import one_blas_thread
from firmsim.runtime.interrupts import interruptible, uninterrupted

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def guarded(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Run `function` with BLAS on one thread, and end any interrupt as `KeyboardInterrupt`.

    Public functions and the tasks of `ordered_map` are guarded for you. Use this on what a result
    computes on first use. It does not reach into a generator.
    """

    @wraps(function)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        call = partial(function, *args, **kwargs)
        # The limit is set and lifted with Ctrl-C held back, so it is never left behind.
        return uninterrupted(partial(_on_one_blas_thread, call))

    return run


def _on_one_blas_thread(call: Callable[[], Value]) -> Value:
    with one_blas_thread():
        return interruptible(call)
