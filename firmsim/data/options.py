"""What the reader can be told about a table."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeAlias

from firmsim.data.kinds import KINDS, Kind
from firmsim.errors import InputError, unknown_name

# One value for every table, or a value for each table by its name.
PerTable: TypeAlias = str | Mapping[str, str] | None
# Our name to the file's (False: ignore that column), or a table's name to such a mapping.
Columns: TypeAlias = Mapping[str, str | bool | Mapping[str, str | bool]] | None

_CHOICES = {
    "direction": ("exports", "imports"),
    "decimal": (".", ","),
    "tariff_unit": ("fraction", "percent"),
}
_PER_TABLE = ("direction", "encoding", "decimal", "sheet")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of one table."""

    year: int | None = None
    columns: Mapping[str, str | bool] = field(default_factory=dict)
    shared_columns: Mapping[str, str | bool] = field(default_factory=dict)  # used where they fit
    direction: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    tariff_unit: str | None = None
    drop: tuple[str, ...] = ()
    main: bool = True  # whether `drop` must find something here

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown_name(f"value of {name}", getattr(self, name), choices)
        if isinstance(self.year, bool) or not isinstance(self.year, Integral | None):
            raise InputError(f"year is {self.year!r}. Give one whole number, such as 2017.")
        if self.encoding is not None:
            _check_encoding(self.encoding)


def options_for(kind: Kind, given: Mapping[str, Any], *, main: bool, ours: bool) -> Options:
    """The part of a call's or a config's options that applies to the table `kind`.

    A column named for every table must be in the main one, unless that is a data set's (`ours`).
    """
    tables = KINDS | {kind.name: kind}
    own, shared = _split_columns(given.get("columns") or {}, kind, tables)
    if main and not ours:
        own, shared = {name: shared[name] for name in shared if name in kind.fields} | own, {}
    drop = given.get("drop") or ()
    return Options(
        year=given.get("year"),
        columns=own,
        shared_columns=shared,
        tariff_unit=given.get("tariff_unit"),
        drop=(drop,) if isinstance(drop, str) else tuple(map(str, drop)),
        main=main,
        **{name: _for_table(given.get(name), kind.name, tables) for name in _PER_TABLE},
    )


def _for_table(value: Any, table: str, tables: Mapping[str, Kind]) -> Any:
    if not isinstance(value, Mapping):
        return value
    for name in value:
        if name not in tables:
            raise unknown_name("table", name, tables)
    return value.get(table)


def _split_columns(
    columns: Mapping[str, Any], kind: Kind, tables: Mapping[str, Kind]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries for this table alone, and those for any table."""
    if not isinstance(columns, Mapping):
        raise InputError(f'columns is {columns!r}. Give a mapping, such as {{"value": "usd"}}.')
    by_table = {name: entry for name, entry in columns.items() if isinstance(entry, Mapping)}
    shared = {name: entry for name, entry in columns.items() if name not in by_table}
    own = dict(_for_table(by_table, kind.name, tables) or {})
    anywhere = dict.fromkeys(name for other in (kind, *tables.values()) for name in other.fields)
    for entries, known in ((own, kind.fields), (shared, tuple(anywhere))):
        for name, theirs in entries.items():
            if name not in known and theirs in known:
                raise InputError(
                    f"columns maps {name!r} to {theirs!r}, which is the wrong way round. Write "
                    f'{theirs} = "{name}".'
                )
            if name not in known:
                raise unknown_name("key in columns", name, known)
    return own, shared


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError):
        raise InputError(
            f'Unknown encoding {encoding!r}. Use a name such as "utf-8", "cp1252" or "shift_jis".'
        ) from None
