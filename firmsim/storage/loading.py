"""Opening a folder of results again."""

import copy
import os
import shutil
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.errors import InputError
from firmsim.messages import warn
from firmsim.results import FirmFiles, OpenEndedTables, Result
from firmsim.runtime.files import expanded
from firmsim.storage.folder import recover
from firmsim.storage.formats import migrate
from firmsim.storage.record import RECORD, checksum, read_record
from firmsim.storage.tables import read_table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SavedResult(OpenEndedTables, Result):
    """Results read from a folder. Each table is an attribute with the name of its file."""

    _folder: Path
    _record: dict[str, Any]

    def firms(self) -> pd.DataFrame:
        """The saved firm table. Each row stands for `weight` firms."""
        return self._firm_table("firms.parquet", "save_firms = true")

    def firm_sample(self) -> pd.DataFrame:
        """The saved sample of firms, all of equal weight."""
        return self._firm_table("firm_sample.parquet", "sample_firms = 100_000")

    def record(self) -> dict[str, Any]:
        """The contents of run.json."""
        return copy.deepcopy(self._record)

    def summary(self) -> str:
        return str(self._record.get("summary", ""))

    def _firm_files(self) -> FirmFiles:
        names = [name for name in self._record["files"] if name.endswith(".parquet")]
        return {name: partial(shutil.copyfile, self._unchanged(name)) for name in names}

    def _firm_table(self, name: str, setting: str) -> pd.DataFrame:
        from firmsim.storage.firms import read_firms

        if name not in self._record["files"]:
            raise InputError(f"{self._folder} has no {name}. Run with {setting} in [simulation].")
        return read_firms(self._unchanged(name))

    def _unchanged(self, name: str) -> Path:
        # Firms are read on demand, and a later run may have replaced them with others.
        path = self._folder / name
        if not path.is_file() or checksum(path) != self._record["files"][name]:
            raise InputError(
                f"{path} is missing, or is no longer the file of this run. Load the folder again, "
                "or restore the file."
            )
        return path


def load(folder: str | os.PathLike[str]) -> SavedResult:
    """Open the results that a command or `.save()` wrote, with this firmsim or an earlier one.

    Every number is read back to the bit. A table that has been edited since gets a warning.

    Parameters
    ----------
    folder
        A folder of results, which holds a run.json.

    Returns
    -------
    SavedResult
        Each table as an attribute with the name of its file, and `passed`, `notes`, `record()`
        and `summary()`. `firms()` and `firm_sample()` read the saved firms on demand.

    Examples
    --------
    >>> import tempfile
    >>> import firmsim as fs
    >>> solved = fs.solve(fs.load_dataset("synthetic"), fs.EK(theta=4), shocks=fs.Iceberg(0.9))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     saved = fs.load(solved.save(folder, report=False))
    >>> saved.record()["kind"]
    'equilibrium'
    >>> saved.countries["welfare"].tolist() == solved.countries["welfare"].tolist()
    True
    """
    path = expanded(Path(folder)).absolute()
    recover(path)
    record = read_record(path)
    tables = {name: _load_table(path, name, record) for name in record.get("columns", {})}
    record, tables = migrate((record, tables))
    return SavedResult(
        _folder=path,
        _record=record,
        _tables=tables,
        _verdict=record.get("verdict"),
        _notes=tuple(record.get("notes", ())),
    )


def _load_table(folder: Path, name: str, record: dict[str, Any]) -> pd.DataFrame:
    path = folder / f"{name}.csv"
    try:
        changed = record["files"][f"{name}.csv"] != checksum(path)
        table = read_table(path, record["columns"][name])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"Cannot read {path} as {RECORD} describes it ({error}). Restore it, or run again."
        ) from error
    if changed:
        warn(f"{path} has been changed since firmsim wrote it.")
    return table
