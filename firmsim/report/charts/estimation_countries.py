"""Charts of the estimators that use country data."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.report.style import BLUE, COLOURS, GREY, INK, ORANGE, Chart, new_figure, short

ORDER = 21
HEADING = "Estimation"
TABLES = {
    "source_effects": "Each country's competitiveness, and its effect on θ times log trade costs.",
    "bias": "The uncorrected estimators' means in the fitted model, by the number of prices.",
    "productivity": "Entrants' productivity over the lowest possible, at the estimated shape.",
}
_MOST_ROWS = 40
_MOST_POINTS = 3000
_STAGES = ("probit", "benchmark", "corrected", "selection_only", "heterogeneity_only")
_INTERVALS = "Lines are 95% intervals."


def charts(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> Iterator[Chart]:
    if "estimates" not in tables:
        return
    estimates = tables["estimates"].set_index("parameter")
    if record.get("method") == "gravity":
        yield _coefficients(estimates)
    if record.get("method") == "two_stage":
        yield _stages(estimates)
    if "source_effects" in tables:
        yield _source_effects(tables["source_effects"])
    if "bias" in tables:
        yield _bias(tables["bias"], estimates["estimate"], record["fit"]["goods"])
    if "fitted_flow" in tables.get("fixed_costs", ()):
        yield _fitted_flows(tables["fixed_costs"])


def _rows(labels: Any, columns: int = 1, spacing: float = 0.22) -> tuple[Any, Any]:
    """A figure with one row for each label, the first on top."""
    figure, axes = new_figure(1, columns, height=1 + spacing * len(labels), sharey=True)
    for panel in np.ravel(axes):
        panel.set_yticks(range(len(labels)), [short(label) for label in labels])
        panel.set_ylim(len(labels) - 0.5, -0.5)
        panel.axvline(0, color=GREY, linewidth=1)
    return figure, axes


def _intervals(axes: Any, values: Any, errors: Any, shift: float = 0.0, **style: Any) -> None:
    places = np.arange(len(values)) + shift
    axes.errorbar(values, places, xerr=1.96 * errors, fmt="o", elinewidth=1, **style)


def _coefficients(estimates: pd.DataFrame) -> Chart:
    shown = estimates.head(_MOST_ROWS)
    figure, axes = _rows(shown.index)
    _intervals(axes, shown["estimate"], shown["std_error"], color=BLUE)
    axes.set_xlabel("coefficient")
    caption = f"Each regressor's effect on the log of trade. {_INTERVALS}"
    return Chart("coefficients", "Gravity coefficients", caption, figure)


def _stages(estimates: pd.DataFrame) -> Chart:
    stages = [stage for stage in _STAGES if f"{stage}_log_distance" in estimates.index]
    named = [
        name.removeprefix(f"{stage}_")
        for name in estimates.index
        for stage in stages
        if name.startswith(f"{stage}_")
    ]
    terms = list(dict.fromkeys(named))[:_MOST_ROWS]
    figure, axes = _rows(terms, spacing=0.12 * len(stages))
    shifts = np.linspace(-0.3, 0.3, len(stages))
    for shift, stage, colour in zip(shifts, stages, COLOURS, strict=False):
        rows = estimates.reindex([f"{stage}_{term}" for term in terms])
        label = stage.replace("_", " ")
        _intervals(axes, rows["estimate"], rows["std_error"], shift, color=colour, label=label)
    axes.set_xlabel("coefficient")
    figure.legend(loc="outside upper right", ncols=3)
    caption = (
        "The probit of who trades, and gravity without and with the corrections. The power-law "
        f"exponent is the probit's distance coefficient over the corrected one. {_INTERVALS}"
    )
    return Chart("stages", "The two stages", caption, figure)


def _source_effects(table: pd.DataFrame) -> Chart:
    shown = table.sort_values("source_effect", ascending=False)
    caption = (
        "Left: competitiveness, ln(technology × input cost^−θ). Right: what the country adds to θ "
        f"times the log of trade costs. Each has a mean of zero. {_INTERVALS}"
    )
    if len(shown) > _MOST_ROWS:
        shown = pd.concat([shown.head(_MOST_ROWS // 2), shown.tail(_MOST_ROWS // 2)])
        caption += " Only the most and least competitive are shown."
    figure, panels = _rows(shown["country"], columns=2, spacing=0.16)
    for axes, name in zip(panels, ("source", "cost"), strict=True):
        _intervals(axes, shown[f"{name}_effect"], shown[f"{name}_std_error"], color=BLUE)
        axes.set_xlabel(f"{name} effect")
    return Chart("source_effects", "Source effects and trade costs", caption, figure)


def _bias(table: pd.DataFrame, estimates: pd.Series, goods: int) -> Chart:
    figure, axes = new_figure()
    for order, colour in (("first", BLUE), ("second", ORANGE)):
        name = f"theta_moments_{order}"
        axes.plot(table["prices"], table[name], color=colour, label=f"{order} order statistic")
        axes.plot([goods], [estimates[name]], "o", color=colour, markersize=7, markeredgecolor=INK)
    axes.axhline(estimates["theta"], color=INK, linewidth=1, linestyle="--", label="corrected θ")
    axes.set(xscale="log", xlabel="number of prices", ylabel="uncorrected estimate of θ")
    axes.set_ylim(0, min(axes.get_ylim()[1], 4 * estimates["theta"]))
    axes.legend()
    caption = (
        "Lines: the mean of Eaton and Kortum's moment estimator in the fitted model. Few prices "
        "understate the largest gap, and so overstate θ. Dots: the same estimator on the data."
    )
    return Chart("bias", "Bias against the number of prices", caption, figure)


def _fitted_flows(table: pd.DataFrame) -> Chart:
    table = table[table["flow"] > 0]
    table = table.sample(min(len(table), _MOST_POINTS), random_state=0)
    home = table["exporter"] == table["importer"]
    figure, axes = new_figure(height=4)
    ends = [table["flow"].min(), table["flow"].max()]
    axes.plot(ends, ends, color=GREY, linewidth=1)
    for rows, colour, label in ((table[~home], BLUE, "foreign"), (table[home], ORANGE, "domestic")):
        axes.plot(rows["flow"], rows["fitted_flow"], ".", color=colour, alpha=0.6, label=label)
    axes.set(xscale="log", yscale="log", xlabel="observed flow", ylabel="fitted flow")
    axes.legend()
    caption = "Flows before the residual fixed costs, which move every point on to the line."
    return Chart("fitted_flows", "Fitted against observed flows", caption, figure)
