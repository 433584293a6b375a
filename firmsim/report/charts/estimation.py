"""What any estimate can show: model against data, the loss, and the bootstrap's spread."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from firmsim.report.firm_tables import Z95
from firmsim.report.style import BLUE, GREY, INK, SKY, Chart, new_figure, short
from firmsim.report.words.estimates import main_parameters

ORDER = 20
TABLES = {
    "dropped": "What was left out of the estimation, and why.",
    "moment_fit": "Every moment in the data, and in the model at the estimates.",
}
_MOST_PANELS = 6
_LARGEST_DRAWN = 1e100  # a lognormal near the Pareto has no limit to its potential firms


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "moment_fit" in tables:
        yield _moment_fit(tables["moment_fit"])
    if "estimates" not in tables:
        return
    estimates = tables["estimates"].set_index("parameter")["estimate"]
    if record.get("method") in ("ekk", "bejk"):  # the others have charts of their own
        free = main_parameters(tables, record).query("not held")
        free = free[free["estimate"].abs() < _LARGEST_DRAWN].head(_MOST_PANELS)
        if len(free):
            yield _intervals(free, has_fit_chart=not _is_exact(tables["moment_fit"]))
    if "loss" in tables:
        yield _loss(tables["loss"], estimates)
    if "bootstrap" in tables:
        yield _bootstrap(tables["bootstrap"], estimates)


def _panels(count: int) -> tuple[Figure, list[Any]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure, axes = new_figure(rows, columns, height=0.4 + 2.3 * rows, squeeze=False)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def _moment_fit(table: pd.DataFrame) -> Chart:
    sets = list(table.groupby("moment", sort=False))
    figure, panels = _panels(len(sets))
    for axes, (name, rows) in zip(panels, sets, strict=True):
        if len(rows) == 1:
            _one_moment(axes, rows.iloc[0])
        else:
            _many_moments(axes, rows)
        axes.set_title(short(name, 30))
    caption = (
        "Each moment in the data and in the model at the estimates. In a scatter, a perfect fit "
        "lies on the line. A whisker is two standard errors of the data's moment."
    )
    return Chart("moment_fit", "Model against data", caption, figure, _is_exact(table))


def _is_exact(fit: pd.DataFrame) -> bool:
    """As with one moment for each parameter."""
    return bool(np.allclose(fit["model"], fit["data"], rtol=2e-3, atol=0))


def _intervals(table: pd.DataFrame, *, has_fit_chart: bool) -> Chart:
    """Parameters have no common scale, so each has its own axis."""
    figure, panels = new_figure(len(table), height=0.3 + 0.6 * len(table), squeeze=False)
    for axes, (name, row) in zip(panels.flat, table.iterrows(), strict=True):
        half = Z95 * row["std_error"]
        ends = np.array([row.get("lower", np.nan), row.get("upper", np.nan)], float)
        ends = np.where(np.isnan(ends), row["estimate"] + np.array([-half, half]), ends)
        if np.all(np.abs(ends) < _LARGEST_DRAWN):
            axes.plot(ends, [0, 0], color=SKY, linewidth=5, solid_capstyle="butt")
        axes.plot(row["estimate"], 0, "o", color=INK)
        axes.set_yticks([0], [short(name)])
        axes.margins(x=0.4)
        axes.locator_params(axis="x", nbins=6)
        axes.grid(visible=False, axis="y")
    caption = "Each parameter on its own scale, with its 95% interval if it has a finite one."
    bare = table["std_error"].isna().all() and has_fit_chart
    return Chart("estimates", "The estimates", caption, figure, bool(bare))


def _one_moment(axes: Any, row: pd.Series) -> None:
    axes.bar(["data", "model"], [row["data"], row["model"]], color=[GREY, BLUE], width=0.5)
    if row["std_error"] > 0:
        axes.errorbar(["data"], [row["data"]], yerr=2 * row["std_error"], color=INK, capsize=3)
    axes.set_xticks([0, 1], [f"{side}\n{row[side]:.4g}" for side in ("data", "model")])
    axes.set_xlim(-0.7, 1.7)
    axes.xaxis.grid(False)


def _many_moments(axes: Any, rows: pd.DataFrame) -> None:
    ends = [rows[["data", "model"]].min().min(), rows[["data", "model"]].max().max()]
    axes.plot(ends, ends, color=GREY, linewidth=1)
    axes.plot(rows["data"], rows["model"], ".", color=BLUE, alpha=0.7)
    axes.set(xlabel="data", ylabel="model")


def _loss(table: pd.DataFrame, estimates: pd.Series) -> Chart:
    profiles = list(table.groupby("parameter", sort=False))
    figure, panels = _panels(len(profiles))
    for axes, (name, rows) in zip(panels, profiles, strict=True):
        axes.plot(rows["value"], rows["loss"], color=BLUE)
        axes.axvline(estimates[name], color=INK, linewidth=1, linestyle="--")
        axes.set(xlabel=short(name), ylabel="loss")
    caption = (
        "The weighted distance between the model's moments and the data's, as one parameter "
        "moves. The dashed line is the estimate."
    )
    return Chart("loss", "The loss", caption, figure)


def _bootstrap(draws: pd.DataFrame, estimates: pd.Series) -> Chart:
    draws = draws.mask(draws.abs() > _LARGEST_DRAWN)
    names = [name for name in draws if draws[name].std() > 1e-9 * draws[name].abs().mean()]
    names = names[:_MOST_PANELS] or [draws.columns[0]]
    figure, panels = _panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        axes.hist(draws[name].dropna(), bins="sturges", color=BLUE, edgecolor="white")
        if math.isfinite(estimates[name]):
            axes.axvline(estimates[name], color=INK, linewidth=1, linestyle="--")
        axes.set(xlabel=short(name, 30), ylabel="draws")
    caption = f"The estimates in {len(draws):,} bootstrap draws. The dashed line is the estimate."
    return Chart("bootstrap", "Bootstrap draws", caption, figure)
