"""The one reader, which every table goes through."""

from collections.abc import Mapping
from typing import Any, Unpack

import pandas as pd
import pyarrow.compute as pc

from firmsim.data import columns, rules, sources
from firmsim.data.body import Body, data_rows, gather
from firmsim.data.cells import Cells, as_mask, as_text, is_blank
from firmsim.data.formats import NamedFrame, Source, read_cells, source_path
from firmsim.data.header import DIRECTION_REMEDY, Matcher, fold, unit_of
from firmsim.data.kinds import Kind, kind_named
from firmsim.data.matrix import unpivot
from firmsim.data.messages import addressed_to, caveat, counted, listed, quoted
from firmsim.data.options import Options, ReadingOptions, options_for, side_file_options
from firmsim.data.tidy import Table
from firmsim.errors import InputError

_FLOW_HEADINGS = ("flowdesc", "flowcode", "tradeflow", "tradeflowname", "flow", "direction")
_FLOW_WORDS = {
    "exports": "^(x|(gross )?exp(orts?|\\.))$",
    "imports": "^(m|(gross )?imp(orts?|\\.))$",
}


def read_table(
    source: Source,
    kind: str | Kind,
    *,
    data_options: Mapping[str, Any] | None = None,
    **options: Unpack[ReadingOptions],
) -> pd.DataFrame:
    """Read a file or a DataFrame as one kind of table, under firmsim's column names.

    Parameters
    ----------
    source
        A path or a DataFrame.
    kind
        What the table must hold.
    data_options
        For a file that goes with the data, such as a shock's: the options of [data].
    **options
        Those of `read_world`. Every year is kept unless `year` is given.

    Returns
    -------
    DataFrame
        Its `attrs` hold the table's `name`, the reader's `notes` and the file's `checksums`.
    """
    kind = kind_named(kind)
    if data_options is None:
        table = parse(source, kind, options)
    else:
        table = _parse(source, kind, side_file_options(kind, options, data_options))
    rules.require_year_column([table], options.get("year"))
    return table.to_frame()


def parse(
    source: Source | NamedFrame, kind: Kind, given: Mapping[str, Any], *, main: bool = True
) -> Table:
    """A checked table. `main` is false for one that accompanies the flows."""
    options = options_for(kind, given, main=main, ours=isinstance(source, NamedFrame))
    return _parse(source, kind, options)


def _parse(source: Source | NamedFrame, kind: Kind, options: Options) -> Table:
    path = source_path(source, kind.name)
    notes: list[str] = []
    with addressed_to(None if options.main else kind.name):
        with sources.reading(str(path)):
            cells = read_cells(source, Matcher(kind, options), notes)
            body, positions = _body(cells, kind, options, notes)
        frame, rate_stated = _frame(body, positions, cells, kind, options, notes)
        checksums = {} if path is None else sources.checksums_of(path)
        table = Table(body.name, kind, frame, notes, checksums)
        return rules.checked(table, options, rate_stated=rate_stated)


def _body(
    cells: Cells, kind: Kind, options: Options, notes: list[str]
) -> tuple[Body, dict[str, int]]:
    if cells.matrix:
        body = unpivot(cells, options.direction, notes)
        return body, {name: at for at, name in enumerate(body.header)}
    matcher = Matcher(kind, options)
    flow_at = _flow_column(cells.header, matcher)
    positions = matcher.positions(cells.name, cells.header, skip=flow_at)
    body = data_rows(gather(cells, positions, notes), kind, positions, notes)
    if cells.spare:
        columns.refuse_spill(body)
    if flow_at is not None:
        body = _one_direction(body, flow_at, matcher.direction(cells.header), notes)
    positions = _without_empty(body, kind, positions, notes)
    headings = {name: body.header[at] for name, at in positions.items()}
    renamed = [f"{head!r} as {name}" for name, head in headings.items() if fold(head) != fold(name)]
    if renamed:
        notes.append(f"{body.name}: read {', '.join(renamed)}.")
    return body, positions


def _without_empty(
    body: Body, kind: Kind, positions: dict[str, int], notes: list[str]
) -> dict[str, int]:
    """An optional column with nothing in it is absent, as in firmsim's own outputs."""
    kept = dict(positions)
    for name, at in positions.items():
        needed = name in kind.required or kept.keys() & kind.one_of == {name}
        if not needed and is_blank(body.columns[at]).all():
            note = f"{body.name}: ignored the empty column {body.header[at]!r}."
            if name in kind.numbers and name not in kind.one_of:
                caveat(notes, f"{note} If it holds formulas, open the file and save it again.")
            else:
                notes.append(note)
            del kept[name]
    return kept


def _flow_column(header: list[str], matcher: Matcher) -> int | None:
    """Where a reporter's table says if a row is an export or an import."""
    if not any(fold(heading).startswith("reporter") for heading in header):
        return None
    for wanted in _FLOW_HEADINGS:
        for at in (at for at, heading in enumerate(header) if fold(heading) == wanted):
            if matcher.score([*header[:at], *header[at + 1 :]]) == 1:  # or it is the value
                return at
    return None


def _one_direction(body: Body, at: int, direction: str | None, notes: list[str]) -> Body:
    words = as_text(body.columns[at])
    if direction is None:
        if len(pc.unique(words)) == 1:
            return body
        raise InputError(
            f"{body.name} mixes {quoted(pc.unique(words).to_pylist())} in {body.header[at]}. "
            + DIRECTION_REMEDY.format("reporter")
        )
    wanted = as_mask(pc.match_substring_regex(words, _FLOW_WORDS[direction], ignore_case=True))
    if not wanted.any():
        raise InputError(
            f'{body.name}: direction is "{direction}", but {body.header[at]} holds only '
            f"{quoted(pc.unique(words).to_pylist())}. Change the direction, or delete that column."
        )
    if not wanted.all():
        notes.append(
            f"{body.name}: dropped {counted((~wanted).sum(), 'row')} whose {body.header[at]} is "
            f"not {direction}."
        )
    return body.keep(wanted)


def _frame(
    body: Body,
    positions: dict[str, int],
    cells: Cells,
    kind: Kind,
    options: Options,
    notes: list[str],
) -> tuple[pd.DataFrame, bool]:
    """The typed columns, and whether the file or the user said what unit a tariff is in."""
    others = _others(body, positions, Matcher(kind, options), notes)
    places = [positions[name] for name in kind.numbers if name in positions]
    marks = (options.decimal, cells.decimal)
    numbers = columns.Numbers(body, [*places, *others.values()], marks, notes)
    typed: dict[str, Any] = {}
    for name, at in positions.items():
        if name in kind.labels:
            value_labels = {} if cells.matrix else cells.value_labels.get(at, {})
            typed[name] = columns.label_column(body, at, value_labels, notes)
        elif name == "year":
            typed[name] = columns.year_column(body, at)
        else:
            unit = options.tariff_unit if name in kind.tariffs else None
            typed[name] = numbers.field(at, name, kind, unit)
    typed |= {name: columns.other_column(body, at, numbers) for name, at in others.items()}
    tariffs = [numbers.columns[positions[name]] for name in kind.tariffs if name in positions]
    marked = any(each.percent.any() or unit_of(each.heading) for each in tariffs)
    stated = bool(options.tariff_unit) or marked
    return pd.DataFrame(typed, index=body.rows, copy=False), stated


def _others(
    body: Body, positions: dict[str, int], matcher: Matcher, notes: list[str]
) -> dict[str, int]:
    """The further columns to keep, by their names in lower case."""
    unused = [at for at in range(len(body.header)) if at not in positions.values()]
    unused = [at for at in unused if not is_blank(body.columns[at]).all()]
    matcher.check_unused(body.name, [body.header[at] for at in unused], list(positions), notes)
    kept: dict[str, int] = {}
    for at in unused if matcher.kind.keep_others else ():
        name = "_".join(body.header[at].casefold().split())
        if name in kept:
            raise InputError(f"{body.name} has two columns named {name!r}. Rename or delete one.")
        if name and name not in matcher.kind.fields and not name.startswith(("unnamed:", "__")):
            kept[name] = at
    ignored = [body.header[at] or f"column {at + 1}" for at in unused if at not in kept.values()]
    if ignored:
        note = f"{body.name}: ignored {counted(len(ignored), 'column')}: {quoted(ignored)}."
        # Where every label is optional, one that goes unrecognised widens what a row applies to.
        if matcher.kind.required or not any(body.header[at] for at in unused):
            notes.append(note)
        else:
            caveat(notes, f"{note} Labels must be headed {listed(matcher.kind.labels)}.")
    return kept
