"""Eaton and Kortum's gravity equation: ln(X_ni/X_nn) = S_i − S_n − θ ln τ_ni.

ln τ_ni is linear in the regressors and in an effect of the exporter, as in Simonovska and Waugh
(2010, equations 11 and 12), or else of the importer.
"""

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
        self.data = data
        count = len(data.countries)
        terms = gravity_regressors(data.links, distance, regressors, remarks)
        if distance != "bins" and "cross_border" not in terms:  # the bins are their own constant
            terms.insert(0, "cross_border", 1.0)
        values = data.square(terms)  # [market, source, regressor]

        spending = data.flows * (1 + data.tariffs)
        with np.errstate(divide="ignore"):
            self.log_ratios = np.log(spending / np.diag(spending)[:, None])  # ln(X_ni/X_nn)
        foreign = ~np.eye(count, dtype=bool)
        self.lacking = foreign & np.isnan(values).any(axis=2)
        self.used = foreign & (spending > 0) & ~self.lacking
        remarks.drop("flows", np.sum(foreign & (spending == 0)), "zero, which has no logarithm")

        design = _design(np.nan_to_num(values), effects)
        kept = regression.independent_columns(design[self.used.ravel()])
        self._first_regressor = 2 * (count - 1)  # its column
        kept_effects, kept_terms = np.split(kept, [self._first_regressor])
        if not kept_effects.all():
            raise InputError(
                "The source effects are not identified: the flows that have covariates do not join "
                "every country to the rest. Check the labels, or estimate each group on its own."
            )
        regression.report_unidentified(list(terms.columns[~kept_terms]), remarks)
        self.names = list(terms.columns[kept_terms])
        self._every_link = design[:, kept]
        self.regression = regression.LeastSquares(self._every_link[self.used.ravel()])

        # A dummy that is on only where nothing is traded has a coefficient of minus infinity.
        prohibitive = ~values[self.used].any(axis=0)
        self._closed = foreign & (values[:, :, prohibitive] > 0).any(axis=2)

    def lacking_listed(self) -> str:
        """The pairs that lack a covariate, for a message."""
        labels = self.data.countries
        return listed((f"{labels[i]} to {labels[n]}" for n, i in np.argwhere(self.lacking)), 4)

    def coefficients(self, log_ratios: Floats) -> Floats:
        return self.regression.solve(log_ratios[self.used])

    def geography(self, log_ratios: Floats) -> Geography:
        """The source effects, and θ ln τ_ni = S_i − S_n − the fitted ln(X_ni/X_nn)."""
        count = len(log_ratios)
        coefficients = self.coefficients(log_ratios)
        source = _summing_to_zero(count) @ coefficients[: count - 1]
        fitted = (self._every_link @ coefficients).reshape(log_ratios.shape)
        barrier = source[None, :] - source[:, None] - fitted
        barrier[self._closed] = np.inf
        barrier[self.lacking] = np.nan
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
        count = len(self.used)
        # The first row is the estimates, so that one product turns them and their influence.
        rows = np.vstack([self.coefficients(self.log_ratios), self._influence()])
        source, cost, slopes = np.split(rows, [count - 1, self._first_regressor], axis=1)
        source = source @ _summing_to_zero(count).T
        cost = cost @ _summing_to_zero(count).T
        countries = {
            "country": self.data.countries,
            "source_effect": source[0],
            "source_std_error": np.linalg.norm(source[1:], axis=0),
            "cost_effect": -cost[0],
            "cost_std_error": np.linalg.norm(cost[1:], axis=0),
        }
        terms = {"estimate": slopes[0], "std_error": np.linalg.norm(slopes[1:], axis=0)}
        return pd.DataFrame(terms, index=self.names), pd.DataFrame(countries)

    def _influence(self) -> Floats:
        """[pair, coefficient]: how each pair moves the estimates. Column norms are the errors."""
        design = self.regression.design
        first, second = np.sort(np.argwhere(self.used)).T  # the same in both directions
        _, pairs = np.unique(first * len(self.used) + second, return_inverse=True)
        scores = regression.cluster_sums(design, self.residuals, regression.dummies(pairs))
        return np.asarray(regression.small_sample(design, pairs) * scores @ self.regression.bread)

    def trade_costs(self, theta: float | None, remarks: Remarks) -> pd.DataFrame:
        """Each link's θ ln τ, its residual and, if θ is known, its iceberg cost τ."""
        barrier = self.geography(self.log_ratios).barrier
        residual = np.full(self.used.shape, np.nan)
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
    """A row for every link: S_i − S_n, the cost effect, and the regressors."""
    count = len(values)
    contrast = sparse.csr_array(_summing_to_zero(count))
    markets, sources = np.indices((count, count)).reshape(2, -1)
    market = contrast[markets]
    source = contrast[sources]
    cost = source if effects == "exporter" else market
    return regression.side_by_side(source - market, cost, values.reshape(count**2, -1))
