"""What the reader asks of its caller, who knows what the numbers stand for."""

from collections.abc import Mapping
from typing import Protocol

from firmsim.arrays import Bools, Floats
from firmsim.data.reader.layout.pieces import Piece
from firmsim.data.reader.numbers import NumberColumn
from firmsim.data.reader.tidy import Table


class Meaning(Protocol):
    """A large table comes in pieces, and each of these is called once for each piece."""

    def measured(self, name: str, column: NumberColumn, values: Floats) -> Floats:
        """The `values` of the kind's column `name`, in the caller's units."""

    def with_units(
        self, table: Table, columns: Mapping[str, NumberColumn], piece: Piece, needed: Bools
    ) -> Table:
        """The table, with what the `needed` rows of the piece say of its units."""

    def checked_rows(self, table: Table) -> Table:
        """The table, once each row is known to be sound."""

    def require_addable(self, table: Table) -> None:
        """Refuse rows that would mean nothing once they were summed."""
