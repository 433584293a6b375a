"""The state of a long job on disk, so that it can resume with the same bits."""

import dataclasses
import hashlib
import os
import time
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import firmsim
from firmsim.errors import InputError
from firmsim.messages import warn
from firmsim.runtime.files import remove_scratch, replacing

FORMAT_VERSION = 1
INTERVAL_SECONDS = 10.0
_PREFIX = "array."
_UNRECORDED_VERSION = "0.1.0"  # its checkpoints do not say who wrote them

Arrays = dict[str, NDArray[Any]]


class Checkpoint:
    """How many steps of one job are done, and its sums so far, in an .npz file without pickles."""

    def __init__(self, path: str | os.PathLike[str], fingerprint: str) -> None:
        self.path = Path(path)
        self.fingerprint = fingerprint
        self._due_at = time.monotonic() + INTERVAL_SECONDS

    def load(self) -> tuple[int, Arrays] | None:
        """The saved state, or None if there is none. Another job's state is refused."""
        remove_scratch(self.path)
        if not self.path.exists():
            return None
        stored_fingerprint, done, arrays = read_checkpoint(self.path)
        if stored_fingerprint != self.fingerprint:
            raise InputError(self._why_it_is_not_ours())
        return done, arrays

    def _why_it_is_not_ours(self) -> str:
        with np.load(self.path, allow_pickle=False) as archive:
            writer = str(archive.get("firmsim_version", _UNRECORDED_VERSION))
        if writer != firmsim.__version__:
            return (
                f"The checkpoint {self.path} was written by firmsim {writer}, and resumes only "
                f"under that version, not under {firmsim.__version__}. Finish the run with it, or "
                "move or delete the file to start afresh."
            )
        return (
            f"The checkpoint {self.path} is from a run with another config, data or seed. Repeat "
            "that run to finish it, or delete the file to start afresh."
        )

    def due(self) -> bool:
        """Whether enough work has been done since the last save to be worth keeping."""
        return time.monotonic() >= self._due_at

    def save(self, done: int, arrays: Mapping[str, Any]) -> None:
        """Replace the saved state. If the disk refuses, the job goes on with a warning."""
        start = time.monotonic()
        header = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self.fingerprint,
            "done": done,
            "firmsim_version": firmsim.__version__,
        }
        prefixed = {_PREFIX + name: array for name, array in arrays.items()}
        try:
            _write(self.path, header | prefixed)
        except OSError as error:
            message = (
                f"Cannot write the checkpoint {self.path}: {error.strerror}. The run goes on, but "
                "cannot resume from here. Free some space, or choose a folder you can write to."
            )
            warn(message)
        now = time.monotonic()
        seconds_to_save = now - start
        self._due_at = now + max(INTERVAL_SECONDS, 20 * seconds_to_save)  # at most 5% of the run


def read_checkpoint(path: Path) -> tuple[str, int, Arrays]:
    """A checkpoint's fingerprint, steps done and arrays."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if int(archive["format_version"]) > FORMAT_VERSION:
                raise ValueError("it was written by a newer firmsim")
            names = [name for name in archive.files if name.startswith(_PREFIX)]
            arrays = {name.removeprefix(_PREFIX): archive[name] for name in names}
            return str(archive["fingerprint"]), int(archive["done"]), arrays
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"Cannot resume from {path}: {error}. Move or delete the file to start afresh."
        ) from error


def _write(path: Path, contents: Mapping[str, Any]) -> None:
    if any(np.asarray(array).dtype.hasobject for array in contents.values()):
        raise TypeError("a checkpoint holds plain arrays, never Python objects")
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **contents)


def fingerprint(*parts: Any) -> str:
    """A digest of arrays, numbers, text, and any nesting of dataclasses, mappings and lists."""
    digest = hashlib.sha256()
    for piece in _pieces(parts):
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if hasattr(value, "_fingerprint"):  # it says what tells it from any other
        yield from _pieces((type(value).__name__, value._fingerprint()))
    elif dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        yield from _pieces((type(value).__name__, fields))
    elif isinstance(value, Mapping):
        yield from _pieces(sorted(value.items(), key=lambda pair: repr(pair[0])))
    elif isinstance(value, list | tuple):
        yield b"[%d" % len(value)
        for part in value:
            yield from _pieces(part)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype.str}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, np.generic):
        yield from _pieces(value.item())
    elif value is None or isinstance(value, str | bytes | int | float):
        yield repr(value).encode()
    else:  # its repr might hide the contents, and then two jobs would look alike
        raise TypeError(f"cannot fingerprint a {type(value).__name__}")
