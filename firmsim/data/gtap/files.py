"""A GTAP data base's three files: the data, and beside them the sets and the parameters."""

from dataclasses import dataclass
from pathlib import Path

from firmsim.data.reader import limits
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.folders import files_beside, files_in
from firmsim.data.reader.formats.har import HarFile, is_har
from firmsim.data.reader.messages import quoted
from firmsim.errors import InputError
from firmsim.runtime.files import expanded

# As GTAPAgg names them, and then as the full data base does.
_DATA = ("basedata.har", "gsddat.har", "gsdfdat.har")
_SETS = ("sets.har", "gsdset.har", "gsdfset.har")
_PARAMETERS = ("default.prm", "gsdpar.har", "gsdfpar.har")


@dataclass(frozen=True, kw_only=True)
class GtapPaths:
    data: Path
    sets: Path | None
    parameters: Path | None

    @property
    def checksums(self) -> dict[str, str]:
        paths = filter(None, (self.data, self.sets, self.parameters))
        return {name: each for path in paths for name, each in sources.checksums_of(path).items()}


def is_gtap(path: Path) -> bool:
    """Whether this is a header-array file, or a folder or an archive with GTAP's data in it."""
    if files := files_in(path):
        return bool(_named(files, _DATA))
    if expanded(path).is_dir():
        return False
    with sources.reading(str(path)), limits.streamed(True):  # only its first bytes are read
        return is_har(sources.open_file(path).start(12))


def gtap_paths(path: Path) -> GtapPaths:
    """`path` is the file of data, or the folder or zip archive that holds it."""
    files = files_in(path)
    if files or expanded(path).is_dir():
        found = _named(files, _DATA)
        if len(found) != 1:
            held = quoted(each.relative_to(expanded(path)).as_posix() for each in found or files)
            raise InputError(
                f"{path} does not hold exactly one basedata.har. It has {held or 'no files'}. Name "
                f'the file of data in the path, as in "{path.name}/basedata.har".'
            )
        path = found[0]
    beside = files_beside(path)
    only_prm = [each for each in beside if each.suffix.lower() == ".prm"]
    parameters = _named(beside, _PARAMETERS) or (only_prm if len(only_prm) == 1 else [])
    return GtapPaths(
        data=path,
        sets=next(iter(_named(beside, _SETS)), None),
        parameters=next(iter(parameters), None),
    )


def open_har(path: Path) -> HarFile:
    with sources.reading(str(path)):
        return HarFile(sources.open_file(path))


def _named(files: list[Path], names: tuple[str, ...]) -> list[Path]:
    return [each for name in names for each in files if each.name.lower() == name]
