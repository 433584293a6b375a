"""Data that come as several files, in a folder or in a zip archive."""

import zipfile
from pathlib import Path

from firmsim.data.reader.formats import sources
from firmsim.runtime.files import expanded


def files_in(path: Path) -> list[Path]:
    """The files of a folder, or all those of an archive. Anything else has none."""
    path = expanded(path)
    with sources.reading(str(path)):
        if path.is_dir():
            return sorted(each for each in path.iterdir() if each.is_file())
        if not (path.is_file() and zipfile.is_zipfile(path)):
            return []
        with zipfile.ZipFile(path) as archive:
            return sorted(path / each.filename for each in archive.infolist() if not each.is_dir())


def files_beside(path: Path) -> list[Path]:
    """Those in the same folder as a file, which may be one inside an archive."""
    on_disk, member = sources.locate(path)
    if member is None:
        return files_in(on_disk.parent)
    return [each for each in files_in(on_disk) if each.parent == (on_disk / member).parent]
