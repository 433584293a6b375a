"""Opening a folder of results again."""

import copy
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.errors import InputError
from firmsim.messages import warn
from firmsim.results import Result
from firmsim.runtime.files import expanded
from firmsim.storage.folder import recover
from firmsim.storage.formats import migrate
from firmsim.storage.record import RECORD, checksum, read_record
from firmsim.storage.tables import read_table


@dataclass(frozen=True, eq=False, repr=False)
class SavedResult(Result):
    """Results read from a folder. Each table is an attribute with the name of its file."""

    _folder: Path
    _record: dict[str, Any]
    _tables: dict[str, pd.DataFrame]

    @property
    def passed(self) -> bool | None:
        """The verdict, or None for a result that has none."""
        passed: bool | None = (self._record.get("verdict") or {}).get("passed")
        return passed

    def firms(self) -> pd.DataFrame:
        """The saved firm table. Each row stands for `weight` firms."""
        return self._firm_table("firms.parquet", "save_firms = true")

    def firm_sample(self) -> pd.DataFrame:
        """The saved sample of firms, all of equal weight."""
        return self._firm_table("firm_sample.parquet", "sample_firms = 100_000")

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table.copy() for name, table in self._tables.items()}

    def record(self) -> dict[str, Any]:
        return copy.deepcopy(self._record)

    def summary(self) -> str:
        return str(self._record.get("summary", ""))

    def write_extra_files(self, folder: Path) -> None:
        for name in self._record["files"]:
            if name.endswith(".parquet"):
                shutil.copyfile(self._unchanged(name), folder / name)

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

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._tables:
            raise AttributeError(f"No table {name!r}. The tables are: {', '.join(self._tables)}.")
        return self._tables[name].copy()

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._tables]


def load(folder: str | os.PathLike[str]) -> SavedResult:
    """Open the results that a command or `.save()` wrote, with this firmsim or an earlier one."""
    path = expanded(Path(folder)).absolute()
    recover(path)
    record = read_record(path)
    tables = {name: _load_table(path, name, record) for name in record.get("columns", {})}
    return SavedResult(path, *migrate((record, tables)))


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
        message = f"{path} has been changed since firmsim wrote it."
        warn(message)
    return table
