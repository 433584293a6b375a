"""A square matrix of flows, turned into rows."""

import numpy as np
import pyarrow as pa

from firmsim.data.reader import limits
from firmsim.data.reader.cells import RawTable, as_text, cell_text, is_blank, is_text
from firmsim.data.reader.kinds import Kind
from firmsim.data.reader.layout import input_output as input_output_layout
from firmsim.data.reader.layout.body import Body, data_rows, gather
from firmsim.data.reader.layout.header import DIRECTION_REMEDY
from firmsim.errors import InputError

_ROWS = Kind("matrix", labels=("country",), numbers=("first",))


def unpivot(cells: RawTable, direction: str | None, notes: list[str]) -> Body:
    """A body with the columns exporter, importer and value."""
    input_output_layout.refuse_by_header(cells.name, cells.header)
    limits.check_labels(cells.name, regions=len(cells.header) - 10)
    body = gather(cells, {}, notes)
    filled = [at for at, column in enumerate(body.columns) if not is_blank(column).all()]
    side, *across = [
        at for at in range(filled[0], len(body.header)) if at in filled or body.header[at]
    ]
    row_labels = [label for label in as_text(body.columns[side]).to_pylist() if label]
    column_labels = [body.header[at] for at in across if body.header[at]]
    input_output_layout.check_labels(cells.name, row_labels, column_labels, notes)
    if direction is None:
        raise InputError(
            f"{cells.name} is a square matrix, which does not say who sells to whom. "
            + DIRECTION_REMEDY.format("row")
        )
    body = data_rows(body, _ROWS, {"country": side, "first": across[0]}, notes)
    for at in across:
        if not body.header[at] and not (blank := is_blank(body.columns[at])).all():
            raise InputError(
                f"{body.where(int(blank.argmin()))}: column {at + 1} has no heading. Give the "
                "header one cell for the corner, then one label for each column."
            )
    across = [at for at in across if body.header[at]]
    down = pa.chunked_array(as_text(body.columns[side]).chunks * len(across), pa.string())
    along = pa.chunked_array([pa.repeat(body.header[at], len(body.rows)) for at in across])
    values = pa.chunked_array([_text(body.columns[at]) for at in across], pa.string())
    ends = [down, along] if direction == "exports" else [along, down]
    notes.append(f"{body.name}: read as a matrix whose rows are {direction[:-1]}ers.")
    header = ["exporter", "importer", "value"]
    return Body(body.name, header, np.tile(body.rows, len(across)), [*ends, values])


def _text(column: pa.ChunkedArray) -> pa.Array:
    if is_text(column):
        return column.combine_chunks()
    return pa.array([cell_text(value) for value in column.to_pylist()], pa.string())
