"""Options that were given and had no effect."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from firmsim.data.kinds import SIDE_FILES
from firmsim.data.options import PER_TABLE, by_axis, column_named, table_named
from firmsim.data.reader import labels
from firmsim.data.reader.kinds import AXES
from firmsim.data.reader.messages import caveat
from firmsim.data.reader.options import ANY_AXIS
from firmsim.data.reader.tidy import Table
from firmsim.errors import InputError, unknown_name

# What each option needs. Without it these change no number, so the result stands.
_HARMLESS = {
    "direction": "a matrix, or a reporter and a partner that columns does not name",
    "encoding": "a text, Stata or R file",
    "decimal": "numbers written as text",
    "sheet": "a workbook",
    "tariff_unit": "a tariff column",
}
# Whoever gives one of these expects other numbers than those in the file.
_CHANGING = {
    "scale": "amounts of money",
    "distance_unit": "a distance column",
    "sum_to": "rows of products that can be added up",
    "code_digits": "product codes of that length",
    "domestic": "flows and output",
    "missing": "flows",
    "min_value_added": "a World with inputs",
}
_NEEDS = _HARMLESS | _CHANGING


@dataclass(frozen=True)
class _Idle:
    message: str
    refused: bool


def options_with_effect(table: Table) -> set[str]:
    """Of the options that say what numbers mean, those that apply to this table."""
    kind = table.kind
    applies = {
        "tariff_unit": any(name in table for name in kind.tariffs),
        "scale": any(name in table for name in kind.amounts),
        "distance_unit": "distance" in kind.numbers and "distance" in table,
        "missing": kind.name == "flows",
        "domestic": kind.name == "output",
        "min_value_added": kind.name in ("inputs", "tariffs"),
    }
    return {option for option, has_effect in applies.items() if has_effect}


def check_options(
    given: Mapping[str, Any],
    tables: Sequence[Table],
    notes: list[str],
    *,
    unread: Callable[[], Sequence[Table]] = tuple,
    side_files: Collection[str] = (),
) -> None:
    """Refuse an option that no table used, or warn if the result stands without it.

    `unread` reads the rest of the data, and is called only if `tables` leave an option unused.
    `side_files` names the kinds of file, such as a shock's, that are read later.
    """
    idle = list(_idle(given, tables, side_files))
    if idle:
        idle = list(_idle(given, [*tables, *unread()], side_files))
    for each in idle:
        if each.refused:
            raise InputError(each.message)
    for each in idle:
        caveat(notes, each.message)


def check_side_file(data_options: Mapping[str, Any], table: Table) -> None:
    """Warn of what [data] says of this kind of file by name, as in sheet.shock, to no effect.

    It is never refused, since a config may have another file of the kind that needs it.
    """
    for option in PER_TABLE:
        by_table = data_options.get(option)
        if option in table.used or not isinstance(by_table, Mapping):
            continue
        for name in by_table:
            if table_named(name) == table.kind.name:
                caveat(
                    table.notes,
                    f"{option}.{name} has no effect on {table.name}, since it is for "
                    f"{_NEEDS[option]}. Remove it. If it is for another file, give {option} beside "
                    "that file's name.",
                )


def _idle(
    given: Mapping[str, Any], tables: Sequence[Table], side_files: Collection[str]
) -> Iterator[_Idle]:
    if given.get("year") is not None and not any("year" in table for table in tables):
        message = (
            f"{tables[0].name} has no year column, but year is {given['year']}. Leave year out, "
            'or name the column with columns = { year = "..." }.'
        )
        if side_files:
            message += " If only another file has years, give year beside that file's name."
        yield _Idle(message, refused=not side_files)
    for option in ("drop", "keep"):
        yield from _idle_labels(option, given.get(option), tables, side_files)
    yield from _idle_columns(given.get("columns") or {}, tables, side_files)
    for option, needs in _NEEDS.items():
        value = given.get(option)
        idle = partial(_Idle, refused=option in _CHANGING)
        if option in PER_TABLE and isinstance(value, Mapping):
            for name in value:
                key = f"{option}.{name}"
                named = [table for table in tables if table.kind.name == table_named(name)]
                if not named:
                    yield from _no_such_table(key, name, tables, side_files, option in _CHANGING)
                elif not any(option in table.used for table in named):
                    yield idle(f"{key} has no effect, since it is for {needs}. Remove it.")
        elif value is not None and not any(option in table.used for table in tables):
            if option == "direction" and "shock" in side_files:
                continue
            remedy = "Remove it."
            if side_files and option in PER_TABLE:
                remedy = f"Remove it, or name its file, as in {option}.{min(side_files)}."
            elif option in ("tariff_unit", "distance_unit"):
                column = option.removesuffix("_unit")
                remedy = f'Remove it, or name the column with columns = {{ {column} = "..." }}.'
            yield idle(f"{option} has no effect, since it is for {needs}. {remedy}")


def _no_such_table(
    key: str, name: str, tables: Sequence[Table], side_files: Collection[str], refused: bool
) -> Iterator[_Idle]:
    if table_named(name) in side_files:
        return
    if name == "sum_to" and any("concordance" in table.used for table in tables):
        return
    what = "file" if table_named(name) in SIDE_FILES else "table"
    yield _Idle(f"{key} has no effect, since there is no {name} {what}. Remove it.", refused)


def _idle_labels(
    option: str, given: Any, tables: Sequence[Table], side_files: Collection[str]
) -> Iterator[_Idle]:
    for axis, named in by_axis(option, given).items():
        axes = AXES if axis == ANY_AXIS else [axis]
        found = (label for table in tables for each in axes for label in table.known[each])
        known = list(dict.fromkeys(found))
        for label in named:
            if label in known:
                continue
            if option == "drop" and side_files and not labels.likely_misspelt([label], known):
                yield _Idle(
                    f"No table of [data] has {label!r} to drop. If only a shock's file or a map "
                    "has it, give drop beside that file's name.",
                    refused=False,
                )
            else:
                action = "drop from" if option == "drop" else "keep in"
                what = f"label to {action} {tables[0].name}"
                yield _Idle(str(unknown_name(what, label, known)), refused=True)


def _idle_columns(
    columns: Mapping[str, Any], tables: Sequence[Table], side_files: Collection[str]
) -> Iterator[_Idle]:
    for key, heading in columns.items():
        if isinstance(heading, Mapping):
            if named := [table for table in tables if table.kind.name == table_named(key)]:
                yield from _idle_columns(heading, named, ())
            else:
                yield from _no_such_table(f"columns.{key}", key, tables, side_files, False)
            continue
        name = column_named(key)
        if any(f"columns.{name}" in table.used for table in tables):
            continue
        if side_files and name in ("exporter", "importer", "country", "sector", "year"):
            continue
        could = [table for table in tables if name in table.kind.fields]
        lacking = [table for table in could if name not in table]
        if not could:
            message = f"columns.{key} has no effect, since no table here has a {name}. Remove it."
            yield _Idle(message, refused=False)
        elif heading is not False:
            message = (
                f"{(lacking or could)[-1].name} has no column {heading!r}, which columns gives "
                f"for the {name}. Correct it in columns, or remove it."
            )
            yield _Idle(message, refused=len(lacking) == len(could))
