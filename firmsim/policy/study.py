"""What policy results share: a result, and what one or more analyses add to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from firmsim.equilibrium.result import EquilibriumTables
from firmsim.results import OpenEndedTables, Result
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
class Study(OpenEndedTables, EquilibriumTables):
    """One or more analyses, and the result that they add to, if any."""

    _findings: tuple[Findings, ...]

    def __post_init__(self) -> None:
        # The class is frozen, so the fields that follow from the findings cannot be assigned.
        vars(self).update(
            _tables={name: table for part in self._findings for name, table in part.tables.items()},
            _notes=tuple(note for part in self._findings for note in part.notes),
        )

    def record(self) -> dict[str, Any]:
        record = {} if self._basis is None else self._basis.record()
        for part in self._findings:
            record["notes"] = list(dict.fromkeys([*record.get("notes", ()), *part.notes]))
            record["settings"] = record.get("settings", {}) | {part.name: plain(part.settings)}
            record["timings"] = record.get("timings", {}) | {part.name: part.seconds}
            record["checksums"] = record.get("checksums", {}) | dict(part.checksums)
        return record

    def summary(self) -> str:
        blocks = [] if self._basis is None else [self._basis.summary()]
        for part in self._findings:
            fresh = [note for note in part.notes if not any(note in block for block in blocks)]
            blocks.append("\n".join([part.text, *(f"Note: {note}" for note in fresh)]))
        return "\n\n".join(blocks)


def combined(subject: Result, studies: Iterable[Study]) -> Study:
    """`subject` with the findings of every study, to be saved in one folder."""
    findings = tuple(part for study in studies for part in study._findings)
    return Study(_basis=subject, _findings=findings)
