"""Files as streams of bytes: archives opened, and formats known by content, not by name."""

import bz2
import gzip
import hashlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from firmsim.data.reader import limits
from firmsim.data.reader.messages import quoted
from firmsim.errors import InputError, unknown_name
from firmsim.runtime.files import expanded

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".dta", ".parquet", ".xlsx", ".xls"}
_R_SUFFIXES = {".rds", ".rda", ".rdata"}
# What R's save() writes, and what saveRDS() does: big-endian, native, or as text.
_R_START = re.compile(
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n"
)
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)
_CHUNK = 2**22


@dataclass(frozen=True)
class File:
    """A table's bytes, which can be read any number of times."""

    name: str
    open: Callable[[], IO[bytes]]
    packed: bool = False

    def start(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def chunks(self) -> Iterator[bytes]:
        """The bytes in pieces, up to the limit on unpacked size."""
        size = 0
        with self.open() as stream:
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                limits.check_unpacked(self.name, size)
                yield chunk

    def seekable(self) -> IO[bytes]:
        if not self.packed:
            return self.open()
        for _ in self.chunks():  # an archive may misstate its size, so measure it first
            pass
        return io.BytesIO(self.start(-1))

    @property
    def format(self) -> str:
        start = self.start(16)
        if start.startswith(b"PAR1"):
            return "parquet"
        if start.startswith(b"<stata_dta>") or _is_old_stata(start):
            return "stata"
        if _R_START.match(start):
            return "r"
        return "workbook" if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) else "text"


def _is_old_stata(start: bytes) -> bool:
    return len(start) > 4 and 102 <= start[0] <= 115 and start[1:4] in (b"\1\1\0", b"\2\1\0")


def locate(path: Path) -> tuple[Path, str | None]:
    """The file on disk, and the member if the path leads into a zip archive."""
    path = expanded(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of a table inside it.")
    if path.is_file():
        return path, None
    if path.exists():
        raise InputError(f"{path} is not a regular file. Save the table to a file and give that.")
    for archive in path.parents:
        if archive.is_file() and zipfile.is_zipfile(archive):
            return archive, path.relative_to(archive).as_posix()
    raise InputError(
        f"File not found: {path}. Check the path; in a config it is relative to the config file."
    )


def checksum(path: Path) -> str:
    with reading(path.name), locate(path)[0].open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def checksums_of(path: Path) -> dict[str, str]:
    return {locate(path)[0].name: checksum(path)}


def open_file(path: Path) -> File:
    path, member = locate(path)
    plain = File(path.name, lambda: path.open("rb"))
    start = plain.start(8)
    for magic, unpack in _PACKERS.items():
        if start.startswith(magic):
            return File(path.name, partial(unpack, path, "rb"), packed=True)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                return _member(path, archive, member)
    limits.check_unpacked(path.name, path.stat().st_size)
    return plain


def _member(path: Path, archive: zipfile.ZipFile, name: str | None) -> File:
    names = [
        entry.filename
        for entry in archive.infolist()
        if not (entry.is_dir() or Path(entry.filename).name.startswith("."))
    ]
    if name is None:
        name = _only_table(path, names)
    elif name not in names:
        raise unknown_name(f"file in {path.name}", name, names)
    entry = archive.getinfo(name)
    if entry.flag_bits & 1:
        raise InputError(f"{path.name} has a password. Unpack it and give the table itself.")
    limits.check_unpacked(path.name, entry.file_size)

    def open_member() -> IO[bytes]:
        with zipfile.ZipFile(path) as again:
            return again.open(entry.filename)

    return _unpacked(File(f"{path.name}/{name}", open_member, packed=True))


def _unpacked(member: File) -> File:
    """R compresses its files, so one in a zip archive is packed twice."""
    start = member.start(8)
    unpack = next((way for magic, way in _PACKERS.items() if start.startswith(magic)), None)
    if unpack is None:
        return member
    return File(member.name, lambda: unpack(member.seekable(), "rb"), packed=True)


def _only_table(path: Path, names: list[str]) -> str:
    data = [name for name in names if "readme" not in name.lower()]
    tables = [name for name in data if Path(name).suffix.lower() in _TABLE_SUFFIXES]
    # A replication archive often has R's leftovers beside its one table.
    tables = tables or [name for name in data if Path(name).suffix.lower() in _R_SUFFIXES]
    tables = tables or names
    if len(tables) != 1:
        example = f'"{path.name}/{tables[0] if tables else "flows.csv"}"'
        raise InputError(
            f"{path.name} holds {len(tables)} tables ({quoted(tables)}). Name one in the path, "
            f"as in {example}."
        )
    return tables[0]


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn a failure to get at the bytes into a message."""
    try:
        yield
    except (*_DAMAGE, NotImplementedError) as error:
        raise damaged(name, "an archive", error) from None
    except OSError as error:
        raise InputError(
            f"{name} cannot be read ({error.strerror or error}). Check that the file is whole and "
            "that you may read it."
        ) from None


def damaged(name: str, form: str, error: Exception) -> InputError:
    detail = str(error).partition("\n")[0][:200]
    return InputError(
        f"{name} cannot be read as {form} ({detail}). It may be cut short or damaged: download "
        "or save it again."
    )
