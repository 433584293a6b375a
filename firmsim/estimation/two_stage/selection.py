"""Akgul's (2015, chapter 3) regressions: participation, and flows with and without corrections."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
    marginal_effects,
    predicted_perfectly,
    pseudo_r_squared,
)

# Each corrected regression of her Table 3.5, and the corrections in it.
CORRECTIONS = {
    "corrected": ("selection", "heterogeneity"),
    "selection_only": ("selection",),
    "heterogeneity_only": ("heterogeneity",),
}
# What the name of a figure from each regression ends in.
SUFFIXES = {
    "corrected": "",
    "benchmark": "_benchmark",
    "selection_only": "_selection_only",
    "heterogeneity_only": "_heterogeneity_only",
}


@dataclass(frozen=True, eq=False)
class _Stage:
    """One regression's rows and identified columns. The named ones follow the fixed effects."""

    rows: Bools
    design: sparse.csr_array
    names: list[str]


class _Part(NamedTuple):
    """One regression's named coefficients, and each pair's influence on them."""

    values: pd.Series
    influence: pd.DataFrame

    @classmethod
    def of(cls, names: list[str], values: Floats, influence: Floats) -> "_Part":
        """The named columns are the last."""
        named = slice(-len(names), None)
        return cls(
            pd.Series(values[named], names), pd.DataFrame(influence[:, named], columns=names)
        )


@dataclass(frozen=True, eq=False)
class Stages:
    """Coefficients by name. `influence` has a row for each pair, and its norms are the errors."""

    values: pd.Series
    influence: pd.DataFrame
    probit: Probit
    fit: dict[str, float]


class SelectionSystem:
    """A probit of who trades (Akgul's equation 3.18), then four regressions of log flows.

    The benchmark is plain gravity. The corrected one adds two functions of the probit's index z:
    φ(z)/Φ(z) for selection, and ln Φ(z) for heterogeneity. The other two add one each.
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
        outcome = self.trades[first.rows]
        probit = fit_probit(first.design, outcome, weights[first.rows], start)
        probit_influence = self._sums(first.design, first.rows, probit.scores) @ probit.bread
        index = self._index_design @ probit.coefficients

        regressions = {"benchmark": self._plain(weights)}
        for stage in CORRECTIONS:
            regressions[stage] = self._corrected(stage, weights, index, probit_influence)
        parts = [
            _Part.of(first.names, probit.coefficients, probit_influence),
            *(part for part, _ in regressions.values()),
            self._marginal_effects(probit, probit_influence),
        ]
        r_squared = {
            f"r_squared{SUFFIXES[stage]}": regression.r_squared(self._log_flows, residuals)
            for stage, (_, residuals) in regressions.items()
        }
        return Stages(
            values=pd.concat([part.values for part in parts]),
            influence=pd.concat([part.influence for part in parts], axis=1),
            probit=probit,
            fit={
                "probit_observations": int(first.rows.sum()),
                "probit_log_likelihood": probit.log_likelihood,
                "probit_pseudo_r_squared": pseudo_r_squared(probit, outcome, weights[first.rows]),
                "observations": len(self._log_flows),
                **r_squared,
            },
        )

    def _plain(self, weights: Floats) -> tuple[_Part, Floats]:
        """The benchmark, and its residuals."""
        model = LeastSquares(self.benchmark.design, weights[self.trades])
        slopes, residuals = self._solve(model)
        influence = self._sums(model.design, self.trades, residuals) @ model.bread
        return _Part.of(self.benchmark.names, slopes, influence), residuals

    def _corrected(
        self, stage: str, weights: Floats, index: Floats, probit_influence: Floats
    ) -> tuple[_Part, Floats]:
        """A regression with one or both corrections, and its residuals."""
        used = CORRECTIONS[stage]
        levels, rates = _corrections(index, used)
        model = LeastSquares(self._with_corrections(levels), weights[self.trades])
        slopes, residuals = self._solve(model)
        # The corrections are estimated, so the probit's sampling error carries into this stage.
        own_scores = self._sums(model.design, self.trades, residuals)
        carried = probit_influence @ self._feedback(model.design, rates, slopes, residuals).T
        influence = (own_scores + carried) @ model.bread
        terms = [name.removeprefix("corrected_") for name in self.corrected.names]
        names = [f"{stage}_{term}" for term in (*terms, *used)]
        return _Part.of(names, slopes, influence), residuals

    def _marginal_effects(self, probit: Probit, probit_influence: Floats) -> _Part:
        """At the means of the probit's rows, with errors by the delta method."""
        coefficients = probit.coefficients
        means = np.asarray(self.first.design.mean(axis=0))
        index = float(means @ coefficients)
        effects = marginal_effects(coefficients, index)
        # φ′(z) = −z φ(z), so a change in any coefficient also moves every effect through z.
        through_index = -index * np.outer(probit_influence @ means, effects)
        influence = marginal_effects(probit_influence, index) + through_index
        names = [f"marginal_effect_{name.removeprefix('probit_')}" for name in self.first.names]
        return _Part.of(names, effects, influence)

    def _solve(self, model: LeastSquares) -> tuple[Floats, Floats]:
        slopes = model.solve(self._log_flows)
        return slopes, self._log_flows - model.design @ slopes

    def _sums(self, design: sparse.csr_array, rows: Bools, scores: Floats) -> Floats:
        """[pair, column]: the scores, clustered by pair."""
        members = dummies(self.pairs[rows], self.pairs.max() + 1)
        factor = regression.small_sample(design, self.pairs[rows])
        return factor * cluster_sums(design, scores, members)

    def _with_corrections(self, levels: Floats) -> sparse.csr_array:
        corrections = np.zeros((len(self._uncertain), levels.shape[1]))
        corrections[self._uncertain] = levels
        design = side_by_side(self.corrected.design, corrections)
        if not regression.independent_columns(design).all():
            raise InputError(
                "The corrections are not identified: they move with the other regressors. Name in "
                "`excluded` a covariate that moves only the decision to trade."
            )
        return design

    def _feedback(
        self, design: sparse.csr_array, rates: Floats, slopes: Floats, residuals: Floats
    ) -> Floats:
        """How the probit's coefficients move the second stage's normal equations."""
        last = slice(-rates.shape[1], None)  # the corrections' columns
        moved = sparse.diags_array(rates @ slopes[last]) @ self._index_design
        feedback: Floats = -(design[self._uncertain].T @ moved).toarray()
        feedback[last] += (self._index_design.T @ (rates * residuals[self._uncertain, None])).T
        return feedback


def _corrections(index: Floats, used: Sequence[str]) -> tuple[Floats, Floats]:
    """[row, correction]: each one's level, and its slope in the probit's index."""
    mills = inverse_mills(index)
    levels = {"selection": mills, "heterogeneity": log_ndtr(index)}
    rates = {"selection": -mills * (mills + index), "heterogeneity": mills}
    return (
        np.column_stack([levels[name] for name in used]),
        np.column_stack([rates[name] for name in used]),
    )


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
