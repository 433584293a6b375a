"""The `firmsim` command: how it starts, what it prints when things go wrong, and how it ends."""

import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from firmsim.errors import FirmsimError, InputError
from firmsim.printing import SPELL_OUT


def main() -> NoReturn:
    """Run the command in `sys.argv` and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label that the terminal cannot show is no error
            stream.reconfigure(errors=SPELL_OUT)
    # Imports make millions of objects that never die. Scanning them took a fifth of the demo.
    gc.set_threshold(100_000)
    # After a stop, Python's helper process frees a local cluster's locks. That is no news.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    stops = _catch_stop_signals()
    try:
        status = execute(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:  # as in `firmsim validate | head`
        os._exit(128 + 13)
    except BaseException as error:
        if not stops:  # compiled code can turn an interrupt into another exception
            raise
        print("\nStopped.", *getattr(error, "__notes__", ()), file=sys.stderr, flush=True)
        os._exit(128 + stops[0])  # an ordinary exit would wait for threads that are compiling
    gc.freeze()
    sys.exit(status)


def execute(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status. Bad input gets one message."""
    from firmsim.cli.commands import parse
    from firmsim.runtime.display import command_line, say

    with command_line():
        try:
            return parse(arguments)() or 0
        except FirmsimError as error:
            say(" ".join([f"Error: {error}", *getattr(error, "__notes__", ())]))
            return error.exit_status
        except MemoryError:
            say("Error: Out of memory. Use fewer countries, sectors or threads, or more memory.")
            return InputError.exit_status


def _catch_stop_signals() -> list[int]:
    """Treat a batch system's SIGTERM like Ctrl-C, so that half-written files are removed."""
    received: list[int] = []

    def stop(number: int, frame: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform == "win32":
        numbers.append(signal.SIGBREAK)  # Ctrl-Break
    for number in numbers:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as for a shell's background job
            with suppress(ValueError):  # not in the main thread
                signal.signal(number, stop)
    return received
