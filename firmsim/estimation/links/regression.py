"""Least squares on a sparse design, with influence functions for clustered errors.

These run inside bootstraps, and in installations without pyfixest.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from firmsim.arrays import Bools, Floats, Ints
from firmsim.errors import InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.messages import listed

_COLLINEAR = 1e-9  # the share of a column's square that the earlier columns leave unexplained


def dummies(codes: Ints, count: int | None = None) -> sparse.csr_array:
    """[row, group]: 1 where the row's code is that group."""
    shape = (len(codes), codes.max() + 1 if count is None else count)
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)), shape=shape)


def side_by_side(*blocks: object) -> sparse.csr_array:
    return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")


def gram(design: sparse.csr_array, weights: Floats | None = None) -> Floats:
    """X'WX."""
    weighted = design if weights is None else sparse.diags_array(weights) @ design
    return np.asarray((design.T @ weighted).toarray())


def independent_columns(design: sparse.csr_array) -> Bools:
    """The columns that the earlier ones do not span, so the order sets what is kept."""
    unexplained = gram(design)
    squares = np.diag(unexplained).copy()
    kept = np.zeros(len(squares), bool)
    for j in range(len(squares)):
        if unexplained[j, j] > _COLLINEAR * squares[j]:
            kept[j] = True
            # Partial this column out of the later ones.
            later = slice(j + 1, None)
            slopes = unexplained[j, later] / unexplained[j, j]
            unexplained[later, later] -= np.outer(unexplained[later, j], slopes)
    return kept


def report_unidentified(names: Sequence[str], remarks: Remarks) -> None:
    if names:
        reason = "not identified: no variation beyond the effects and the other regressors"
        remarks.drop("regressors", len(names), f"{reason} ({listed(names)})")
        remarks.warn(f"No estimate for {listed(names)}, {reason}.")


def inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix, whatever the units of its rows."""
    unit = np.diag(matrix) ** -0.5
    scale = np.outer(unit, unit)
    cholesky = linalg.cho_factor(matrix * scale)
    return np.asarray(linalg.cho_solve(cholesky, np.eye(len(scale))) * scale)


class LeastSquares:
    """A design of full rank, factorised once for any number of outcomes."""

    def __init__(self, design: sparse.csr_array, weights: Floats | None = None) -> None:
        rows, columns = design.shape
        if rows <= columns:
            raise InputError(
                f"The regression is not identified: {rows} observations for {columns} coefficients "
                "and effects. Add countries, or use fewer regressors."
            )
        self.design = design
        self.weights = np.ones(rows) if weights is None else weights
        self.bread = inverse(gram(design, weights))  # (X'WX)⁻¹, the outside of the sandwich

    def solve(self, outcome: Floats) -> Floats:
        return np.asarray(self.bread @ (self.design.T @ (self.weights * outcome)))


def cluster_sums(design: sparse.csr_array, scores: Floats, members: sparse.csr_array) -> Floats:
    """[cluster, column]: each column times the scores, summed over each cluster's rows."""
    return np.asarray((members.T @ (sparse.diags_array(scores) @ design)).toarray())


def small_sample(design: sparse.csr_array, clusters: Ints) -> float:
    """Stata's factor on a clustered standard error."""
    rows, columns = design.shape
    groups = len(np.unique(clusters))
    return float(np.sqrt(groups / (groups - 1) * (rows - 1) / (rows - columns)))


def r_squared(outcome: Floats, residuals: Floats) -> float:
    total_squares = np.sum((outcome - outcome.mean()) ** 2)
    return float(1 - np.sum(residuals**2) / total_squares)
