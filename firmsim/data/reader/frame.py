"""The selected rows of a piece as typed columns, under firmsim's names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools
from firmsim.data.reader import columns
from firmsim.data.reader.kinds import COUNTRY_COLUMNS, Kind
from firmsim.data.reader.layout.header import Matcher, fold
from firmsim.data.reader.layout.pieces import Overview, Piece
from firmsim.data.reader.meaning import Meaning
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.tidy import Table
from firmsim.errors import InputError
from firmsim.messages import counted, listed


def own_columns(overview: Overview, kind: Kind, notes: list[str]) -> dict[str, int]:
    """Where the kind's columns are. An optional one with nothing in it is absent."""
    kept = dict(overview.positions)
    for name, at in overview.positions.items():
        needed = name in kind.required or kept.keys() & kind.one_of == {name}
        if needed or at in overview.filled:
            continue
        del kept[name]
        note = f"{overview.name}: ignored the empty column {overview.header[at]!r}."
        if name in kind.numbers and name not in kind.one_of:
            caveat(notes, f"{note} If it holds formulas, open the file and save it again.")
        elif name in kind.labels and kind.labels_are_optional:
            caveat(
                notes, f"{note} So each row applies to every {name}. If that is meant, delete it."
            )
        else:
            notes.append(note)
    headings = {name: overview.header[at] for name, at in kept.items()}
    renamed = [f"{head!r} as {name}" for name, head in headings.items() if fold(head) != fold(name)]
    if renamed:
        notes.append(f"{overview.name}: read {', '.join(renamed)}.")
    return kept


def other_columns(
    overview: Overview, positions: Mapping[str, int], matcher: Matcher, notes: list[str]
) -> dict[str, int]:
    """The further columns to keep, by their names in lower case."""
    header = overview.header
    unused = sorted(overview.filled.difference(positions.values()))
    if passed_over := [header[at] for at in unused if header[at] in matcher.kind.passed_over]:
        notes.append(f"{overview.name}: ignored {quoted(passed_over)}.")
        unused = [at for at in unused if header[at] not in passed_over]
    matcher.check_unused(overview.name, [header[at] for at in unused], list(positions), notes)
    kept = _by_lower_case_name(overview, unused, matcher.kind) if matcher.kind.keep_others else {}
    ignored = [header[at] or f"column {at + 1}" for at in unused if at not in kept.values()]
    if ignored:
        note = f"{overview.name}: ignored {counted(len(ignored), 'column')}: {quoted(ignored)}."
        # Where every label is optional, one that goes unrecognised widens what a row applies to.
        if matcher.kind.required or not any(header[at] for at in unused):
            notes.append(note)
        else:
            caveat(notes, f"{note} Labels must be headed {listed(matcher.kind.labels)}.")
    return kept


def _by_lower_case_name(overview: Overview, places: list[int], kind: Kind) -> dict[str, int]:
    kept: dict[str, int] = {}
    for at in places:
        name = "_".join(overview.header[at].casefold().split())
        if name in kept:
            raise InputError(
                f"{overview.name} has two columns named {name!r}. Rename or delete one."
            )
        is_saved_index = name.startswith(("unnamed:", "__"))  # as pandas writes one
        if name and name not in kind.fields and not is_saved_index:
            kept[name] = at
    return kept


def typed_table(
    piece: Piece,
    wanted: Bools,
    *,
    positions: Mapping[str, int],
    others: Mapping[str, int],
    matcher: Matcher,
    meaning: Meaning,
) -> Table:
    """The `wanted` rows. The rest still help to settle the decimal mark, but may hold anything."""
    kind = matcher.kind
    options = matcher.options
    body = piece.body
    spare = _of_other_countries(piece, positions, options.countries)
    needed = wanted & ~spare
    places = {name: positions[name] for name in kind.numbers if name in positions}
    numbers = columns.Numbers(
        body,
        [*places.values(), *others.values()],
        stated=options.decimal,
        usual=piece.cells.decimal,
        needed=needed,
        notes=piece.notes,
    )
    typed: dict[str, Any] = {}
    for name, at in positions.items():
        if name in kind.labels:
            typed[name] = piece.labels(name)
        elif name == "year":
            typed[name] = piece.years()
        else:
            typed[name] = meaning.measured(name, numbers.columns[at], numbers.values(at))
    typed |= {name: columns.other_column(body, at, numbers) for name, at in others.items()}

    table = Table(
        name=body.name,
        kind=kind,
        frame=pd.DataFrame(typed, index=body.rows, copy=False),
        notes=piece.notes,
        checksums={},
    )
    number_columns = {name: numbers.columns[at] for name, at in places.items()}
    table = meaning.with_units(table, number_columns, piece, needed)
    return table.keep(wanted & ~_spare_and_faulty(table, wanted, spare))


def _of_other_countries(
    piece: Piece, positions: Mapping[str, int], countries: frozenset[str] | None
) -> Bools:
    other = np.zeros(len(piece.body.rows), dtype=bool)
    if countries is not None:
        for name in filter(positions.__contains__, COUNTRY_COLUMNS):
            other |= ~piece.labels(name).isin([*countries, ""])
    return other


def _spare_and_faulty(table: Table, wanted: Bools, spare: Bools) -> Bools:
    """Gaps and copies among countries that the flows lack. Their sound rows are dropped later."""
    faulty = np.zeros(len(spare), dtype=bool)
    if not (wanted & spare).any():
        return faulty
    faulty[wanted] = table.frame[wanted].duplicated(table.keys)
    for name in filter(table.__contains__, table.kind.numbers):
        values = table.numbers(name)
        faulty |= np.isinf(values) | (values < 0)
        if name not in table.kind.may_be_empty:
            faulty |= np.isnan(values)
        if name in table.kind.positive:
            faulty |= values == 0
    faulty &= wanted & spare
    if faulty.sum() == wanted.sum():
        return np.zeros_like(faulty)  # nothing would be left, so the fault is worth naming
    if faulty.any():
        table.notes.append(
            f"{table.name}: skipped {counted(faulty.sum(), 'row')} with gaps or faults, of "
            f"countries that the flows do not have (row {listed(table.frame.index[faulty], 5)})."
        )
    return faulty
