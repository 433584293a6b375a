"""Which of the options that say how a file was saved had an effect on one table."""

from collections.abc import Mapping

from firmsim.data.reader.cells import is_text
from firmsim.data.reader.layout.direction import has_reporter
from firmsim.data.reader.layout.header import Matcher, fold
from firmsim.data.reader.layout.pieces import Piece


def options_used(
    piece: Piece, table_columns: Mapping[str, int], matcher: Matcher, form: str
) -> set[str]:
    """The options that apply to this table, with `columns.NAME` for each heading that was given."""
    kind = matcher.kind
    header = piece.body.header
    numbers = [at for name, at in table_columns.items() if name not in (*kind.labels, "year")]
    stated = {**matcher.options.shared_columns, **matcher.options.columns}
    by_reporter = has_reporter(header) and not {"exporter", "importer"} <= stated.keys()
    applies = {
        "direction": piece.cells.matrix or piece.flow_at is not None or by_reporter,
        "encoding": form in ("text", "stata", "r"),
        "decimal": any(is_text(piece.body.columns[at]) for at in numbers),
        "sheet": form in ("workbook", "r"),
    }
    used = {option for option, effect in applies.items() if effect}
    for name, at in piece.positions.items():
        if piece.cells.matrix or name not in stated:
            continue
        if fold(piece.cells.header[at]) == fold(str(stated[name])):
            used.add(f"columns.{name}")
    return used
