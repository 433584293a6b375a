"""A result as a folder: its tables, its report and run.json."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from firmsim.results import Result
from firmsim.runtime.files import expanded
from firmsim.storage.folder import publishing
from firmsim.storage.record import build_record
from firmsim.storage.tables import write_table

REPORT = "report.html"


def save_result(
    result: Result, folder: Path, *, report: bool = True, context: Mapping[str, Any] | None = None
) -> Path:
    """Replace the results in `folder`. `context` adds the caller's keys to run.json."""
    start = time.perf_counter()
    folder = expanded(folder)
    tables = result.tables()
    record = build_record(result, context)
    with publishing(folder, record) as staging:
        record["columns"] = {
            name: write_table(table, staging / f"{name}.csv") for name, table in tables.items()
        }
        result.write_extra_files(staging)
        if report:
            from firmsim.report.page import render_page

            (staging / REPORT).write_bytes(render_page(tables, record))
        record["timings"]["save"] = time.perf_counter() - start
    return folder
