"""Writing a file so that it is either whole or absent."""

import glob
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar, cast

from firmsim.errors import InputError

Outcome = TypeVar("Outcome")

_PAUSES_SECONDS = (0.01, 0.05, 0.25, 1.0)


class WriteError(InputError):
    """The system refused a write. Its cause is the OSError."""


def expanded(path: Path) -> Path:
    """The path with a leading ~ replaced by the home folder."""
    try:
        return path.expanduser()
    except RuntimeError:
        raise InputError(
            f"{path} starts with {path.parts[0]}, and no such home folder is known. Write ~/ for "
            "your own, or give the full path."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` if the block ends well, and vanishes if not."""
    scratch = _scratch_for(path)
    try:
        yield scratch
        patiently(flush_to_disk, scratch)
        patiently(scratch.replace, path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def remove_scratch(path: Path) -> None:
    """Remove what `replacing(path)` left behind in a process that was killed."""
    with suppress(OSError):
        for scratch in path.parent.glob(f".{glob.escape(path.name)}.????????.partial"):
            scratch.unlink()


def probe_folder(folder: Path) -> None:
    """Raise OSError unless a file can be written in `folder`, which must exist.

    `tempfile` will not do. On Windows it takes a refusal for a clash of names, and tries up to
    two billion others. `os.access` will not either, as it ignores Windows' access lists.
    """
    probe = _scratch_for(folder / "probe")
    try:
        with probe.open("xb") as file:
            file.write(bytes(4096))
            file.flush()
            os.fsync(file.fileno())
    finally:
        with suppress(OSError):
            probe.unlink()


def patiently(action: Callable[..., Outcome], *paths: Path) -> Outcome:
    """Open, rename or delete a file. Windows refuses that for a moment while it scans the file."""
    if sys.platform == "win32":
        for pause in _PAUSES_SECONDS:
            try:
                return action(*paths)
            except PermissionError:
                time.sleep(pause)
    return action(*paths)


def flush_to_disk(path: Path) -> None:
    """Network file systems may report a full disk only now."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn the system's refusal into a message with a remedy. The outermost path is the user's."""
    try:
        yield
    except (OSError, WriteError) as caught:
        error = caught if isinstance(caught, OSError) else cast(OSError, caught.__cause__)
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise WriteError(
            f"Cannot write to {path}: {reason}. Earlier results are untouched. "
            "Choose a folder that you can write to and that has room."
        ) from error


def _scratch_for(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
