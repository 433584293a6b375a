"""Replacing the results in a folder as one step.

New files are written to a hidden staging folder. Then the earlier run's files move out, run.json
first, and the new ones move in, run.json last. So the folder never mixes two runs, and it has a
run.json only while it is complete. A swap that stops half way is undone, at once or, after a kill,
by the next save or load. New results that are whole, but cannot be swapped in, are kept in a
subfolder.
"""

import itertools
import json
import os
import shutil
import sys
import time
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from firmsim.errors import InputError
from firmsim.runtime.files import (
    explaining_write_errors,
    flush_to_disk,
    patiently,
    probe_folder,
    replacing,
)
from firmsim.storage.locking import occupying
from firmsim.storage.record import RECORD, checksum, read_record, write_record

_STAGING = ".firmsim-staging-"
_JOURNAL = "incoming.json"


@contextmanager
def publishing(folder: Path, record: dict[str, Any]) -> Iterator[Path]:
    """Yield an empty folder whose files, with `record` as run.json, replace the earlier run's."""
    with _staging(folder) as staging:
        yield staging / "new"
        write_record(record | {"files": _checksums(staging / "new")}, staging / "new")
        incoming = _flushed(staging / "new")
        try:
            _swap(folder, staging, incoming)
        except (InputError, OSError) as error:
            kept = _keep_aside(folder, staging, incoming)
            raise _not_swapped(folder, kept, error) from error


@contextmanager
def amending(folder: Path) -> Iterator[Path]:
    """Yield an empty folder whose files then join those of the run that is saved in `folder`."""
    recover(folder)
    read_record(folder)
    with _staging(folder) as staging:
        yield staging / "new"
        record = read_record(folder)
        added = _checksums(staging / "new")
        write_record(record | {"files": record["files"] | added}, staging / "new")
        incoming = _flushed(staging / "new")
        _swap(folder, staging, incoming, keep=record["files"].keys() - added.keys())


def require_writable(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Fail now, before a long run, if saving files of these names would fail after it."""
    with occupying(folder), explaining_write_errors(folder):
        _undo_unfinished(folder)
        probe_folder(folder)
        replaced = _replaceable(folder, [*names, RECORD])
    earlier = {os.path.realpath(folder / name) for name in replaced}
    for path in inputs:
        if os.path.realpath(path) in earlier:
            raise InputError(
                f"{path} is an input of this run and an output of the last, so saving would "
                "remove it. Choose another output folder."
            )


def recover(folder: Path) -> None:
    """Bring back the earlier results if a save was killed as it swapped the files."""
    with suppress(OSError, InputError):
        if any(folder.glob(f"{_STAGING}*/{_JOURNAL}")):
            with occupying(folder):
                _undo_unfinished(folder)


def _replaceable(folder: Path, incoming: Iterable[str], keep: Collection[str] = ()) -> list[str]:
    """The earlier run's files, run.json first. Anything else that is in the way is an error."""
    try:
        listed = read_record(folder)["files"]
        ours = [RECORD]
    except InputError:
        listed = {}
        ours = []
    for name in [*ours, *listed]:
        if name not in keep:
            _require_closed(folder / name)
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


def _require_closed(path: Path) -> None:
    """Windows will not move a file that is open. Renaming it to its own name asks, harmlessly."""
    if sys.platform == "win32" and path.is_file():
        try:
            patiently(path.rename, path)
        except PermissionError as error:
            raise InputError(
                f"{path} cannot be replaced: it is open in another program, such as Excel, or is "
                "protected. Close it, or choose another output folder."
            ) from error


def _in_the_way(path: Path, why: str) -> InputError:
    return InputError(
        f"{path} {why}, and saving here would replace it. Move or delete it, or choose another "
        "output folder."
    )


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    with occupying(folder), explaining_write_errors(folder):
        _undo_unfinished(folder)
        # Not mkdtemp: on Windows, files made in its folder stay owner-only when they move out.
        staging = folder / f"{_STAGING}{uuid.uuid4().hex[:8]}"
        staging.mkdir()
        try:
            (staging / "new").mkdir()
            (staging / "old").mkdir()
            yield staging
        finally:
            with suppress(OSError):  # the journal then stays, and the next save or load undoes it
                _undo(folder, staging)


def _checksums(folder: Path) -> dict[str, str]:
    return {path.name: checksum(path) for path in sorted(folder.iterdir())}


def _flushed(folder: Path) -> list[str]:
    """The names of the folder's files, run.json last, once they are all on the disk."""
    names = _record_last(folder)
    for name in names:
        patiently(flush_to_disk, folder / name)
    return names


def _swap(folder: Path, staging: Path, incoming: list[str], keep: Collection[str] = ()) -> None:
    outgoing = _replaceable(folder, incoming, keep)
    with replacing(staging / _JOURNAL) as scratch:
        scratch.write_text(json.dumps(incoming), encoding="utf-8")
    for name in outgoing:
        _move(name, folder, staging / "old")
    for name in incoming:
        _move(name, staging / "new", folder)


def _move(name: str, source: Path, target: Path) -> None:
    patiently((source / name).rename, target / name)


def _keep_aside(folder: Path, staging: Path, incoming: list[str]) -> Path:
    """Put the new results in a subfolder of their own, and return it."""
    stem = time.strftime("kept-%Y%m%d-%H%M%S")
    candidates = (folder / f"{stem}-{number}" for number in itertools.count(1))
    kept = next(path for path in candidates if not os.path.lexists(path))
    try:
        _reverse_swap(folder, staging)
        patiently((staging / "new").rename, kept)
    except OSError:  # a new file is open too. It cannot be moved, but it can be copied
        kept.mkdir()
        for name in incoming:
            source = staging / "new" if (staging / "new" / name).exists() else folder
            shutil.copyfile(source / name, kept / name)
    return kept


def _not_swapped(folder: Path, kept: Path, error: InputError | OSError) -> InputError:
    reason = str(error)
    if isinstance(error, OSError):
        reason = (
            f"Cannot replace the results in {folder}: {error.strerror}. Close any that is open in "
            "another program, such as Excel, or choose another output folder."
        )
    return InputError(
        f"{reason} The new results are whole in {kept}, which firmsim.load opens. The earlier "
        "ones are kept too."
    )


def _undo(folder: Path, staging: Path) -> None:
    """Remove a staging folder, first reversing its swap if that began and did not end."""
    _reverse_swap(folder, staging)
    shutil.rmtree(staging, ignore_errors=True)


def _reverse_swap(folder: Path, staging: Path) -> None:
    journal = staging / _JOURNAL
    if journal.exists() and (staging / "new" / RECORD).exists():
        for entry in json.loads(journal.read_text(encoding="utf-8")):
            name = Path(entry).name  # a journal must not lead outside the folder
            if not (staging / "new" / name).exists() and (folder / name).is_file():
                _move(name, folder, staging / "new")
        for name in _record_last(staging / "old"):
            _move(name, staging / "old", folder)
    journal.unlink(missing_ok=True)


def _undo_unfinished(folder: Path) -> None:
    for staging in folder.glob(f"{_STAGING}*"):
        _undo(folder, staging)


def _record_last(folder: Path) -> list[str]:
    return sorted((path.name for path in folder.iterdir()), key=lambda name: (name == RECORD, name))
