"""Eaton and Kortum's gravity equation: ln(X_ni/X_nn) = S_i − S_n − θ ln τ_ni."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from firmsim.arguments import require_choice
from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.links import regression
from firmsim.estimation.links.cross_section import CrossSection
from firmsim.estimation.links.regressors import gravity_regressors
from firmsim.messages import listed


@dataclass(frozen=True, eq=False)
class Geography:
    """All that prices depend on, apart from θ."""

    source: Floats  # S_i = ln(technology × input cost^−θ), with mean zero
    barrier: Floats  # θ ln τ, [market, source]; zero at home

    @property
    def log_ratios(self) -> Floats:
        """ln(X_ni/X_nn)."""
        return self.source[None, :] - self.source[:, None] - self.barrier


class CostEquation:
    """The regression's design. Its columns are source effects, cost effects, then regressors."""

    def __init__(
        self,
        data: CrossSection,
        *,
        distance: str,
        effects: str,
        regressors: Sequence[str] | None,
        remarks: Remarks,
    ) -> None:
        require_choice("effects", effects, ("exporter", "importer"))
        self.data, count = data, len(data.countries)
        terms = gravity_regressors(data.links, distance, regressors, remarks)
        if distance != "bins" and "cross_border" not in terms:  # the bins are their own constant
            terms.insert(0, "cross_border", 1.0)
        values, spending = data.square(terms), data.flows * (1 + data.tariffs)
        foreign = ~np.eye(count, dtype=bool)
        self.lacking = foreign & np.isnan(values).any(axis=2)
        self.used = foreign & (spending > 0) & ~self.lacking
        remarks.drop("flows", np.sum(foreign & (spending == 0)), "zero, which has no logarithm")
        with np.errstate(divide="ignore"):
            self.log_ratios = np.log(spending / np.diag(spending)[:, None])
        self._all = _design(np.nan_to_num(values), effects)
        self._first = 2 * (count - 1)  # the first regressor's column
        kept = regression.independent_columns(self._all[self.used.ravel()])
        if not kept[: self._first].all():
            raise InputError(
                "The source effects are not identified: the flows that have covariates do not join "
                "every country to the rest. Check the labels, or estimate each group on its own."
            )
        regression.report_unidentified(list(terms.columns[~kept[self._first :]]), remarks)
        self.names = list(terms.columns[kept[self._first :]])
        # A dummy that is on only where nothing is traded has a coefficient of minus infinity.
        self._closed = foreign & (values[:, :, ~values[self.used].any(axis=0)] > 0).any(axis=2)
        self._all = self._all[:, kept]
        self.regression = regression.LeastSquares(self._all[self.used.ravel()])

    def lacking_listed(self) -> str:
        """The pairs that lack a covariate, for a message."""
        labels = self.data.countries
        return listed((f"{labels[i]} to {labels[n]}" for n, i in np.argwhere(self.lacking)), 4)

    def coefficients(self, log_ratios: Floats) -> Floats:
        return self.regression.solve(log_ratios[self.used])

    def geography(self, log_ratios: Floats) -> Geography:
        coefficients = self.coefficients(log_ratios)
        source = _summing_to_zero(len(log_ratios)) @ coefficients[: len(log_ratios) - 1]
        fitted = (self._all @ coefficients).reshape(log_ratios.shape)
        barrier = source[None, :] - source[:, None] - fitted
        barrier[self._closed], barrier[self.lacking] = np.inf, np.nan
        np.fill_diagonal(barrier, 0.0)
        return Geography(source, barrier)

    @property
    def residuals(self) -> Floats:
        """On the links that are used."""
        fitted = self.regression.design @ self.coefficients(self.log_ratios)
        return np.asarray(self.log_ratios[self.used] - fitted)

    @property
    def residual_inflation(self) -> float:
        """How much wider the errors are than the residuals, which the fit has shrunk."""
        rows, columns = self.regression.design.shape
        return float(np.sqrt(rows / (rows - columns)))

    def results(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The regressors' and the countries' estimates. Errors are clustered by pair."""
        count, design = len(self.used), self.regression.design
        pairs = np.unique(np.sort(np.argwhere(self.used)) @ [count, 1], return_inverse=True)[1]
        sums = regression.cluster_sums(design, self.residuals, regression.dummies(pairs))
        influence = regression.small_sample(design, pairs) * sums @ self.regression.bread
        # The first row is the estimates, so that one product turns them and their influence.
        rows = np.vstack([self.coefficients(self.log_ratios), influence])
        source, cost, slopes = np.split(rows, [count - 1, self._first], axis=1)
        source, cost = (block @ _summing_to_zero(count).T for block in (source, cost))
        countries = {
            "country": self.data.countries,
            "source_effect": source[0],
            "source_std_error": np.linalg.norm(source[1:], axis=0),
            "cost_effect": -cost[0],
            "cost_std_error": np.linalg.norm(cost[1:], axis=0),
        }
        terms = {"estimate": slopes[0], "std_error": np.linalg.norm(slopes[1:], axis=0)}
        return pd.DataFrame(terms, index=self.names), pd.DataFrame(countries)

    def trade_costs(self, theta: float | None, remarks: Remarks) -> pd.DataFrame:
        barrier, residual = (
            self.geography(self.log_ratios).barrier,
            np.full(self.used.shape, np.nan),
        )
        residual[self.used] = self.residuals
        if negative := np.sum(barrier < 0):
            remarks.note(f"The fitted trade cost is below 1 on {negative} links, and is left so.")
        with np.errstate(over="ignore"):
            iceberg = np.exp(barrier / (np.nan if theta is None else theta))
        return self.data.link_table(barrier=barrier, residual=residual, iceberg=iceberg)


def _summing_to_zero(count: int) -> Floats:
    """All the countries' effects from all but the last."""
    return np.vstack([np.eye(count - 1), -np.ones(count - 1)])


def _design(values: Floats, effects: str) -> sparse.csr_array:
    count = len(values)
    contrast = sparse.csr_array(_summing_to_zero(count))
    market, source = (contrast[side] for side in np.indices((count, count)).reshape(2, -1))
    cost = source if effects == "exporter" else market
    return regression.side_by_side(source - market, cost, values.reshape(count**2, -1))
