"""The options of a call or a config, shared out among the tables that they are meant for."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias, TypedDict

from firmsim.data.kinds import CONCORDANCE, COVARIATES_BY_SECTOR, KINDS, SIDE_FILES
from firmsim.data.reader.kinds import AXES, Kind
from firmsim.data.reader.options import ANY_AXIS, ByAxis, Options, SumTo
from firmsim.errors import InputError, unknown_name
from firmsim.spelling import normalised

# One value for every table, or a value for each table by its name.
PerTable: TypeAlias = str | Mapping[str, str] | None
# Our name to the file's (False: ignore that column), or a table's name to such a mapping.
Columns: TypeAlias = Mapping[str, str | bool | Mapping[str, str | bool]] | None
# Labels, or "countries" and "sectors" to the labels of each.
Labels: TypeAlias = str | Iterable[str] | Mapping[str, str | Iterable[str]] | None

PER_TABLE = (
    "direction",
    "encoding",
    "decimal",
    "sheet",
    "tariff_unit",
    "scale",
    "sum_to",
    "code_digits",
)
_DISTANCES = {"distance_km": "km", "distance_miles": "miles"}  # keys of columns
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
    distance_unit: str | None
    scale: float | Mapping[str, float] | None
    drop: Labels
    keep: Labels
    sum_to: SumTo | Mapping[str, SumTo] | None
    code_digits: int | Mapping[str, int] | None
    domestic: str | None
    missing: str | None
    min_value_added: float | None


def given_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were set, in a form that can be read more than once."""
    for name in options:
        if name not in ReadingOptions.__annotations__:
            raise unknown_name("option", name, ReadingOptions.__annotations__)
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() & {"drop", "keep"}:
        given[name] = by_axis(name, given[name])
    return given


def by_axis(option: str, given: Any) -> ByAxis:
    """`drop` or `keep`, with labels in the form that tables have."""
    if given is None:
        return {}
    lists = given if isinstance(given, Mapping) else {ANY_AXIS: given}
    for axis in lists:
        if axis not in (*AXES, ANY_AXIS):
            raise unknown_name(f"key in {option}", axis, AXES)
    found = {axis: _as_labels(each) for axis, each in lists.items()}
    if option == "keep" and not (found and all(found.values())):
        raise InputError("keep is empty, which would leave nothing. Name labels, or leave it out.")
    return found


def _as_labels(given: Any) -> tuple[str, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    return tuple(normalised(str(label)) for label in given)


def table_named(name: str) -> str:
    return _OTHER_NAMES.get(name, name)


def column_named(key: str) -> str:
    return "distance" if key in _DISTANCES else key


def options_for(kind: Kind, given: Mapping[str, Any], *, main: bool, ours: bool) -> Options:
    """The part of a call's or a config's options that applies to the table `kind`.

    A column named for every table must be in the main one, unless that is a data set's (`ours`).
    """
    given = given_options(given)
    own, shared = _split_columns(given.get("columns") or {}, kind)
    distance_unit = given.get("distance_unit")
    for key in _DISTANCES.keys() & {*own, *shared}:
        if distance_unit not in (None, _DISTANCES[key]):
            raise InputError(f"columns has {key}, but distance is in {distance_unit}. Keep one.")
        distance_unit = _DISTANCES[key]
    own = {column_named(key): to for key, to in own.items() if column_named(key) in kind.fields}
    shared = {column_named(key): to for key, to in shared.items()}
    if main and not ours:
        # A distance may be in the flows or in the covariates.
        needed = [name for name in shared if name in kind.fields and name != "distance"]
        own = {name: shared.pop(name) for name in needed} | own
    per_table = {name: _for_table(given.get(name), kind) for name in PER_TABLE}
    if ours and isinstance(given.get("tariff_unit"), str):
        per_table["tariff_unit"] = "fraction"  # the user's unit is that of their own tariffs
    return Options(
        year=given.get("year"),
        columns=own,
        shared_columns=shared,
        distance_unit=distance_unit,
        scale_by_name=isinstance(given.get("scale"), Mapping) and kind.name in given["scale"],
        drop=given.get("drop", {}),
        keep=given.get("keep", {}),
        domestic=given.get("domestic"),
        only_abroad=kind.name == "flows" and given.get("domestic") == "output",
        missing=given.get("missing"),
        main=main,
        **per_table,
    )


def side_file_options(kind: Kind, own: Mapping[str, Any], data: Mapping[str, Any]) -> Options:
    """The options of a shock file or the like: its `own`, then what [data] says of it by name.

    What [data] says of every table carries over only where it cannot change a number unseen:
    the choice of labels and sectors, and the headings of labels. The rest is kept in `of_flows`.
    """
    options = options_for(kind, own, main=True, ours=False)
    whole = options_for(kind, data, main=False, ours=False)
    by_name = {}
    for name in PER_TABLE:
        carries_over = isinstance(data.get(name), Mapping) or name in ("sum_to", "code_digits")
        if carries_over and getattr(options, name) is None:
            by_name[name] = getattr(whole, name)
    headings = {
        name: heading
        for name, heading in whole.shared_columns.items()
        if name in (*kind.labels, "year")
    }
    return replace(
        options,
        columns={**whole.columns, **options.columns},
        shared_columns=headings,
        drop={
            axis: (*options.drop.get(axis, ()), *whole.drop.get(axis, ()))
            for axis in (*options.drop, *whole.drop)
        },
        keep=options.keep or whole.keep,
        scale_by_name=options.scale is not None or whole.scale_by_name,
        main=False,
        of_flows=whole,
        **by_name,
    )


def _for_table(value: Any, kind: Kind) -> Any:
    if not isinstance(value, Mapping):
        return value
    tables = dict.fromkeys((*KINDS, *SIDE_FILES, *_OTHER_NAMES, CONCORDANCE.name, kind.name))
    for name in value:
        if name not in tables:
            raise unknown_name("table", name, tables)
    return {table_named(name): entry for name, entry in value.items()}.get(kind.name)


def _split_columns(columns: Mapping[str, Any], kind: Kind) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries for this table alone, and those for any table."""
    if not isinstance(columns, Mapping):
        raise InputError(f'columns is {columns!r}. Give a mapping, such as {{"value": "usd"}}.')
    by_table = {name: entry for name, entry in columns.items() if isinstance(entry, Mapping)}
    shared = {name: entry for name, entry in columns.items() if name not in by_table}
    own = dict(_for_table(by_table, kind) or {})
    anywhere = dict.fromkeys(name for other in (kind, *KINDS.values()) for name in other.fields)
    # A World reads fewer columns of these than a regression does.
    fullest = {"flows": KINDS["flows"], "covariates": COVARIATES_BY_SECTOR}
    fields = (*kind.fields, *fullest.get(kind.name, kind).fields)
    for entries, known in ((own, fields), (shared, tuple(anywhere))):
        for key, theirs in entries.items():
            name = column_named(key)
            if name not in known and theirs in known:
                raise InputError(
                    f"columns maps {name!r} to {theirs!r}, which is the wrong way round. Write "
                    f'{theirs} = "{name}".'
                )
            if name not in known:
                raise unknown_name("key in columns", name, known)
    return own, shared
