"""What every result shares: named tables, a record of the run, a summary and saving."""

import html
import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.printing import for_output


class Result(ABC):
    """A frozen set of tables that prints well and can be saved."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its file without `.csv`."""

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """The result's part of run.json: settings, convergence, verdict, credit and notes."""

    @abstractmethod
    def summary(self) -> str:
        """A few lines of plain text."""

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> Path:
        """Write the tables, run.json and report.html. Earlier results survive a failure."""
        from firmsim.storage.saving import save_result

        return save_result(self, Path(folder), report=report)

    def write_extra_files(self, folder: Path) -> None:  # noqa: B027
        """Write what is too large to be a table, such as firms.parquet, into a staging folder."""

    def __repr__(self) -> str:
        return for_output(self.summary())

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"
