"""Writing a file so that it is either whole or absent."""

import glob
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

from firmsim.errors import InputError


class WriteError(InputError):
    """The system refused a write. Its cause is the OSError."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` if the block ends well, and vanishes if not."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield scratch
        flush_to_disk(scratch)
        scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def remove_scratch(path: Path) -> None:
    """Remove what `replacing(path)` left behind in a process that was killed."""
    with suppress(OSError):
        for scratch in path.parent.glob(f".{glob.escape(path.name)}.????????.partial"):
            scratch.unlink()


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
