"""Compiled kernels on disk. All use of numba's internals for caching is in this file.

numba's own cache can run stale code: it misses edits to imported files, and its index can name a
file that a failed or concurrent write left with other contents. Here there is no index. Each file
starts with a checksum of its contents and of the source, so only the right code is ever loaded.
"""

import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba

from firmsim.runtime.display import say
from firmsim.runtime.files import replacing

_IMPORT = re.compile(rb"^from firmsim\.kernels\.(\w+) import", re.MULTILINE)
_CHECKSUM_BYTES = 32


def source_digest(function: Callable[..., Any]) -> bytes | None:
    """A digest of a function's file and of the kernel files that it imports, if they can be read.

    Each file is read once, as it is imported: after an upgrade the disk holds other code than a
    running program does.
    """
    try:
        return _digest(Path(function.__code__.co_filename))
    except OSError:
        return None


@cache
def _digest(path: Path) -> bytes:
    source = path.read_bytes()
    imported = [Path(__file__).with_name(f"{name.decode()}.py") for name in _IMPORT.findall(source)]
    return hashlib.sha256(source + b"".join(map(_digest, imported))).digest()


def keep_on_disk(dispatcher: Any) -> None:
    """Give a numba function the cache. Where that cannot be done, each process compiles it."""
    source = source_digest(dispatcher.py_func)
    if source is None:
        return
    if hasattr(getattr(dispatcher, "_cache", None), "load_overload"):
        dispatcher._cache = _Cache(dispatcher.py_func, source)
    else:
        _note_unknown_numba()


@cache
def _note_unknown_numba() -> None:
    say(
        f"Note: firmsim cannot keep compiled kernels with numba {numba.__version__}, so each run "
        "compiles them again. Results are not affected. A newer firmsim or an older numba may help."
    )


def _folders(package: Path) -> Iterator[Path]:
    """Where a package's kernels may be kept, best first."""
    installation = "firmsim-" + hashlib.sha256(os.fsencode(package)).hexdigest()[:16]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / installation
        return
    yield package / "__pycache__"
    import pooch

    yield Path(pooch.os_cache("numba")) / installation


class _Cache:
    """One kernel's files, with the two methods that numba calls. No fault here stops a run."""

    def __init__(self, function: Callable[..., Any], source: bytes) -> None:
        self.file = Path(function.__code__.co_filename)
        self.name = function.__name__
        self.source = source

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            code = self._read(self._file_name(signature, context.codegen()))
            if code is None:
                return None
            # numba would first set up all of its compiler, which a cached kernel does not need.
            rtsys.initialize(context)
            return CompileResult._rebuild(context, *pickle.loads(code))
        except Exception:
            _note_unknown_numba()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if not compiled.library.has_dynamic_globals:  # addresses hold for one process only
                self._write(self._file_name(signature, compiled.codegen), dumps(compiled._reduce()))
        except Exception:
            _note_unknown_numba()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """Processors and environments that share a folder each get a file of their own."""
        versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
        variant = repr((signature, codegen.magic_tuple(), versions))
        tag = hashlib.sha256(variant.encode()).hexdigest()[:16]
        return f"{self.file.stem}.{self.name}.{tag}.kernel"

    def _read(self, name: str) -> bytes | None:
        for folder in _folders(self.file.parent):
            with suppress(OSError):
                contents = (folder / name).read_bytes()
                code = contents[_CHECKSUM_BYTES:]
                if contents[:_CHECKSUM_BYTES] == self._checksum(code):
                    return code
        return None

    def _write(self, name: str, code: bytes) -> None:
        for folder in _folders(self.file.parent):
            with suppress(OSError):  # a full or read-only disk
                folder.mkdir(parents=True, exist_ok=True)
                with replacing(folder / name) as scratch:
                    scratch.write_bytes(self._checksum(code) + code)
                return

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self.source + code).digest()
