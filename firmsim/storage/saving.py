"""A result as a folder: its tables, its report and run.json."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.results import FirmFile, Result
from firmsim.runtime.files import expanded
from firmsim.storage.folder import publishing
from firmsim.storage.record import build_record
from firmsim.storage.tables import write_table

REPORT = "report.html"
Renderer = Callable[[Mapping[str, pd.DataFrame], dict[str, Any]], bytes]


def save_result(
    result: Result,
    folder: Path,
    *,
    render: Renderer | None,
    context: Mapping[str, Any] | None = None,
) -> Path:
    """Replace the results in `folder`. `render` makes the report from the tables and the record."""
    start = time.perf_counter()
    folder = expanded(folder)
    tables = result.tables()
    record = build_record(result, context)
    with publishing(folder, record) as staging:
        record["columns"] = {
            name: write_table(table, staging / f"{name}.csv") for name, table in tables.items()
        }
        for name, contents in result._firm_files().items():
            _write_firm_file(contents, staging / name)
        if render is not None:
            (staging / REPORT).write_bytes(render(tables, record))
        record["timings"]["save"] = time.perf_counter() - start
    return folder


def _write_firm_file(contents: FirmFile | Callable[[Path], object], path: Path) -> None:
    if isinstance(contents, FirmFile):
        from firmsim.storage.firms import write_firms  # Parquet is slow to import

        write_firms(path, contents.frames, {"rows": contents.rows})
    else:
        contents(path)
