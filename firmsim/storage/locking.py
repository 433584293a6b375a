"""Making runs that share an output folder take turns.

The lock is the system's, on a hidden file in the folder, so a run that is killed releases it. The
file also keeps the folder from being empty, and so from being tidied away by another run.
"""

import errno
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from firmsim.errors import InputError
from firmsim.runtime.display import say
from firmsim.runtime.files import explaining_write_errors, patiently

_LOCK = ".firmsim-lock"
_POLL_SECONDS = 0.05
_MOST_RACES = 100  # a folder that vanishes this often in a row is not another run's doing
_BUSY = (errno.EACCES, errno.EAGAIN)


class _Held(threading.local):
    """The folders that this thread occupies. A command saves while it holds its folder."""

    def __init__(self) -> None:
        self.folders: set[str] = set()


_held = _Held()


@contextmanager
def occupying(folder: Path) -> Iterator[None]:
    """Make the folder and keep other runs out of it. New folders that stay empty are removed."""
    with ExitStack() as stack:
        with explaining_write_errors(folder):
            key = os.path.realpath(folder)
            if key not in _held.folders:
                made: set[Path] = set()
                stack.callback(_remove_if_empty, made)
                descriptor = _wait_for_turn(folder, made)
                stack.callback(_release, descriptor, Path(key) / _LOCK)
                _held.folders.add(key)
                stack.callback(_held.folders.remove, key)
        yield


def _wait_for_turn(folder: Path, made: set[Path]) -> int:
    """The descriptor of the folder's lock file, once no other run holds it."""
    announced = False
    while True:
        with ExitStack() as unless_ours:
            descriptor = _open_in_folder(folder, made)
            unless_ours.callback(os.close, descriptor)
            if _try_lock(descriptor) and _is_current(descriptor, folder / _LOCK):
                unless_ours.pop_all()
                return descriptor
        if not announced:
            say(
                f"Another firmsim run is using {folder}. Waiting for it to end. A folder holds "
                "one run's results, so to keep both, stop this run and choose another folder."
            )
            announced = True
        time.sleep(_POLL_SECONDS)


def _open_in_folder(folder: Path, made: set[Path]) -> int:
    """A run that ends may remove the empty folder between any two steps here. Then start again."""
    for _ in range(_MOST_RACES):
        with suppress(FileNotFoundError, FileExistsError):
            return _make_and_open(folder, made)
    return _make_and_open(folder, made)


def _make_and_open(folder: Path, made: set[Path]) -> int:
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    made.update(path for path in (folder, *folder.parents) if not path.exists())
    folder.mkdir(parents=True, exist_ok=True)
    return patiently(_open, folder / _LOCK)


def _open(path: Path) -> int:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)  # NFS locks only what is open to write
    except PermissionError:
        if not path.exists():
            raise
        return os.open(path, os.O_RDONLY)  # a colleague's


def _try_lock(descriptor: int) -> bool:
    """False if another run has the lock. On a file system without locks, every run goes ahead."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _BUSY
    return True


def _is_current(descriptor: int, path: Path) -> bool:
    """Whether the file that we locked is still the lock file. Its last holder deletes it."""
    if sys.platform == "win32":  # a file that we have open cannot have been deleted
        return True
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return False
        raise


def _release(descriptor: int, path: Path) -> None:
    if sys.platform == "win32":
        import msvcrt

        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        with suppress(OSError):  # refused if the next run has opened it, which will delete it
            path.unlink()
    else:
        import fcntl

        with suppress(OSError):  # before unlocking, or we might delete the next run's lock
            path.unlink()
        with suppress(OSError):  # closing would not unlock it while a forked child lives
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)


def _remove_if_empty(folders: set[Path]) -> None:
    for folder in sorted(folders, reverse=True):  # the deepest first
        with suppress(OSError):
            folder.rmdir()
