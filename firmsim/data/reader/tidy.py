"""A table that has been read, and still knows where each row came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats, Ints
from firmsim.data.reader.kinds import Kind
from firmsim.data.reader.units import Unit
from firmsim.errors import InputError
from firmsim.messages import counted


@dataclass(frozen=True)
class Table:
    """`frame` has categorical labels, and the file's row numbers as its index."""

    name: str
    kind: Kind
    frame: pd.DataFrame
    notes: list[str]
    checksums: dict[str, str]
    unit: Unit = field(default_factory=Unit)  # of its money, as the file gave it
    unit_doubt: str = ""  # a warning for when its money is compared with another table's
    scale: float | None = None  # by which its money has been multiplied
    scale_by_name: bool = False
    tariff_unit_known: bool = False
    from_reporters: bool = False  # as customs data are
    used: set[str] = field(default_factory=set)  # the options that had an effect on it
    known: Mapping[str, list[str]] = field(default_factory=dict)  # labels by axis, dropped ones too
    missing: tuple[dict[str, Any], ...] = ()  # the keys of rows that were left out for a gap
    headings: Mapping[str, str] = field(default_factory=dict)  # the file's, by column
    doubts: Mapping[str, str] = field(default_factory=dict)  # by column whose unit is unknown

    @staticmethod
    def joined(parts: Sequence["Table"]) -> "Table":
        """The pieces of one table, end to end."""
        first = parts[0]
        if len(parts) == 1:
            return first
        if len(currencies := {part.unit.currency for part in parts} - {None}) > 1:
            raise InputError(
                f"{first.name} mixes {' and '.join(sorted(map(str, currencies)))}. Convert the "
                "rows to one currency."
            )
        labels = first.frame.select_dtypes("category").columns
        frame = pd.concat([part.frame.drop(columns=labels) for part in parts])
        for name in labels:
            frame[name] = pd.api.types.union_categoricals([part.frame[name] for part in parts])
        known = all(part.tariff_unit_known for part in parts)
        return replace(first, frame=frame[first.frame.columns].copy(), tariff_unit_known=known)

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row. A `group` is what a row is mapped to, so it does not."""
        if self.kind.identifiers and not any(name in self for name in self.kind.identifiers):
            return []
        return [name for name in (*self.kind.labels, "year") if name in self and name != "group"]

    @property
    def scaled_unit(self) -> Unit:
        """The unit that its money is in."""
        if self.unit.multiple is None or self.scale is None:
            return self.unit
        return replace(self.unit, multiple=self.unit.multiple / self.scale)

    def __contains__(self, column: str) -> bool:
        return column in self.frame

    def numbers(self, column: str) -> Floats:
        return np.asarray(self.frame[column], dtype=np.float64)

    def _among(self, columns: tuple[str, ...]) -> list[str]:
        return [name for name in columns if name in self.kind.labels and name in self]

    def labels(self, *columns: str) -> list[str]:
        """The distinct labels in those of `columns` that the table has."""
        present = (self.frame[name].cat.categories for name in self._among(columns))
        return list(dict.fromkeys(label for labels in present for label in labels))

    def has_label(self, labels: list[str], *columns: str) -> Bools:
        """The rows with one of `labels` in one of `columns`."""
        found = np.zeros(len(self.frame), dtype=bool)
        for name in self._among(columns):
            found |= self.frame[name].isin(labels).to_numpy()
        return found

    def indices(self, column: str, known: tuple[str, ...]) -> Ints:
        """Each row's position in `known`; all zero if the table has no such column."""
        if column not in self:
            return np.zeros(len(self.frame), dtype=np.int64)
        labels = self.frame[column].array
        return np.asarray(pd.Index(known).get_indexer(labels.categories)[labels.codes])

    def is_domestic(self) -> Bools:
        if "exporter" not in self or "importer" not in self:
            return np.zeros(len(self.frame), dtype=bool)
        exporter = self.frame["exporter"].array
        importer = self.frame["importer"].array
        code_as_importer = importer.categories.get_indexer(exporter.categories)
        return np.asarray(code_as_importer.take(exporter.codes) == importer.codes)

    def keep(self, wanted: Bools) -> "Table":
        if wanted.all():
            return self
        frame = self.frame[wanted].copy()
        for name in frame.select_dtypes("category"):
            frame[name] = frame[name].cat.remove_unused_categories()
        return replace(self, frame=frame)

    def without_rows(self) -> "Table":
        return replace(self, frame=self.frame.iloc[:0].copy())

    def describe_row(self, at: int) -> str:
        keys = [name for name in (*self.kind.labels, "year") if name in self]
        cells = ((name, self.frame[name].iloc[at]) for name in keys)
        return ", ".join(f"{name} {str(cell)[:60]}" for name, cell in cells if cell != "")

    def refuse(self, faulty: Bools, fault: str, remedy: str, *, show: str = "") -> None:
        """Raise for the first faulty row, if any. `{}` in `fault` is its number in `show`."""
        if not faulty.any():
            return
        at = int(faulty.argmax())
        more = int(faulty.sum()) - 1
        if show:
            fault = fault.format(f"{self.numbers(show)[at]:g}")
        row = self.describe_row(at)
        place = f"{self.name}, row {self.frame.index[at]}" + (f" ({row})" if row else "")
        others = f" (and {counted(more, 'more row')} like it)" if more else ""
        raise InputError(f"{place}: {fault}{others}. {remedy}")

    def to_frame(self) -> pd.DataFrame:
        labels = self.frame.select_dtypes("category").columns
        frame = self.frame.astype(dict.fromkeys(labels, str)).reset_index(drop=True)
        frame.attrs = {
            "name": self.name,
            "notes": tuple(self.notes),
            "checksums": self.checksums,
            "unit": str(self.scaled_unit),
            "missing": self.missing,
            "doubts": dict(self.doubts),
        }
        return frame
