"""The cells that a shock's labels pick, whether they name a world's groups or their members."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.economy.members import Axis
from firmsim.errors import InputError, unknown_name
from firmsim.messages import listed

LABELS = ("exporter", "importer", "sector", "country")
_SAME_TRADE = 1e-3  # allows for a copy of the flows that was rounded


@dataclass(frozen=True, eq=False, kw_only=True)
class ShockLabels:
    """One shock's labels, on the countries and sectors of the arrays that it changes.

    The shock is read at the latest stage of aggregation that has its labels. So a shock that names
    any member is one to the unmerged data, in which a link inside a region crosses a border.
    """

    countries: Axis
    sectors: Axis
    selectors: Mapping[str, tuple[str, ...]]  # the labels given as arguments
    table: pd.DataFrame | None

    @cached_property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """The distinct labels in each column of the table."""
        if self.table is None:
            return {}
        return {name: tuple(self.table[name].unique()) for name in LABELS if name in self.table}

    @cached_property
    def stage(self) -> int:
        """The stage of aggregation that the shock was written for; 0 is the unmerged data."""
        self._require_known()
        named = [*self.selectors.items(), *self.columns.items()]
        latest = [self._stages_with(name, labels)[-1] for name, labels in named]
        return min(latest, default=len(self.countries.stages) - 1)

    @property
    def names_members(self) -> bool:
        return self.stage < len(self.countries.stages) - 1

    def naming(self, name: str, labels: Collection[str]) -> tuple[str, ...]:
        """What each position is called, among labels such as these."""
        earliest = self.stage
        stage = next(each for each in self._stages_with(name, labels) if each >= earliest)
        return self._axis(name).stages[stage]

    def column_naming(self, name: str) -> tuple[str, ...]:
        """What each position is called in the table, or else by the selector."""
        return self.naming(name, self.columns.get(name) or self.selectors.get(name, ()))

    def selected(self, name: str) -> Bools:
        """The positions that one selector picks. Without it, all."""
        if name not in self.selectors:
            return np.ones(len(self._axis(name).stages[0]), dtype=bool)
        labels = self.selectors[name]
        return np.array([label in labels for label in self.naming(name, labels)])

    def foreign(self) -> Bools:
        """[market, source]: the links that cross a border."""
        labels = np.array(self.countries.stages[self.stage])
        return np.asarray(labels[:, None] != labels)

    def has_domestic_rows(self) -> bool:
        """Whether the table can name a domestic link: as a row whose two ends have one label."""
        if "exporter" not in self.columns or "importer" not in self.columns:
            return False
        return self.column_naming("exporter") == self.column_naming("importer")

    def spread(self, axes: tuple[str, ...], column: Any) -> Floats:
        """A number for each row as an array, with NaN in the cells that no row names."""
        assert self.table is not None
        shape: list[int] = []
        rows: list[Any] = []
        positions: list[Any] = []
        for name in axes:
            naming = self.column_naming(name)
            if name in self.table:
                known = pd.Index(list(dict.fromkeys(naming)))
                shape.append(len(known))
                rows.append(known.get_indexer(self.table[name]))
                positions.append(known.get_indexer(list(naming)))
            else:
                shape.append(1)
                rows.append(np.zeros(len(self.table), dtype=int))
                positions.append(np.zeros(len(naming), dtype=int))
        sizes = np.full(shape, np.nan)
        sizes[tuple(rows)] = column
        return np.asarray(sizes[np.ix_(*positions)])

    def require_every_product(self, axes: tuple[str, ...], flows: Floats, picked: Bools) -> None:
        """A mean of products' tariffs is their sector's only if they make all of its trade."""
        if self.table is None or "trade" not in self.table:
            return
        rows = self.spread(axes, np.arange(len(self.table)))
        abroad = picked & self.foreign()
        used = rows[abroad].astype(int)
        in_data = np.bincount(used, flows[abroad], len(self.table))
        in_table = self.table["trade"].to_numpy()
        differs = ~np.isclose(in_table, in_data, rtol=_SAME_TRADE, atol=0)
        if differs[used].any():
            row = used[differs[used]][0]
            where = ", ".join(f"{name} {self.table[name].iloc[row]}" for name in self.columns)
            raise InputError(
                f"{self.table.attrs['name']}: the products of {where} have trade of "
                f"{in_table[row]:g}, and the data have {in_data[row]:g}, so the sector's mean "
                "tariff is unknown. Give every product of that link as the flows have it, with "
                "the present rate where it does not change; or give the shock by sector."
            )

    def read_as_groups(self) -> list[str]:
        """The table's labels that were taken for a group, although one of its members has them."""
        if self.names_members:
            return []
        doubtful: dict[str, None] = {}
        for name, labels in self.columns.items():
            stages = self._axis(name).stages
            in_table = set(labels)
            if not in_table.issubset(stages[0]):
                return []  # it names a group that is nothing else, so it was written for groups
            for member, group in zip(stages[0], stages[-1], strict=True):
                if member != group and group in in_table:
                    doubtful[group] = None
        return list(doubtful)

    def _axis(self, name: str) -> Axis:
        return self.sectors if name == "sector" else self.countries

    def _require_known(self) -> None:
        for name, labels in self.selectors.items():
            for label in labels:
                if label not in self._axis(name).known:
                    raise unknown_name(name, label, self._axis(name).known)
        unknown = {
            label: name
            for name, labels in self.columns.items()
            for label in labels
            if label not in self._axis(name).known
        }
        if unknown:
            label, name = next(iter(unknown.items()))
            fault = unknown_name(f"{name} in the shock's table:", label, self._axis(name).known)
            raise InputError(f"{fault} {_remedy_for_unknown(name, list(unknown))}")

    def _stages_with(self, name: str, labels: Collection[str]) -> list[int]:
        """The stages that have every one of the labels."""
        stages = self._axis(name).stages
        found = [at for at, known in enumerate(stages) if set(labels).issubset(known)]
        if found:
            return found
        groups = listed(repr(label) for label in labels if label not in stages[0])
        members = listed(repr(label) for label in labels if label not in stages[-1])
        raise InputError(
            f"The shock's {name} names both groups ({groups}) and members of groups ({members}). "
            "Put each kind in a shock of its own."
        )


def _remedy_for_unknown(name: str, unknown: list[str]) -> str:
    from firmsim.data.reader.labels import is_total

    drop = ", ".join(f'"{label}"' for label in unknown)
    remedy = f"To leave out the rows of labels that the data lack, give the shock drop = [{drop}]."
    if len(unknown) > 20:
        remedy = (
            f"The data lack {len(unknown):,} of its labels. Delete their rows, or list the others "
            "in the shock's keep."
        )
    if is_total(unknown[0]):
        remedy += f" If every row is for every {name}, give it columns = {{ {name} = false }}."
    elif name == "sector" and unknown[0].isdecimal():
        remedy += (
            " If they are product codes that were summed to sectors, give the shock by sector; or, "
            "for tariffs, copy the flows' rows with their trade, and set sum_to as for the flows."
        )
    return remedy
