"""The one result that every estimator returns."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmsim.estimation.core.remarks import Remarks
from firmsim.models.base import Model
from firmsim.results import OpenEndedTables, Result

_ROWS_SHOWN = 16


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(OpenEndedTables, Result):
    """Estimates with their errors and fit. Each table is an attribute named as its file is.

    `model` can go into `solve` and `simulate`. It is None, with a note that says why, where the
    method does not determine one.
    """

    method: str
    model: Model | None
    _record: Mapping[str, Any]

    @property
    def estimates(self) -> pd.DataFrame:
        """parameter, estimate, std_error. The error is empty if not computed or held fixed."""
        return self._table("estimates")

    @property
    def bootstrap(self) -> pd.DataFrame:
        """One row for each draw and one column for each parameter; no rows without draws."""
        return self._tables.get("bootstrap", pd.DataFrame()).copy()

    @property
    def dropped(self) -> pd.DataFrame:
        """what, count, reason."""
        return self._table("dropped")

    @property
    def fit(self) -> dict[str, float]:
        return dict(self._record["fit"])

    @property
    def convergence(self) -> dict[str, Any]:
        return copy.deepcopy(dict(self._record["convergence"]))

    def __getitem__(self, parameter: str) -> float:
        """The estimate of one parameter."""
        return float(self._tables["estimates"].set_index("parameter")["estimate"][parameter])

    __iter__ = None  # or Python would iterate by calling __getitem__ with 0, 1, ...

    def record(self) -> dict[str, Any]:
        model = None if self.model is None else self.model.to_dict()
        own = {"method": self.method, "model": model, "notes": list(self.notes)}
        own["title"] = f"Estimate by {self.method}"
        return copy.deepcopy(dict(self._record)) | own

    def summary(self) -> str:
        table = self._tables["estimates"]
        shown = table.head(_ROWS_SHOWN)
        lines = [
            f"Estimate by {self.method}",
            shown.to_string(index=False, na_rep="", float_format="{:.4g}".format),
        ]
        if len(table) > len(shown):
            lines.append(f"... and {len(table) - len(shown)} more rows in the estimates table")
        lines.append("Fit: " + ", ".join(f"{k} {_figure(v)}" for k, v in self.fit.items()))
        lines += [f"Dropped {n:,} {what}: {why}" for what, n, why in self.dropped.to_numpy()]
        lines += [f"Note: {note}" for note in self.notes]
        if self._record["credit"]:
            lines.append(f"Data: {self._record['credit']}")
        return "\n".join(lines)


def _figure(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:.4g}"


def make_estimate(
    method: str,
    values: Mapping[str, float],
    *,
    model: Model | None,
    fit: Mapping[str, float],
    settings: Mapping[str, Any],
    remarks: Remarks,
    std_errors: Mapping[str, float] | None = None,
    bootstrap: pd.DataFrame | None = None,
    convergence: Mapping[str, Any] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    credit: str = "",
    checksums: Mapping[str, str] | None = None,
) -> Estimate:
    """Assemble a result. A parameter's error is its bootstrap spread, if it has draws."""
    errors = dict(std_errors or {})
    drawn = {}
    if bootstrap is not None and len(bootstrap):
        errors |= bootstrap.std().to_dict()
        drawn["bootstrap"] = bootstrap
    rows = [(name, float(value), errors.get(name, math.nan)) for name, value in values.items()]
    estimates = pd.DataFrame(rows, columns=["parameter", "estimate", "std_error"])
    everything = {"estimates": estimates, **(tables or {}), **drawn, "dropped": remarks.table()}
    record = {
        "settings": copy.deepcopy(dict(settings)),
        "fit": {name: v if isinstance(v, int) else float(v) for name, v in fit.items()},
        "convergence": {"converged": True, **(convergence or {})},
        "credit": credit,
        "checksums": dict(checksums or {}),
    }
    return Estimate(
        method=method,
        model=model,
        _notes=tuple(remarks.notes),
        _tables={name: table.reset_index(drop=True) for name, table in everything.items()},
        _record=record,
    )
