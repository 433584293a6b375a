"""Replacing the results in a folder as one step.

New files are written to a hidden staging folder. Then the earlier run's files move out, run.json
first, and the new ones move in, run.json last. So the folder never mixes two runs, and it has a
run.json only while it is complete. A swap that stops half way is undone, at once or, after a kill,
by the next save or load.
"""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from firmsim.errors import InputError
from firmsim.runtime.files import explaining_write_errors, flush_to_disk, replacing
from firmsim.storage.record import RECORD, checksum, read_record, write_record

_STAGING = ".firmsim-staging-"
_JOURNAL = "incoming.json"


@contextmanager
def publishing(folder: Path, record: dict[str, Any]) -> Iterator[Path]:
    """Yield an empty folder whose files, with `record` as run.json, replace the earlier run's."""
    with _staging(folder) as staging:
        yield staging / "new"
        write_record(record | {"files": _checksums(staging / "new")}, staging / "new")
        _swap(folder, staging)


@contextmanager
def amending(folder: Path) -> Iterator[Path]:
    """Yield an empty folder whose files then join those of the run that is saved in `folder`."""
    recover(folder)
    read_record(folder)
    with _staging(folder) as staging:
        yield staging / "new"
        record, added = read_record(folder), _checksums(staging / "new")
        write_record(record | {"files": record["files"] | added}, staging / "new")
        _swap(folder, staging, keep=record["files"].keys() - added.keys())


def require_writable(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Fail now, before a long run, if saving files of these names would fail after it."""
    with explaining_write_errors(folder), _created(folder), _locked(folder):
        _undo_unfinished(folder)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(4096))
            probe.flush()
            os.fsync(probe.fileno())
        earlier = {(folder / name).resolve() for name in _replaceable(folder, [*names, RECORD])}
    for path in inputs:
        if path.resolve() in earlier:
            raise InputError(
                f"{path} is an input of this run and an output of the last, so saving would "
                "remove it. Choose another output folder."
            )


def recover(folder: Path) -> None:
    """Bring back the earlier results if a save was killed as it swapped the files."""
    with suppress(OSError):
        if any(folder.glob(f"{_STAGING}*/{_JOURNAL}")):
            with _locked(folder):
                _undo_unfinished(folder)


def _replaceable(folder: Path, incoming: Iterable[str], keep: Collection[str] = ()) -> list[str]:
    """The earlier run's files, run.json first. Anything else that is in the way is an error."""
    try:
        listed, ours = read_record(folder)["files"], [RECORD]
    except InputError:
        listed, ours = {}, []
    for name, digest in listed.items():
        if name in keep or not os.path.lexists(folder / name):
            continue
        if not (folder / name).is_file() or checksum(folder / name) != digest:
            raise _in_the_way(folder / name, "has been changed since firmsim wrote it")
        ours.append(name)
    for name in incoming:
        if name not in ours and os.path.lexists(folder / name):
            raise _in_the_way(folder / name, "is not a result that this firmsim wrote")
    return ours


def _in_the_way(path: Path, why: str) -> InputError:
    return InputError(
        f"{path} {why}, and saving here would replace it. Move or delete it, or choose another "
        "output folder."
    )


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    with explaining_write_errors(folder), _created(folder), _locked(folder):
        _undo_unfinished(folder)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
        try:
            (staging / "new").mkdir()
            (staging / "old").mkdir()
            yield staging
        finally:
            _undo(folder, staging)


def _checksums(folder: Path) -> dict[str, str]:
    return {path.name: checksum(path) for path in sorted(folder.iterdir())}


def _swap(folder: Path, staging: Path, keep: Collection[str] = ()) -> None:
    incoming = _record_last(staging / "new")
    outgoing = _replaceable(folder, incoming, keep)
    for name in incoming:
        flush_to_disk(staging / "new" / name)
    with replacing(staging / _JOURNAL) as scratch:
        scratch.write_text(json.dumps(incoming), encoding="utf-8")
    for name in outgoing:
        (folder / name).rename(staging / "old" / name)
    for name in incoming:
        (staging / "new" / name).rename(folder / name)


def _undo(folder: Path, staging: Path) -> None:
    """Remove a staging folder, first reversing its swap if that began and did not end."""
    journal = staging / _JOURNAL
    if journal.exists() and (staging / "new" / RECORD).exists():
        for name in (Path(name).name for name in json.loads(journal.read_text(encoding="utf-8"))):
            if not (staging / "new" / name).exists() and (folder / name).is_file():
                (folder / name).rename(staging / "new" / name)
        for name in _record_last(staging / "old"):
            (staging / "old" / name).rename(folder / name)
    journal.unlink(missing_ok=True)
    shutil.rmtree(staging, ignore_errors=True)


def _undo_unfinished(folder: Path) -> None:
    for staging in folder.glob(f"{_STAGING}*"):
        _undo(folder, staging)


def _record_last(folder: Path) -> list[str]:
    return sorted((path.name for path in folder.iterdir()), key=lambda name: (name == RECORD, name))


@contextmanager
def _created(folder: Path) -> Iterator[None]:
    """Make the folder and its parents, and take away those that end up empty."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        with suppress(OSError):
            for path in missing:
                path.rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make two saves to one folder take turns, where the file system has locks."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
