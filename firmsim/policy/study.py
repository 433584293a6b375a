"""What policy results share: a result, and what one or more analyses add to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.results import Result
from firmsim.storage.record import plain


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """One analysis. `name` is its table in a config, and its key in the record's settings."""

    name: str
    tables: Mapping[str, pd.DataFrame]
    settings: Mapping[str, Any]
    text: str
    seconds: float
    notes: tuple[str, ...] = ()
    checksums: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Result):
    """Each table of the analyses is an attribute named as its file is."""

    _subject: Result | None
    _findings: tuple[Findings, ...]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_"):  # absent while being copied or unpickled
            raise AttributeError(name)
        own = self._own_tables()
        if name in own:
            return own[name].copy()
        # Not through tables(), which would integrate the welfare channels.
        if isinstance(table := getattr(self._subject, name, None), pd.DataFrame):
            return table
        raise AttributeError(f"This result has no {name!r}. Its own tables: {', '.join(own)}.")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._own_tables()})

    def _own_tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for part in self._findings for name, table in part.tables.items()}

    def tables(self) -> dict[str, pd.DataFrame]:
        theirs = {} if self._subject is None else self._subject.tables()
        return theirs | {name: table.copy() for name, table in self._own_tables().items()}

    def write_extra_files(self, folder: Path) -> None:
        if self._subject is not None:
            self._subject.write_extra_files(folder)

    def record(self) -> dict[str, Any]:
        record = {} if self._subject is None else self._subject.record()
        for part in self._findings:
            record["notes"] = list(dict.fromkeys([*record.get("notes", ()), *part.notes]))
            record["settings"] = record.get("settings", {}) | {part.name: plain(part.settings)}
            record["timings"] = record.get("timings", {}) | {part.name: part.seconds}
            record["checksums"] = record.get("checksums", {}) | dict(part.checksums)
        return record

    def summary(self) -> str:
        blocks = [] if self._subject is None else [self._subject.summary()]
        for part in self._findings:
            fresh = [note for note in part.notes if not any(note in block for block in blocks)]
            blocks.append("\n".join([part.text, *(f"Note: {note}" for note in fresh)]))
        return "\n\n".join(blocks)


def combined(subject: Result, studies: Iterable[Study]) -> Study:
    """`subject` with the findings of every study, to be saved in one folder."""
    findings = tuple(part for study in studies for part in study._findings)
    return Study(_subject=subject, _findings=findings)
