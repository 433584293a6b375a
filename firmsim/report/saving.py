"""Saving a result together with its report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.results import Result
from firmsim.storage.saving import save_result


def save(
    result: Result, folder: Path, *, report: bool = True, context: Mapping[str, Any] | None = None
) -> Path:
    """Replace the results in `folder`. `context` adds the caller's keys to run.json."""
    return save_result(result, folder, render=_render if report else None, context=context)


def _render(tables: Mapping[str, pd.DataFrame], record: dict[str, Any]) -> bytes:
    from firmsim.report.page import render_page  # matplotlib is slow to import

    return render_page(tables, record)
