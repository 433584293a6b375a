"""Which group each country and sector joins: from a mapping, or from a table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import pandas as pd

from firmsim.equilibrium.economy.labels import as_tuple
from firmsim.errors import InputError, unknown_name
from firmsim.messages import warn
from firmsim.spelling import normalised

Grouping: TypeAlias = (
    Mapping[str, str | Sequence[str]] | pd.DataFrame | str | os.PathLike[str] | None
)
# A mapping holds no numbers, so it takes no option about them.
MAPPING_OPTIONS = ("year", "columns", "encoding", "sheet", "drop", "keep")
_COLUMN = {"countries": "country", "sectors": "sector"}


@dataclass
class Groupings:
    """Pairs of a label and its group, under "countries" and "sectors"."""

    pairs: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    from_tables: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)

    def assigned(self, name: str, labels: tuple[str, ...], others: str | None) -> list[str]:
        """The group of each of `labels`."""
        what = _COLUMN[name]
        group_of: dict[str, str] = {}
        for label, group in self.pairs[name]:
            if label not in labels:
                raise self._unknown(name, label, labels)
            if group_of.setdefault(label, group) != group:
                raise InputError(
                    f"The {what} {label!r} is in both {group_of[label]!r} and {group!r}. Keep one."
                )
        if others is not None and len(group_of) == len(labels):
            warn(f"other_{name} is not used: every {what} has a group. Remove it.")
        return [group_of.get(label, normalised(others) or label) for label in labels]

    def _unknown(self, name: str, label: str, labels: tuple[str, ...]) -> InputError:
        fault = unknown_name(f"{_COLUMN[name]} in the mapping:", label, labels)
        if name not in self.from_tables:
            return fault
        unknown = [each for each, _ in self.pairs[name] if each not in labels]
        if len(unknown) > 20:
            return InputError(
                f"{fault} The data lack {len(unknown):,} of them. Delete their rows, or list the "
                "others in keep."
            )
        drop = ", ".join(f'"{each}"' for each in unknown)
        return InputError(f"{fault} To leave out labels that the data lack, add drop = [{drop}].")


def read_groupings(
    given: Mapping[str, Grouping],
    options: Mapping[str, Any],
    data_options: Mapping[str, Any] | None = None,
) -> Groupings:
    """`options` are those of `aggregate`, and `data_options` those of [data] in a config."""
    found = Groupings()
    for name, grouping in given.items():
        if grouping is None or isinstance(grouping, Mapping):
            found.pairs[name] = _pairs(grouping or {})
        else:
            found.from_tables.append(name)
    options = {key: option for key, option in options.items() if option is not None}
    _refuse_unused(options, found.from_tables)
    for name in found.from_tables:
        table = _read(given[name], name, options, data_options)
        found.pairs[name] = list(zip(table[_COLUMN[name]], table["group"], strict=True))
        found.notes += table.attrs["notes"]
        found.checksums |= table.attrs["checksums"]
    return found


def _pairs(grouping: Mapping[str, str | Sequence[str]]) -> list[tuple[str, str]]:
    pairs = []
    for key, value in grouping.items():
        name = normalised(str(key))
        if isinstance(value, str):
            pairs.append((name, normalised(value)))
        else:
            pairs += [(label, name) for label in as_tuple(value)]
    return pairs


def _refuse_unused(options: Mapping[str, Any], tables: list[str]) -> None:
    for key, option in options.items():
        if key not in MAPPING_OPTIONS:
            raise unknown_name("option of a table of groups:", key, MAPPING_OPTIONS)
        if not tables:
            raise InputError(
                f"{key} says how a table of groups is read, and neither countries nor sectors is "
                f"one. Remove {key}."
            )
        if not isinstance(option, Mapping):
            continue
        for name, column in _COLUMN.items():
            if name not in tables and (name in option or column in option):
                raise InputError(f"{key} has an entry for {name}, which is no table. Remove it.")


def _read(
    source: Any, name: str, options: Mapping[str, Any], data_options: Mapping[str, Any] | None
) -> pd.DataFrame:
    from firmsim.data.kinds import KINDS
    from firmsim.data.table import read_table

    what = _COLUMN[name]
    kind = replace(KINDS["mapping"], labels=(what, "group"), optional=(what,), one_of=(what,))
    own = {key: _for_table(key, option, name) for key, option in options.items()}
    if data_options is not None:
        # One columns.mapping in [data] may speak of both tables.
        columns = dict(data_options.get("columns") or {})
        for table in columns.keys() & {"mapping", "aggregate"}:
            columns[table] = _for_table("columns", columns[table], name)
        data_options = {**data_options, "columns": columns}
    frame: pd.DataFrame = read_table(source, kind, data_options=data_options, **own)
    return frame


def _for_table(key: str, option: Any, name: str) -> Any:
    """An option for the table of countries or that of sectors, without the other's part."""
    if not isinstance(option, Mapping):
        return option
    if key != "columns":
        if name in option:
            return option[name]
        return {table: entry for table, entry in option.items() if table not in _COLUMN} or None
    other = {column for table, column in _COLUMN.items() if table != name}
    shared = {
        column: _for_table(key, entry, name)
        for column, entry in option.items()
        if column not in _COLUMN and column not in other
    }
    return shared | dict(option.get(name, {}))
