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
    """A probit of who trades (Akgul's equation 3.18), then two regressions of log flows.

    The benchmark is plain gravity. The corrected one adds two functions of the probit's index z:
    φ(z)/Φ(z) for selection, and ln Φ(z) for heterogeneity.
    """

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
        self.trades = flows > 0
        self.pairs = links.groups("pair")
        self._log_flows = np.log(flows[self.trades])
        constant = np.ones((len(flows), 1))
        effect_dummies = [dummies(links.groups(name)) for name in effects]
        absorbed = side_by_side(constant, *effect_dummies)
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
        first = self.first
        probit = fit_probit(first.design, self.trades[first.rows], weights[first.rows], start)
        probit_influence = self._sums(first.design, first.rows, probit.scores) @ probit.bread

        plain = LeastSquares(self.benchmark.design, weights[self.trades])
        plain_slopes, plain_residuals = self._solve(plain)
        plain_influence = self._sums(plain.design, self.trades, plain_residuals) @ plain.bread

        index = self._index_design @ probit.coefficients
        corrected = LeastSquares(self._with_corrections(index), weights[self.trades])
        slopes, residuals = self._solve(corrected)
        # The corrections are estimated, so the probit's sampling error carries into this stage.
        own_scores = self._sums(corrected.design, self.trades, residuals)
        carried = probit_influence @ self._feedback(corrected.design, index, slopes, residuals).T
        corrected_influence = (own_scores + carried) @ corrected.bread

        names = [*first.names, *self.benchmark.names, *self.corrected.names]
        names += [f"corrected_{name}" for name in CORRECTIONS]
        count = len(self.corrected.names) + len(CORRECTIONS)
        values = [
            first.named(probit.coefficients),
            self.benchmark.named(plain_slopes),
            slopes[-count:],
        ]
        influence = [
            first.named(probit_influence),
            self.benchmark.named(plain_influence),
            corrected_influence[:, -count:],
        ]
        return Stages(
            values=pd.Series(np.concatenate(values), names),
            influence=pd.DataFrame(np.hstack(influence), columns=names),
            probit=probit,
            fit={
                "probit_observations": int(first.rows.sum()),
                "probit_log_likelihood": probit.log_likelihood,
                "observations": len(residuals),
                "r_squared": regression.r_squared(self._log_flows, residuals),
            },
        )

    def _solve(self, model: LeastSquares) -> tuple[Floats, Floats]:
        slopes = model.solve(self._log_flows)
        return slopes, self._log_flows - model.design @ slopes

    def _sums(self, design: sparse.csr_array, rows: Bools, scores: Floats) -> Floats:
        """[pair, column]: the scores, clustered by pair."""
        members = dummies(self.pairs[rows], self.pairs.max() + 1)
        factor = regression.small_sample(design, self.pairs[rows])
        return factor * cluster_sums(design, scores, members)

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
    names = pd.Index(f"{name}_{term}" for term in terms)
    identified = columns[absorbed.shape[1] :]
    if not identified[0]:  # distance
        raise InputError(
            f"{names[0]} is not identified, so neither is sigma: the fixed effects absorb "
            "distance, or too few flows are zero. Use fewer effects, or more data."
        )
    regression.report_unidentified(list(names[~identified]), remarks)
    return _Stage(rows, design[:, columns], list(names[identified]))
