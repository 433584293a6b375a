"""A probit by Newton's method, on a sparse design with many dummies."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr

from firmsim.arrays import Bools, Floats
from firmsim.errors import ConvergenceError
from firmsim.estimation.links.regression import gram, inverse

_ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class Probit:
    coefficients: Floats
    scores: Floats  # each row's log-likelihood, differentiated by its index
    bread: Floats  # the inverse of the observed information
    log_likelihood: float
    iterations: int


def inverse_mills(index: Floats) -> Floats:
    """φ/Φ, without underflow."""
    return np.asarray(np.exp(-(index**2) / 2 - log_ndtr(index)) / np.sqrt(2 * np.pi))


def marginal_effects(coefficients: Floats, index: float) -> Floats:
    """φ(z) β: the slope of the chance of trade at the index z, for a dummy too, as in Akgul."""
    return np.asarray(coefficients * np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi))


def pseudo_r_squared(probit: Probit, outcome: Bools, weights: Floats) -> float:
    """McFadden's: the share of a constant's log-likelihood that the regressors remove."""
    counts = np.array([weights @ outcome, weights @ ~outcome])
    return float(1 - probit.log_likelihood / (counts @ np.log(counts / counts.sum())))


def predicted_perfectly(design: sparse.csr_array, outcome: Bools) -> Bools:
    """Rows of any dummy that is on for one outcome only. Its coefficient would be infinite."""
    on = (design != 0).astype(float)
    one_signed = np.abs((design.sign()).sum(axis=0)) == on.sum(axis=0)
    certain = np.zeros(len(outcome), bool)
    while True:  # setting rows aside can leave another dummy with one outcome
        ones = on.T @ (outcome & ~certain)
        zeros = on.T @ (~outcome & ~certain)
        decisive = one_signed & ((ones == 0) | (zeros == 0))
        found = (on @ decisive > 0) & ~certain
        if not found.any():
            return certain
        certain |= found


def fit_probit(
    design: sparse.csr_array, outcome: Bools, weights: Floats, start: Floats | None = None
) -> Probit:
    """Maximise the weighted sum of ln Φ(± index), with the sign of each row's outcome."""
    sign = np.where(outcome, 1.0, -1.0)
    coefficients = np.zeros(design.shape[1]) if start is None else start
    for iteration in range(1, _ITERATIONS + 1):
        margin = sign * (design @ coefficients)
        mills = inverse_mills(margin)
        likelihood = float(weights @ log_ndtr(margin))
        try:
            with np.errstate(divide="raise"):
                information = gram(design, weights * mills * (mills + margin))
                bread = inverse(information)
        except (np.linalg.LinAlgError, FloatingPointError):
            break
        gradient = design.T @ (weights * sign * mills)
        step = bread @ gradient
        change = sign * (design @ step)
        # The index must settle: under separation the likelihood does, while the index runs off.
        if np.abs(change).max() < 1e-8:
            return Probit(
                coefficients=coefficients + step,
                scores=sign * mills,
                bread=bread,
                log_likelihood=likelihood,
                iterations=iteration,
            )
        length = 1.0  # halved until the likelihood does not fall
        while weights @ log_ndtr(margin + length * change) < likelihood - 1e-9 and length > 1e-6:
            length /= 2
        coefficients = coefficients + length * step
    raise ConvergenceError(
        "The probit did not converge: some combination of regressors and effects predicts who "
        "trades perfectly. Use fewer of them, or data with more zero flows."
    )
