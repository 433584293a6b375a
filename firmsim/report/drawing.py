"""Every chart that a result's tables allow."""

import os
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from firmsim.errors import InputError
from firmsim.report.charts import chart_modules
from firmsim.report.style import Chart, finish, styled
from firmsim.results import Result
from firmsim.storage import load
from firmsim.storage.record import build_record


def figures(result: Result | str | os.PathLike[str]) -> dict[str, Figure]:
    """The report's charts by name, as matplotlib figures: `savefig` writes PDF or PNG.

    `result` is any result, or the folder that one was saved in.
    """
    if isinstance(result, str | os.PathLike):
        result = load(result)
    if not isinstance(result, Result):
        raise InputError(
            f"figures needs a result, not a {type(result).__name__}. Give what solve, simulate or "
            "an estimator returned, or the folder it was saved in."
        )
    tables, record = result.tables(), build_record(result)
    charts = [chart for module in chart_modules() for chart in draw(module, tables, record)]
    return {chart.name: chart.figure for chart in charts}


def draw(
    module: ModuleType, tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]
) -> list[Chart]:
    with styled():
        charts: list[Chart] = list(module.charts(tables, record))
        for chart in charts:
            chart.figure.set_label(chart.title)
            finish(chart.figure)
    return charts
