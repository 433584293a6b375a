"""run.json: what was run, on what, with what outcome, and which files belong to it."""

import hashlib
import json
import math
import os
import platform
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import firmsim
from firmsim.errors import InputError
from firmsim.results import Result
from firmsim.storage.formats import FORMAT_VERSION, require_readable

RECORD = "run.json"
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "llvmlite", "pyfixest", "distributed")


def build_record(result: Result, context: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The result's own record and what its caller knows, with every promised key present."""
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "kind": type(result).__name__.lower(),
        "versions": _versions(),
        "config": None,
        "checksums": {},
        "convergence": None,
        "verdict": None,
        "timings": {},
        "credit": "",
        "notes": [],
        "summary": result.summary(),
    }
    record |= plain(result.record())
    for key, value in plain(context or {}).items():
        if key == "notes":
            value = list(dict.fromkeys([*record[key], *value]))
        elif key in ("checksums", "timings"):
            value = record[key] | value
        record[key] = value
    return record


def write_record(record: Mapping[str, Any], folder: Path) -> None:
    text = json.dumps(plain(record), indent=2, ensure_ascii=False, allow_nan=False)
    (folder / RECORD).write_bytes(f"{text}\n".encode("utf-8", errors="backslashreplace"))


def read_record(folder: Path) -> dict[str, Any]:
    path = folder / RECORD
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give a folder of results that firmsim wrote."
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or run again.") from error
    require_readable(record.get("format_version") if isinstance(record, dict) else None, path)
    files = record.get("files")
    if not isinstance(files, dict) or not all(map(_is_file_name, files)):
        raise InputError(f"{path} does not list the files of its folder. Restore it, or run again.")
    return dict(record)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def plain(value: Any) -> Any:
    """The value in JSON's own types. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _is_file_name(name: str) -> bool:
    return name not in ("", "..") and Path(name).name == name


def _versions() -> dict[str, str]:
    """Of the libraries that this run loaded. Results repeat to the bit on one type of CPU."""
    versions = {"firmsim": firmsim.__version__, "python": platform.python_version()}
    versions |= {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    versions["platform"] = f"{platform.system()} {platform.machine()}"
    if "numba" in sys.modules:
        host = sys.modules["llvmlite.binding"].get_host_cpu_name()
        versions["cpu"] = sys.modules["numba"].config.CPU_NAME or host
    return versions
