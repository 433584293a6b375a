"""What every shock shares: its size or its table, and the labels that it applies to."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from firmsim.arguments import require_choice, require_number
from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.labels import Labels, as_tuple
from firmsim.equilibrium.economy.members import Members
from firmsim.equilibrium.shocks.cells import LABELS, ShockLabels
from firmsim.errors import InputError
from firmsim.printing import for_output

SHOCK_OPTIONS = (
    "year",
    "columns",
    "direction",
    "encoding",
    "decimal",
    "sheet",
    "tariff_unit",
    "scale",
    "drop",
    "keep",
    "sum_to",
    "code_digits",
)


class ShockSizes(NamedTuple):
    """A shock, laid out on the array that it changes."""

    amount: str  # "factor" or "value"
    sizes: Floats
    picked: Bools  # the cells that it applies to


@dataclass(frozen=True, repr=False)
class Shock(ABC):
    """A `factor` or a `value` for the cells that the labels pick, or a `file` with a row a cell.

    Each instrument describes the parameters as they apply to it.
    """

    instrument: ClassVar[str]
    read_as: ClassVar[str | None] = None  # another instrument, whose files its own are like
    axes: ClassVar[tuple[str, ...]]  # of the array that it changes
    amounts: ClassVar[tuple[str, ...]] = ("factor",)
    no_use_for: ClassVar[tuple[str, ...]] = ("direction", "tariff_unit")

    factor: float | None = None
    _: KW_ONLY
    value: float | None = None
    file: str | os.PathLike[str] | pd.DataFrame | None = None
    exporter: Labels = None
    importer: Labels = None
    sector: Labels = None
    country: Labels = None
    year: int | None = None
    columns: Mapping[str, Any] | None = None
    direction: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    tariff_unit: str | None = None
    scale: float | None = None
    drop: str | Iterable[str] | Mapping[str, Iterable[str]] | None = None
    keep: str | Iterable[str] | Mapping[str, Iterable[str]] | None = None
    sum_to: int | str | os.PathLike[str] | pd.DataFrame | None = None
    code_digits: int | None = None
    _data_options: Mapping[str, Any] | None = field(default=None, compare=False)  # of a config

    def __post_init__(self) -> None:
        size = self._size_given()
        options = {name: getattr(self, name) for name in SHOCK_OPTIONS}
        options = {name: option for name, option in options.items() if option is not None}
        self._refuse_unused(options, size)
        if size == "file":
            self._set("file", self._read(options))
        elif size is not None:
            self._set(size, self._size(size))
        # The options are spent, so that a copy of the shock is not converted a second time.
        for name in (*options, "_data_options"):
            self._set(name, "fraction" if name == "tariff_unit" else None)
        for name in LABELS:
            if getattr(self, name) is not None:
                self._set(name, self._labels(name))

    def apply(self, economy: Economy, now: Conditions) -> Conditions:
        """The conditions after this shock alone."""
        shock, _ = self.in_economy(economy)
        if not self.labels_on(economy.members).names_members:
            return shock.change(economy.members.groups, now)
        members = economy.members
        after = shock.change(members, members.split(now, economy.structure))
        return members.merge(now, after, economy.structure)

    def in_economy(self, economy: Economy) -> tuple["Shock", list[str]]:
        """The shock with any size that it takes from the baseline, and caveats on that size."""
        return self, []

    @abstractmethod
    def change(self, members: Members, now: Conditions) -> Conditions:
        """The conditions of `members` after this shock."""

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _size_given(self) -> str | None:
        """Which of "factor", "value" and "file" it has."""
        given = [name for name in ("factor", "value", "file") if getattr(self, name) is not None]
        if len(given) != 1 or given[0] not in (*self.amounts, "file"):
            raise InputError(
                f"The {self.instrument} shock has {' and '.join(given) or 'no size'}. "
                f"Give exactly one of: {', '.join(self.amounts)}, file."
            )
        return given[0]

    def _refuse_unused(self, options: Mapping[str, Any], size: str | None) -> None:
        for name in options:
            if name in self.no_use_for:
                raise InputError(f"The {self.instrument} shock has no use for {name}. Remove it.")
            if size != "file" and (name, size) != ("tariff_unit", "value"):
                has = f"a {size} and no file" if size else "no file"
                raise InputError(
                    f"The {self.instrument} shock has {has}, so it has no use for {name}. "
                    f"Remove {name}."
                )

    def _size(self, amount: str) -> float:
        size = getattr(self, amount)
        require_number(f"The {self.instrument} shock's {amount}", size)
        if self.tariff_unit is not None:
            require_choice("tariff_unit", self.tariff_unit, ("fraction", "percent"))
        if self.tariff_unit == "percent":
            size = size / 100
        self._check(amount, size)
        return float(size)

    def _check(self, amount: str, lowest: float) -> None:
        require_number(f"The {self.instrument} shock's {amount}", lowest, above=0)

    def _labels(self, name: str) -> tuple[str, ...]:
        if name not in (*self.axes, "country"):
            known = ", ".join(dict.fromkeys([*self.axes, "country"]))
            raise InputError(f"The {self.instrument} shock has no {name}. Use: {known}.")
        labels = as_tuple(getattr(self, name))
        if not labels:
            raise InputError(
                f"The list for {name} is empty. Name one, or leave it out to mean all."
            )
        return labels

    def _read(self, options: Mapping[str, Any]) -> pd.DataFrame:
        """Read at once, so that the shock does not change if its file does."""
        from firmsim.equilibrium.shocks.tables import read_shock_table

        assert self.file is not None
        instrument = self.read_as or self.instrument
        table = read_shock_table(self.file, instrument, options, self._data_options)
        labels = [name for name in LABELS if name in table]
        if not labels or not set(labels) <= set(self.axes):
            raise InputError(
                f"The {self.instrument} shock's table has the columns {', '.join(table.columns)}. "
                f"Give labels from {', '.join(self.axes)}, then {' or '.join(self.amounts)}. To "
                f'read another heading as one, give the shock columns = {{ {self.axes[-1]} = "..." '
                "}."
            )
        return table

    def labels_on(self, members: Members) -> ShockLabels:
        """The shock's labels, read against these countries and sectors."""
        selectors = {name: getattr(self, name) for name in LABELS}
        return ShockLabels(
            countries=members.countries,
            sectors=members.sectors,
            selectors={name: labels for name, labels in selectors.items() if labels is not None},
            table=self._table(members),
        )

    def _table(self, members: Members) -> pd.DataFrame | None:
        return self.file if isinstance(self.file, pd.DataFrame) else None

    def sizes_on(self, members: Members) -> ShockSizes:
        """Whether it is a factor or a value, its size in each cell, and the cells it applies to."""
        named = self.labels_on(members)
        picked = self._picked(named)
        if named.table is not None:
            amount = "factor" if "factor" in named.table else "value"
            sizes = named.spread(self.axes, named.table[amount])
            return ShockSizes(amount, sizes, picked & ~np.isnan(sizes))
        amount = "factor" if self.value is None else "value"
        return ShockSizes(amount, np.full(picked.shape, getattr(self, amount)), picked)

    def _picked(self, named: ShockLabels) -> Bools:
        masks = [named.selected(axis) for axis in self.axes]
        return np.asarray(np.all(np.meshgrid(*masks, indexing="ij"), axis=0))

    def _scaled(self, members: Members, logs: Floats) -> Floats:
        """The logs, after the picked cells are multiplied by the shock's factor."""
        cells = self.sizes_on(members)
        return logs + np.log(np.where(cells.picked, cells.sizes, 1.0))

    def to_dict(self) -> dict[str, Any]:
        """The [[shock]] keys, with a table described by its name and length."""
        names = [each.name for each in fields(self) if each.init and each.name not in SHOCK_OPTIONS]
        keys = {name: getattr(self, name) for name in names}
        if isinstance(self.file, pd.DataFrame):
            keys["file"] = f"{self.file.attrs.get('name', 'a table')}, {len(self.file)} rows"
        given = {name: key for name, key in keys.items() if key is not None}
        return {"instrument": self.instrument} | given

    def __repr__(self) -> str:
        arguments = []
        for name, given in self.to_dict().items():
            if name == "instrument":
                continue
            is_one_label = name in LABELS and len(given) == 1
            shown = given[0] if is_one_label else given
            arguments.append(f"{name}={shown!r}")
        return for_output(f"{type(self).__name__}({', '.join(arguments)})")
