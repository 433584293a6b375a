"""pymrio's systems, and through pymrio the files of Eora and EXIOBASE."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from firmsim.data.reader import labels, limits
from firmsim.data.reader.cells import SPACES, cell_text
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.folders import files_in
from firmsim.data.reader.layout.labelled_matrix import Label, LabelledMatrix
from firmsim.errors import InputError
from firmsim.messages import listed
from firmsim.runtime.files import expanded
from firmsim.runtime.guard import guarded

_EORA = re.compile(r"Eora26_(\d{4})_bp_T\.txt")
_CONTENTS = "file_parameters.json"  # lists the tables of a system that pymrio saved
_CORE = ["Z", "Y", "A", "x", "unit"]
_SAFE_SUFFIXES = (".txt", ".tsv", ".csv", ".parquet", ".par", ".parq")


def is_system(source: object) -> bool:
    return not isinstance(source, pd.DataFrame) and hasattr(source, "Z") and hasattr(source, "Y")


def holds_system(path: Path) -> bool:
    """Whether this is a folder or an archive of Eora26, or of a system as pymrio saves it."""
    return any(each.name == _CONTENTS or _EORA.fullmatch(each.name) for each in files_in(path))


def system_checksums(path: Path) -> dict[str, str]:
    paths = files_in(path) if expanded(path).is_dir() else [path]
    return {name: each for file in paths for name, each in sources.checksums_of(file).items()}


def load_system(path: Path, year: int | None, notes: list[str]) -> tuple[Any, bool]:
    """The system, and whether `year` could choose it."""
    try:
        import pymrio
    except ImportError:
        raise InputError(
            f"{path.name} holds Eora's or EXIOBASE's files, which need the pymrio package. Install "
            "it with pip install 'firmsim[mrio]'."
        ) from None
    path = expanded(path)
    files = files_in(path)
    years = sorted(int(found[1]) for each in files if (found := _EORA.fullmatch(each.name)))
    if years and (year not in years if year is not None else len(years) > 1):
        raise InputError(
            f"{path.name} has Eora26 for {listed(years, 80)}. Choose one, as in year = {years[-1]}."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of pandas, about pymrio's own calls
            if not years:
                return _saved_system(pymrio, path, files), False
            system = pymrio.parse_eora26(path, year=year or years[0], price="bp")
    except InputError:
        raise
    except Exception as error:  # pymrio lets through whatever a damaged file causes
        raise sources.damaged(path.name, "an input-output system", error) from None
    notes.append(f"{path.name}: pymrio leaves out Eora's statistical discrepancy, the region ROW.")
    return system, True


def _saved_system(pymrio: Any, path: Path, files: list[Path]) -> Any:
    """Without its extensions, which lie in folders below it."""
    contents = min((each for each in files if each.name == _CONTENTS), key=lambda at: len(at.parts))
    inside = "/".join(contents.parent.relative_to(path).parts)
    tables = json.loads(b"".join(sources.open_file(contents).chunks()))["files"]
    wanted = [name for name in _CORE if name in tables and not (name == "A" and "Z" in tables)]
    for name in wanted:
        if Path(tables[name]["name"]).suffix.lower() not in _SAFE_SUFFIXES:
            raise InputError(
                f"{path.name} keeps {name} as a pickle, which can run any code when it is opened. "
                "If you trust it, load it with pymrio and pass the system, or save it as text."
            )
    return pymrio.load(path, path_in_arc=inside, subset=wanted)


def matrix_of(system: Any, name: str) -> LabelledMatrix:
    """Its intermediate and final sales side by side. The system itself is left as it is."""
    final = system.Y
    core: Any = system.Z if system.Z is not None else getattr(system, "A", None)
    tables = (core, final)
    if not all(isinstance(each, pd.DataFrame) and each.index.is_unique for each in tables):
        raise InputError(f"{name} needs Y, and Z or A, with one row for each industry. Add them.")
    limits.check_matrix(name, core.size + final.size)
    if not (set(core.index) == set(core.columns) == set(final.index)):
        raise InputError(f"{name}: the industries of Z and Y differ. Give both the same rows.")
    try:
        sales = core.loc[:, core.index].to_numpy(float)
        final_sales = final.loc[core.index].to_numpy(float)
        if system.Z is None:
            sales = sales * _output(system, sales, final_sales.sum(axis=1))
    except (TypeError, ValueError, KeyError, np.linalg.LinAlgError) as error:
        raise InputError(
            f"{name}: its tables give no sales ({error}). Give Z and Y as numbers."
        ) from None
    industries = _labels(core.index)
    unit = getattr(system, "unit", None)
    units = set(map(str, np.ravel(unit))) if unit is not None else set()
    if len(units) > 1:
        raise InputError(
            f"{name} mixes the units {listed(sorted(units))}. Give a table that is all in money."
        )
    return LabelledMatrix(
        name=name,
        down=industries,
        across=[*industries, *_labels(final.columns)],
        values=np.hstack([sales, final_sales]),
        titles=tuple(each.replace("M.", "million ") for each in units),  # EXIOBASE writes M.EUR
    )


@guarded
def _output(system: Any, coefficients: Any, final_use: Any) -> Any:
    if getattr(system, "x", None) is not None:
        return np.ravel(system.x.loc[system.A.index].to_numpy(float))
    return np.linalg.solve(np.eye(len(final_use)) - coefficients, final_use)


def _labels(index: pd.Index) -> list[Label]:
    """Region and sector. Final demand may be by region alone, or have a third level."""
    found: list[Label] = []
    for entry in index:
        parts = entry if isinstance(entry, tuple) else (entry, "final use")
        region, *rest = (labels.clean(cell_text(part).strip(SPACES)) for part in parts)
        found.append((region, " ".join(rest)))
    return found
