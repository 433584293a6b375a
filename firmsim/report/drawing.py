"""Every chart that a result's tables allow."""

import os
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from firmsim.errors import InputError, unknown_name
from firmsim.report.charts import chart_modules
from firmsim.report.style import Chart, finish, styled
from firmsim.results import Result
from firmsim.storage.loading import load
from firmsim.storage.record import build_record


def figures(
    result: Result | str | os.PathLike[str], *, sector: str | None = None
) -> dict[str, Figure]:
    """The report's charts by name, as matplotlib figures: `savefig` writes PDF or PNG.

    Parameters
    ----------
    result
        Any result, or the folder that one was saved in.
    sector
        The sector whose firms the charts show. By default the one in which the home country
        exports most.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        Every chart that the result's tables allow. The names are those in the report's captions.

    Examples
    --------
    >>> import firmsim as fs
    >>> solved = fs.solve(fs.load_dataset("synthetic"), fs.EK(theta=4), shocks=fs.Iceberg(0.9))
    >>> charts = fs.figures(solved)
    >>> list(charts)
    ['countries', 'welfare_channels']
    >>> charts["countries"].get_label()
    'Welfare and real wages'
    """
    if isinstance(result, str | os.PathLike):
        result = load(result)
    if not isinstance(result, Result):
        raise InputError(
            f"figures needs a result, not a {type(result).__name__}. Give what solve, simulate or "
            "an estimator returned, or the folder it was saved in."
        )
    tables = result.tables()
    record = with_sector(build_record(result), tables, sector)
    charts = [chart for module in chart_modules() for chart in draw(module, tables, record)]
    return {chart.name: chart.figure for chart in charts}


def with_sector(
    record: dict[str, Any], tables: Mapping[str, pd.DataFrame], sector: str | None
) -> dict[str, Any]:
    """The record, marked with the sector whose firms the charts should show."""
    if sector is None:
        return record
    if "moments" not in tables or tables["moments"].empty:
        raise InputError("These results have no firm moments, so no sector can be chosen. Omit it.")
    if sector not in (known := list(tables["moments"]["sector"].unique())):
        raise unknown_name("sector with firms", sector, known)
    return record | {"figure_sector": sector}


def draw(
    module: ModuleType, tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]
) -> list[Chart]:
    if not hasattr(module, "charts"):
        return []
    with styled():
        charts: list[Chart] = list(module.charts(tables, record))
        for chart in charts:
            chart.figure.set_label(chart.title)
            finish(chart.figure)
    return charts
