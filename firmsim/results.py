"""What every result shares: named tables, a verdict, notes, a record of the run, and saving."""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import pandas as pd

from firmsim.errors import ConvergenceError, InputError
from firmsim.printing import for_output

TableMakers = dict[str, Callable[[], pd.DataFrame]]


# Both are also AttributeErrors, so that `hasattr` answers and editors can list a result.
class AbsentTable(InputError, AttributeError):
    """The result has no such table."""


class UnsolvedTable(ConvergenceError, AttributeError):
    """The table is computed on first use, and that failed."""


class FirmFile(NamedTuple):
    """A table of firms that is too large to hold, and is written a frame at a time."""

    frames: Iterable[pd.DataFrame]
    rows: str  # what a row stands for


# By file name: the firms, or a function that writes the file at a path.
FirmFiles = dict[str, FirmFile | Callable[[Path], object]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    """A frozen set of tables that prints well and can be saved.

    Each table is an attribute with the name of its file, and is a fresh copy at each use.
    """

    _tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    _notes: tuple[str, ...] = ()
    _verdict: Mapping[str, Any] | None = None
    _basis: "Result | None" = None  # the result that this one adds to; its tables are ours too

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """The result's part of run.json: settings, convergence, verdict, credit and notes."""

    @abstractmethod
    def summary(self) -> str:
        """A few lines of plain text, as `print` shows them."""

    @property
    def passed(self) -> bool | None:
        """The verdict, or None for a result that tests nothing."""
        if self._verdict is None:
            return None if self._basis is None else self._basis.passed
        passed = self._verdict.get("passed")
        return None if passed is None else bool(passed)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the run assumed or doubts. run.json adds the notes on its data."""
        inherited = () if self._basis is None else self._basis.notes
        return (*inherited, *self._notes)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that `save` writes, by the name of its file without `.csv`."""
        inherited = {} if self._basis is None else self._basis.tables()
        return inherited | {name: table.copy() for name, table in self._tables.items()}

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> Path:
        """Write the tables as CSV files, with run.json and report.html.

        Earlier results in the folder are replaced in one step, and survive a failure.

        Parameters
        ----------
        folder
            It is made if it does not exist.
        report
            Whether to write report.html.

        Returns
        -------
        Path
            The folder, which `load` opens.
        """
        from firmsim.report.saving import save  # this and the next point upwards

        return save(self, Path(folder), report=report)

    def _repr_html_(self) -> str:
        from firmsim.report.notebook_view import result_html

        return result_html(self)

    def _at_hand(self) -> Self:
        """A copy whose `tables` and `record` leave out what is slow and has not been asked for."""
        twin = copy.copy(self)
        if self._basis is not None:
            vars(twin)["_basis"] = self._basis._at_hand()
        return twin

    def _firm_files(self) -> FirmFiles:
        """What `save` writes besides the tables."""
        return {} if self._basis is None else self._basis._firm_files()

    def _table_makers(self) -> TableMakers:
        """How to get each table that can be asked for. Subclasses add those made on demand."""
        inherited = {} if self._basis is None else self._basis._table_makers()
        return inherited | {name: table.copy for name, table in self._tables.items()}

    def _table(self, name: str, remedy: str = "") -> pd.DataFrame:
        """Every table's attribute comes here. `remedy` says how to get one that is absent."""
        makers = self._table_makers()
        if name not in makers:
            advice = remedy or f"Its tables are: {', '.join(makers)}."
            raise AbsentTable(f"This result has no {name!r}. {advice}")
        try:
            return makers[name]()
        except InputError as error:
            raise AbsentTable(str(error)) from error
        except ConvergenceError as error:
            raise UnsolvedTable(str(error)) from error

    if not TYPE_CHECKING:  # or a type checker would take any misspelt name for a table

        def __getattr__(self, name: str) -> pd.DataFrame:
            if name.startswith("_") or hasattr(type(self), name):
                # Python also comes here when a property fails. Let its own error through.
                return object.__getattribute__(self, name)
            return self._table(name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._table_makers()})

    def __repr__(self) -> str:
        return for_output(self.summary())


class OpenEndedTables:
    """Tells a type checker that a result's tables are known only when the program runs."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> pd.DataFrame: ...
