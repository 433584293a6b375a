"""The largest data that firmsim reads. Each is checked before the memory is taken."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from firmsim.errors import InputError

MAX_REGIONS = 1_000
MAX_SECTORS = 500
MAX_CELLS = 10**8  # of one array of a World, and the rows of one table
MAX_MATRIX_CELLS = 4 * 10**8  # of an input-output table, which is held whole as numbers
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_STREAMED_BYTES = 64 * 2**30  # of text that is filtered or summed as it is read
MAX_WORKBOOK_BYTES = 2**30  # a sheet cannot be streamed, so it is held whole
MAX_SHEET_CELLS = 3 * 10**7  # from A1 to the last row and column that hold anything

_streamed = ContextVar("streamed", default=False)


@contextmanager
def streamed(is_streamed: bool) -> Iterator[None]:
    """Allow a larger file, if it will never be held whole."""
    token = _streamed.set(is_streamed)
    try:
        yield
    finally:
        _streamed.reset(token)


def check_labels(name: str, *, regions: int = 0, sectors: int = 0) -> None:
    if regions > MAX_REGIONS:
        raise InputError(
            f"{name} has more than {MAX_REGIONS:,} regions, which is the limit. Aggregate them, "
            "choose some with keep, or check that the exporter and importer columns are the "
            "right ones."
        )
    if sectors > MAX_SECTORS:
        raise InputError(
            f"{name} has more than {MAX_SECTORS:,} sectors, which is the limit. Aggregate products "
            "by the first digits of codes, as in sum_to = 2 for the 97 chapters of HS, or by a "
            'table of each product\'s sector, as in sum_to = "sectors.csv". Or choose some with '
            "keep. Tables of sellers, inputs and parameters must be given by sector."
        )


def check_cells(name: str, cells: int, what: str = "rows") -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{name} has more than {MAX_CELLS:,} {what}, which is the limit. Aggregate the data or "
            "keep a part of it."
        )


def check_matrix(name: str, cells: int) -> None:
    if cells > MAX_MATRIX_CELLS:
        raise InputError(
            f"{name} has more than {MAX_MATRIX_CELLS:,} cells, which is the limit. Aggregate its "
            "industries first."
        )


def check_unpacked(name: str, size: int, *, workbook: bool = False) -> None:
    limit = MAX_STREAMED_BYTES if _streamed.get() else MAX_UNPACKED_BYTES
    if workbook:
        limit = MAX_WORKBOOK_BYTES
    if size > limit:
        remedy = "Save the sheet as CSV." if workbook else "Keep only the rows and columns needed."
        raise InputError(
            f"{name} holds more than {limit / 2**30:.3g} GiB unpacked, which is the limit. {remedy}"
        )
