"""What the reader can be told about a table."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, TypeAlias, TypedDict

from firmsim.data import labels
from firmsim.data.kinds import KINDS, SIDE_FILES, Kind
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
PER_TABLE = ("direction", "encoding", "decimal", "sheet", "tariff_unit")
_OTHER_NAMES = {"aggregate": "mapping"}


class ReadingOptions(TypedDict, total=False):
    """The keyword arguments with which any table is read. `read_world` describes them."""

    year: int | None
    columns: Columns
    direction: PerTable
    encoding: PerTable
    decimal: PerTable
    sheet: PerTable
    tariff_unit: PerTable
    drop: str | Iterable[str] | None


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
    main: bool = True  # false for a table that accompanies another
    of_flows: "Options | None" = None  # for a side file, what was said of the data as a whole

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown_name(f"value of {name}", getattr(self, name), choices)
        if isinstance(self.year, bool) or not isinstance(self.year, Integral | None):
            raise InputError(f"year is {self.year!r}. Give one whole number, such as 2017.")
        if self.encoding is not None:
            _check_encoding(self.encoding)


def given_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were set, with labels in the form that tables have."""
    for name in options:
        if name not in ReadingOptions.__annotations__:
            raise unknown_name("option", name, ReadingOptions.__annotations__)
    given = {name: value for name, value in options.items() if value is not None}
    if "drop" in given:
        given["drop"] = _as_labels(given["drop"])
    return given


def _as_labels(given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(labels.normalised(str(label)) for label in (given if several else [given]))


def options_for(kind: Kind, given: Mapping[str, Any], *, main: bool, ours: bool) -> Options:
    """The part of a call's or a config's options that applies to the table `kind`.

    A column named for every table must be in the main one, unless that is a data set's (`ours`).
    """
    given = given_options(given)
    own, shared = _split_columns(given.get("columns") or {}, kind)
    if main and not ours:
        own = {name: shared[name] for name in shared if name in kind.fields} | own
        shared = {}
    return Options(
        year=given.get("year"),
        columns=own,
        shared_columns=shared,
        drop=given.get("drop", ()),
        main=main,
        **{name: _for_table(given.get(name), kind) for name in PER_TABLE},
    )


def side_file_options(kind: Kind, own: Mapping[str, Any], data: Mapping[str, Any]) -> Options:
    """The options of a shock file or the like: its `own`, then what [data] says of it by name.

    What [data] says of every table carries over only where it cannot change a number unseen:
    labels to leave out, and the headings of labels. The rest is kept in `of_flows`.
    """
    options = options_for(kind, own, main=True, ours=False)
    whole = options_for(kind, data, main=False, ours=False)
    by_name = {
        name: getattr(whole, name)
        for name in PER_TABLE
        if isinstance(data.get(name), Mapping) and getattr(options, name) is None
    }
    headings = {
        name: heading
        for name, heading in whole.shared_columns.items()
        if name in (*kind.labels, "year")
    }
    return replace(
        options,
        columns={**whole.columns, **options.columns},
        shared_columns=headings,
        drop=(*options.drop, *whole.drop),
        main=False,
        of_flows=whole,
        **by_name,
    )


def tables_addressed(given: Mapping[str, Any]) -> dict[str, str]:
    """Each table that has an option of its own, with that option's key, such as sheet.shock."""
    keys = {}
    for name in ("columns", *PER_TABLE):
        if isinstance(given.get(name), Mapping):
            for table, entry in given[name].items():
                if name != "columns" or isinstance(entry, Mapping):
                    keys[_OTHER_NAMES.get(table, table)] = f"{name}.{table}"
    return keys


def _for_table(value: Any, kind: Kind) -> Any:
    if not isinstance(value, Mapping):
        return value
    tables = dict.fromkeys((*KINDS, *SIDE_FILES, *_OTHER_NAMES, kind.name))
    for name in value:
        if name not in tables:
            raise unknown_name("table", name, tables)
    return {_OTHER_NAMES.get(name, name): entry for name, entry in value.items()}.get(kind.name)


def _split_columns(columns: Mapping[str, Any], kind: Kind) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries for this table alone, and those for any table."""
    if not isinstance(columns, Mapping):
        raise InputError(f'columns is {columns!r}. Give a mapping, such as {{"value": "usd"}}.')
    by_table = {name: entry for name, entry in columns.items() if isinstance(entry, Mapping)}
    shared = {name: entry for name, entry in columns.items() if name not in by_table}
    own = dict(_for_table(by_table, kind) or {})
    anywhere = dict.fromkeys(name for other in (kind, *KINDS.values()) for name in other.fields)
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
