"""The one result that every estimator returns."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmsim.estimation.core.remarks import Remarks, dropped_lines
from firmsim.models.base import Model
from firmsim.results import OpenEndedTables, Result

_ROWS_SHOWN = 16


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(OpenEndedTables, Result):
    """Estimated parameters, with their standard errors and the fit.

    Every `estimate_...` function returns one. `estimate["theta"]` is one parameter's value. Each
    table is an attribute named as its file is: `estimates`, `bootstrap` and `dropped` for every
    method, `moment_fit` for those that match moments, and others that `tables()` lists.

    Attributes
    ----------
    method
        The estimator's name, as in a config.
    model
        The model at the estimates, for `solve` and `simulate`. It is None, with a note that says
        why, where the method does not determine one.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> estimate = fs.estimate_bejk(
    ...     world, home="Alder", size_advantage=3.0, fixed={"theta": 4}, draws=20_000, bootstrap=0
    ... )
    >>> round(estimate["sigma"], 1), isinstance(estimate.model, fs.BEJK)
    (3.2, True)
    >>> estimate.estimates["parameter"].tolist()
    ['theta', 'sigma']
    """

    method: str
    model: Model | None
    _record: Mapping[str, Any]

    @property
    def estimates(self) -> pd.DataFrame:
        """parameter, estimate, std_error. The error is empty if not computed or held fixed.

        EKK's likelihood adds `lower` and `upper`, the ends of a 95% profile interval.
        """
        return self._table("estimates")

    @property
    def bootstrap(self) -> pd.DataFrame:
        """One row for each draw and one column for each parameter; no rows without draws."""
        return self._tables.get("bootstrap", pd.DataFrame()).copy()

    @property
    def dropped(self) -> pd.DataFrame:
        """what, count, reason, for everything that was left out."""
        return self._table("dropped")

    @property
    def moment_fit(self) -> pd.DataFrame:
        """moment, market, group, data, model, std_error. From price_gaps, ekk and bejk."""
        return self._table("moment_fit")

    @property
    def loss(self) -> pd.DataFrame:
        """parameter, value, loss: the loss round the estimate. From price_gaps."""
        return self._table("loss")

    @property
    def source_effects(self) -> pd.DataFrame:
        """Each country's source effect and cost effect, with their errors. From gravity."""
        return self._table("source_effects")

    @property
    def trade_costs(self) -> pd.DataFrame:
        """Each link's fitted barrier θ ln τ, and τ if θ is known. From gravity."""
        return self._table("trade_costs")

    @property
    def fit(self) -> dict[str, float]:
        """Measures of fit by name, such as the observations, `r_squared` or `loss`."""
        return dict(self._record["fit"])

    @property
    def convergence(self) -> dict[str, Any]:
        """How the search went, such as its evaluations and the loss from each start."""
        return copy.deepcopy(dict(self._record["convergence"]))

    def __getitem__(self, parameter: str) -> float:
        """The estimate of one parameter."""
        by_parameter = self._tables["estimates"].set_index("parameter")
        return float(by_parameter["estimate"][parameter])

    __iter__ = None  # or Python would iterate by calling __getitem__ with 0, 1, ...

    def record(self) -> dict[str, Any]:
        """The result's part of run.json: settings, fit, convergence, the model and notes."""
        own = {
            "method": self.method,
            "model": None if self.model is None else self.model.to_dict(),
            "model_notes": [] if self.model is None else list(self.model.notes),
            "notes": list(self.notes),
            "title": f"Estimate by {self.method}",
        }
        return copy.deepcopy(dict(self._record)) | own

    def summary(self) -> str:
        """The estimates, the fit, what was dropped and the notes, as `print` shows them."""
        table = self._tables["estimates"]
        shown = table.head(_ROWS_SHOWN)
        lines = [
            f"Estimate by {self.method}",
            shown.to_string(index=False, na_rep="", float_format="{:.4g}".format),
        ]
        if len(table) > len(shown):
            lines.append(f"... and {len(table) - len(shown)} more rows in the estimates table")
        measures = [f"{name} {_figure(value)}" for name, value in self.fit.items()]
        lines.append("Fit: " + ", ".join(measures))
        lines += dropped_lines(self.dropped)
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
    intervals: pd.DataFrame | None = None,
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
    if intervals is not None:
        estimates = estimates.join(intervals, on="parameter")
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
