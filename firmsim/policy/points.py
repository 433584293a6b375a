"""The parameter values of a sensitivity run: a grid, a list, or an estimate's bootstrap draws."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.errors import InputError
from firmsim.messages import listed, warned
from firmsim.policy.parameters import Parameters, Values
from firmsim.results import Result
from firmsim.storage.loading import load

MOST_POINTS = 100_000
BOOTSTRAP_LEVEL = 0.95


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    source: str  # "grid", "points" or "estimate"
    points: list[dict[str, Any]]
    level: float = 1.0  # values that the user chose are no distribution, so their range is shown
    centre: Values = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    checksums: Mapping[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.points[0])


def from_grid(grid: Mapping[str, Any]) -> Design:
    """Every combination, with the last parameter changing fastest."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(f'grid is {grid!r}. Give lists by name, such as {{"theta": [4, 6, 8]}}.')
    axes = {}
    for name, values in _flat(grid):
        several = isinstance(values, Iterable) and not isinstance(values, str)
        axes[name] = [_value(name, value) for value in (values if several else [values])]
        if not axes[name]:
            raise InputError(f"The grid has no value for {name}. Give some, or leave it out.")
    combinations = math.prod(len(values) for values in axes.values())
    _require_count(combinations if axes else 0)
    points = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    return Design(source="grid", points=points)


def from_list(points: pd.DataFrame | Sequence[Values]) -> Design:
    rows = points.to_dict("records") if isinstance(points, pd.DataFrame) else points
    if not isinstance(rows, Sequence) or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            "points is not a table. Give a DataFrame with a column for each parameter, or a list "
            'such as [{"theta": 4, "sigma": 3}, {"theta": 8, "sigma": 6}].'
        )
    flat = [{name: _value(name, value) for name, value in _flat(row)} for row in rows]
    _require_count(len(flat) if any(flat) else 0)  # points with no parameters are none
    for number, row in enumerate(flat, start=1):
        if odd := sorted(row.keys() ^ flat[0].keys()):
            raise InputError(
                f"Points 1 and {number} do not both have {listed(odd)}. Give every point the same "
                "parameters."
            )
    return Design(source="points", points=flat)


def from_estimate(estimate: Result | str | os.PathLike[str], parameters: Parameters) -> Design:
    """Draws are joint with what the estimator held fixed, so those values come along too."""
    if isinstance(estimate, str | os.PathLike):
        path = Path(estimate)
        estimate = load(path.parent if path.name == "run.json" else path)
    tables = estimate.tables() if isinstance(estimate, Result) else {}
    if "estimates" not in tables:
        raise InputError(
            "estimate holds no estimates. Give what an estimator returned, or the folder that "
            "firmsim estimate wrote."
        )
    draws = tables.get("bootstrap", pd.DataFrame())
    if draws.empty:
        raise InputError(
            "The estimate has no bootstrap draws. Estimate again with bootstrap = 100."
        )
    values = tables["estimates"].set_index("parameter")["estimate"]
    names = [name for name in parameters.model_keys if name in values]
    if {"theta", "theta_tilde"} <= {*names}:  # one follows from the other and sigma
        names.remove("theta" if "theta_tilde" in draws else "theta_tilde")
    if {"sd", "sd_tilde"} <= {*names}:  # sd holds only at the sigma that the estimator was given
        names.remove("sd")
    drawn = [name for name in names if name in draws]
    if not drawn:
        raise InputError(
            f"The estimate draws {listed(draws.columns)}, and the model has none of them. Use a "
            "kind of model that has, or name its sector."
        )
    centre = {name: float(values[name]) for name in names}
    record = estimate.record()
    used = ", ".join(f"{name} = {value:.4g}" for name, value in centre.items())
    notes = [f"The estimate's values replace the model's: {used}."]
    notes += warned(record.get("model_notes", ()))
    for what, count, _ in tables.get("dropped", pd.DataFrame()).to_numpy():
        if what == "bootstrap draws":
            notes.append(
                f"{count} more draws failed in the estimation, and are not among the points."
            )
    files = record.get("files", {})
    return Design(
        source="estimate",
        points=[centre | row for row in draws[drawn].to_dict("records")],
        level=BOOTSTRAP_LEVEL,
        centre=centre,
        notes=tuple(notes),
        checksums={n: files[n] for n in ("estimates.csv", "bootstrap.csv") if n in files},
    )


def _flat(values: Values, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `production.top = ...` as a table in a table."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}".removesuffix("_"), value


def _value(name: str, value: object) -> float | str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f'A value of {name} is {value!r}. Give numbers, or words such as "fixed".')
    return float(value)


def _require_count(count: int) -> None:
    if not 2 <= count <= MOST_POINTS:
        raise InputError(f"The sensitivity run has {count:,} points. Give 2 to {MOST_POINTS:,}.")
