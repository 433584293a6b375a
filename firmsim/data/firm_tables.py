"""Observed firms, and tables of their moments."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Unpack

import pandas as pd

from firmsim.data import money
from firmsim.data.census import CENSUS, is_census, parse_firms
from firmsim.data.kinds import KINDS
from firmsim.data.options import ReadingOptions, given_options
from firmsim.data.reader.formats.opening import Source
from firmsim.data.reader.kinds import Kind
from firmsim.data.reader.tidy import Table
from firmsim.data.reader.units import unit_named
from firmsim.data.table import read_table
from firmsim.data.unused import check_options
from firmsim.errors import InputError

_MOMENTS = Kind(
    "moments",
    ("scenario", "country", "sector", "moment", "market", "cell"),
    ("value",),
    optional=("scenario", "country", "sector", "market", "cell"),
    may_be_empty=("market", "cell", "value"),
    signed=("value",),
    aliases=(("cell", "group"),),  # to the reader, a group is not part of a row's key
    keep_others=True,
    layout=(
        "If it has a column for each moment, reshape it to a row for each figure, with moment, "
        "market, group and value, as in: sales_percentile, BE, 50, 0.07."
    ),
)
_OPTIONS_OF_ANY_TABLE = ("year", "columns", "encoding", "decimal", "sheet")
_SUMS = ("sum_to", "code_digits")


def read_firms(table: Source, **options: Unpack[ReadingOptions]) -> pd.DataFrame:
    """Read observed firms, for `simulate`, `observed_moments` or the estimators.

    Those take a path too. Read the file here first when it needs options.

    Parameters
    ----------
    table
        A path or a DataFrame of `firm, importer, sales`, and if there are any `exporter, sector,
        weight, markup, scenario`. Or a census, which has no `importer`: a row for each `plant`,
        with `sales` and `exports`, and perhaps `employment, wages, materials, sector, weight,
        markup`. `weight` is a sampling weight.
    **options
        `year`, `columns`, `direction`, `encoding`, `decimal`, `sheet`, `drop`, `keep`, `scale`,
        `sum_to` and `code_digits`, as for `read_world`.

    Returns
    -------
    DataFrame
        The checked table, under firmsim's column names.

    Examples
    --------
    >>> import firmsim as fs
    >>> import pandas as pd
    >>> customs = pd.DataFrame({"id": ["a", "b"], "importer": "BE", "eur": [5.0, 2.0]})
    >>> list(fs.read_firms(customs, columns={"firm": "id", "sales": "eur"}))
    ['firm', 'importer', 'sales']
    """
    firms = with_origin(_parsed_firms(table, options).to_frame(), table)
    if options.get("scale") is not None:
        firms.attrs["unit"] = ""  # the user has put sales in the unit of the data
    return firms


def numbered_firms(table: Source, column: str) -> pd.DataFrame:
    """`read_firms`, with each row's number in `column`, unless it was read before and lost them."""
    parsed = _parsed_firms(table, {})
    firms = with_origin(parsed.to_frame(), table)
    if "name" not in getattr(table, "attrs", {}):
        firms[column] = parsed.frame.index.to_numpy()
    return firms


def _parsed_firms(table: Source, options: Mapping[str, Any]) -> Table:
    refuse_unused("firms", options, ("direction", "drop", "keep", "scale", *_SUMS))
    given = given_options(options)
    parsed = parse_firms(table, given)
    check_options(given, [parsed], parsed.notes)
    return parsed


def read_moments(table: Source, **options: Unpack[ReadingOptions]) -> pd.DataFrame:
    """Read a table of moments, for `estimate_ekk`.

    That takes a path too. Read the file here first when it needs options.

    Parameters
    ----------
    table
        A path or a DataFrame of `moment, market, group, value`, named as in `Simulation.moments`.
        Market BE's median over its mean is `sales_percentile, BE, 50`, the share of its top 5% is
        `top_share, BE, 5`, and `mean_markets` has no group.
    **options
        `year`, `columns`, `encoding`, `decimal` and `sheet`, as for `read_world`.

    Returns
    -------
    DataFrame
        The checked table, under firmsim's column names.

    Examples
    --------
    >>> import firmsim as fs
    >>> import pandas as pd
    >>> row = {"moment": "sales_percentile", "market": "BE", "group": 50, "ratio": 0.1}
    >>> list(fs.read_moments(pd.DataFrame([row]), columns={"value": "ratio"}))
    ['moment', 'market', 'group', 'value']
    """
    refuse_unused("moments", options)
    return moments_beside(table, options, None)


def moments_beside(
    table: Source, options: Mapping[str, Any], data_options: Mapping[str, Any] | None
) -> pd.DataFrame:
    """`read_moments`, with what [data] says of the table."""
    if data_options is not None:
        data_options = _with_cell(data_options)
    frame = read_table(table, _MOMENTS, data_options=data_options, **_with_cell(options))
    notes = frame.attrs["notes"]
    frame = frame.rename(columns={"cell": "group"})
    frame.attrs["notes"] = tuple(note for note in notes if not note.endswith("'group' as cell."))
    return with_origin(frame, table)


def _with_cell(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with the column that users call `group` under the reader's name for it."""

    def renamed(columns: Mapping[str, Any]) -> dict[str, Any]:
        return {"cell" if name == "group" else name: entry for name, entry in columns.items()}

    columns = options.get("columns")
    if not isinstance(columns, Mapping):
        return dict(options)
    columns = renamed(columns)
    if isinstance(columns.get("moments"), Mapping):
        columns["moments"] = renamed(columns["moments"])
    return {**options, "columns": columns}


def refuse_unused(table: str, options: Mapping[str, Any], also: tuple[str, ...] = ()) -> None:
    """Refuse an option that means nothing for a table. An unknown one is left to the reader."""
    for name, option in options.items():
        applies = name in (*_OPTIONS_OF_ANY_TABLE, *also)
        if option is not None and name in ReadingOptions.__annotations__ and not applies:
            raise InputError(f"A table of {table} has no use for {name}. Remove it.")


def with_origin(table: pd.DataFrame, source: Source) -> pd.DataFrame:
    """A table that was read before keeps the name, checksum, unit and notes of its file."""
    known = getattr(source, "attrs", {})
    table.attrs |= {key: known[key] for key in ("name", "checksums") if key in known}
    table.attrs["unit"] = table.attrs["unit"] or known.get("unit", "")
    table.attrs["notes"] = (*known.get("notes", ()), *table.attrs["notes"])
    return table


def converted(table: pd.DataFrame, kind: Kind, unit: str) -> pd.DataFrame:
    """A table that was read on its own, with its money in the `unit` of a World.

    One whose heading gave no unit is taken to be in the data's money.
    """
    own = table.attrs.get("unit", "")
    if not own or own == unit:
        return table
    notes = list(table.attrs["notes"])
    read = Table(table.attrs["name"], kind, table, notes, {}, unit=unit_named(own))
    frame = money.in_unit(read, unit_named(unit), "the data").frame.copy()
    frame.attrs = table.attrs | {"unit": unit, "notes": tuple(notes)}
    return frame


def firms_in_unit(firms: Source, unit: str) -> pd.DataFrame:
    """Observed firms, with their sales in the `unit` of a World."""
    with options_go_to("read_firms"):
        table = read_firms(firms)
        return converted(table, CENSUS if is_census(table) else KINDS["firms"], unit)


@contextmanager
def options_go_to(function: str) -> Iterator[None]:
    """Say where to put the option that a message offers, when the caller takes none."""
    try:
        yield
    except InputError as error:
        options = "|".join(ReadingOptions.__annotations__)
        if not re.search(rf"\b({options})(\.\w+)? = ", str(error)):
            raise
        raise InputError(
            f"{error} In Python, give that option to {function}, and pass on what it returns."
        ) from None
