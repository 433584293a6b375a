"""Akgul's (2015, chapter 3) regressions: participation, and flows with and without corrections."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import log_ndtr

from firmsim.arrays import Bools, Floats
from firmsim.errors import InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.links import regression
from firmsim.estimation.links.regression import LeastSquares, cluster_sums, dummies, side_by_side
from firmsim.estimation.links.table import Links
from firmsim.estimation.two_stage.probit import (
    Probit,
    fit_probit,
    inverse_mills,
    predicted_perfectly,
)

CORRECTIONS = ["selection", "heterogeneity"]


@dataclass(frozen=True, eq=False)
class _Stage:
    """One regression's rows and identified columns. The named ones follow the fixed effects."""

    rows: Bools
    design: sparse.csr_array
    names: list[str]

    def named(self, values: Floats) -> Floats:
        return values[..., values.shape[-1] - len(self.names) :]


@dataclass(frozen=True, eq=False)
class Stages:
    """Coefficients by name. `influence` has a row for each pair, and its norms are the errors."""

    values: pd.Series
    influence: pd.DataFrame
    probit: Probit
    fit: dict[str, float]


class SelectionSystem:
    def __init__(
        self,
        links: Links,
        terms: pd.DataFrame,
        *,
        effects: Sequence[str],
        excluded: Sequence[str],
        remarks: Remarks,
    ) -> None:
        flows = links.table["value"].to_numpy()
        self.trades, self.pairs = flows > 0, links.groups("pair")
        self._log_flows = np.log(flows[self.trades])
        absorbed = side_by_side(np.ones((len(flows), 1)), *map(dummies, map(links.groups, effects)))
        certain = predicted_perfectly(side_by_side(absorbed, terms.to_numpy()), self.trades)
        if certain.all():
            raise InputError(
                "The probit is not identified: there are no zero flows, or the effects predict "
                "them all. Use data with zeros, such as one industry's or an earlier year's."
            )
        remarks.drop("flows", certain.sum(), "from the probit, which predicts them perfectly")
        remarks.drop("flows", np.sum(~self.trades), "from the second stage: zero")
        self.first = _stage("probit", absorbed, terms, ~certain, remarks)
        self.benchmark = _stage("benchmark", absorbed, terms, self.trades, remarks)
        self.corrected = _stage(
            "corrected", absorbed, terms.drop(columns=excluded), self.trades, remarks
        )
        # Where trade is certain the index is infinite, and both corrections are zero.
        self._uncertain = ~certain[self.trades]
        self._index_design = self.first.design[self.trades[~certain]]

    def estimate(self, pair_weights: Floats | None = None, start: Floats | None = None) -> Stages:
        weights = np.ones(len(self.pairs)) if pair_weights is None else pair_weights[self.pairs]
        first, positive = self.first, weights[self.trades]
        probit = fit_probit(first.design, self.trades[first.rows], weights[first.rows], start)
        by_probit = self._sums(first.design, first.rows, probit.scores) @ probit.bread

        plain = LeastSquares(self.benchmark.design, positive)
        slopes, residuals = self._solve(plain)
        by_plain = self._sums(plain.design, self.trades, residuals) @ plain.bread

        index = self._index_design @ probit.coefficients
        full = LeastSquares(self._with_corrections(index), positive)
        corrected, errors = self._solve(full)
        carried = by_probit @ self._feedback(full.design, index, corrected, errors).T
        by_full = (self._sums(full.design, self.trades, errors) + carried) @ full.bread

        names = [*first.names, *self.benchmark.names, *self.corrected.names]
        names += [f"corrected_{name}" for name in CORRECTIONS]
        count = len(self.corrected.names) + len(CORRECTIONS)
        values = [
            first.named(probit.coefficients),
            self.benchmark.named(slopes),
            corrected[-count:],
        ]
        influence = [first.named(by_probit), self.benchmark.named(by_plain), by_full[:, -count:]]
        fit = {
            "probit_observations": int(first.rows.sum()),
            "probit_log_likelihood": probit.log_likelihood,
            "observations": len(errors),
            "r_squared": regression.r_squared(self._log_flows, errors),
        }
        return Stages(
            pd.Series(np.concatenate(values), names),
            pd.DataFrame(np.hstack(influence), columns=names),
            probit,
            fit,
        )

    def _solve(self, model: LeastSquares) -> tuple[Floats, Floats]:
        slopes = model.solve(self._log_flows)
        return slopes, self._log_flows - model.design @ slopes

    def _sums(self, design: sparse.csr_array, rows: Bools, scores: Floats) -> Floats:
        members = dummies(self.pairs[rows], self.pairs.max() + 1)
        return regression.small_sample(design, self.pairs[rows]) * cluster_sums(
            design, scores, members
        )

    def _with_corrections(self, index: Floats) -> sparse.csr_array:
        corrections = np.zeros((len(self._uncertain), 2))
        corrections[self._uncertain] = np.column_stack([inverse_mills(index), log_ndtr(index)])
        design = side_by_side(self.corrected.design, corrections)
        if not regression.independent_columns(design).all():
            raise InputError(
                "The corrections are not identified: they move with the other regressors. Name in "
                "`excluded` a covariate that moves only the decision to trade."
            )
        return design

    def _feedback(
        self, design: sparse.csr_array, index: Floats, slopes: Floats, residuals: Floats
    ) -> Floats:
        """How the probit's coefficients move the second stage's normal equations."""
        mills = inverse_mills(index)
        rates = np.column_stack([-mills * (mills + index), mills])  # of the two corrections
        moved = sparse.diags_array(rates @ slopes[-2:]) @ self._index_design
        feedback: Floats = -(design[self._uncertain].T @ moved).toarray()
        feedback[-2:] += (self._index_design.T @ (rates * residuals[self._uncertain, None])).T
        return feedback


def _stage(
    name: str, absorbed: sparse.csr_array, terms: pd.DataFrame, rows: Bools, remarks: Remarks
) -> _Stage:
    design = side_by_side(absorbed, terms.to_numpy())[rows]
    columns = regression.independent_columns(design)
    names, identified = pd.Index(f"{name}_{term}" for term in terms), columns[absorbed.shape[1] :]
    if not identified[0]:
        raise InputError(
            f"{names[0]} is not identified, so neither is sigma: the fixed effects absorb "
            "distance, or too few flows are zero. Use fewer effects, or more data."
        )
    regression.report_unidentified(list(names[~identified]), remarks)
    return _Stage(rows, design[:, columns], list(names[identified]))
