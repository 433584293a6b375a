"""Robust errors: the scores' variance between two inverses of the true Hessian.

The Hessian has two rows for each market, and is never formed. Only its inverse's rows for the form
are needed, and a few rounds of its products with vectors find them: differences of the gradient.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from firmsim.arrays import Floats
from firmsim.errors import ConvergenceError
from firmsim.estimation.ekk.likelihood.form import Form
from firmsim.estimation.ekk.likelihood.function import Evaluation, Likelihood
from firmsim.estimation.ekk.likelihood.ranks import FORM, form_of
from firmsim.estimation.ekk.likelihood.search import Quadratic, Summit, with_ridge

_STEP = 2e-3  # in standard errors
_ROUNDS = 8
_SETTLED = 0.05  # of a direction's length. The variances' error is about its square


@dataclass(frozen=True, eq=False, kw_only=True)
class Sandwich:
    """Covariances of the restriction's free coordinates."""

    summit: Summit
    robust: Floats
    if_true: Floats  # the Hessian's inverse, which is the covariance if the model is true

    def variances(self, name: str) -> tuple[float, float]:
        """One of the search's variables' robust variance, and that if the model is true."""
        restriction = self.summit.restriction
        centre = restriction.coordinates(form_of(self.summit.point))
        here = restriction.form(centre).values()[name]
        moves = 1e-7 * np.eye(len(centre))
        moved = [restriction.form(centre + move).values()[name] for move in moves]
        slopes = (np.array(moved) - here) / 1e-7
        return float(slopes @ self.robust @ slopes), float(slopes @ self.if_true @ slopes)

    def inflation(self, name: str) -> float:
        """What a likelihood ratio on that variable is divided by, to be χ² under any model."""
        robust, if_true = self.variances(name)
        return robust / if_true

    def draws(self, count: int, rng: np.random.Generator) -> list[Form]:
        """The estimates that a normal gradient with the robust variance would give.

        They are drawn in the form's coordinates, so they bend along the ridge and stop at bounds.
        """
        summit = self.summit
        form = form_of(summit.point)
        slopes = summit.restriction.slopes(summit.restriction.coordinates(form))
        normals = rng.standard_normal((count, len(self.robust)))
        errors = normals @ linalg.cholesky(self.robust) @ slopes.T
        return [
            summit.restriction.nearest(form + error, summit.near.root, form) for error in errors
        ]


def free_directions(summit: Summit) -> Floats:
    """[point's coordinate, free]: the restriction's free coordinates, then the markets'."""
    restriction = summit.restriction
    slopes = restriction.slopes(restriction.coordinates(form_of(summit.point)))
    return np.asarray(linalg.block_diag(slopes, np.eye(len(summit.point) - FORM)))


def sandwich(
    likelihood: Likelihood, summit: Summit, score_variance: Floats, *, only: str | None = None
) -> Sandwich:
    """`only` names the one free coordinate whose variances must be right, which is quicker."""
    restriction = summit.restriction
    free = len(restriction.free)
    directions = free_directions(summit)
    centre = np.append(restriction.coordinates(form_of(summit.point)), summit.point[FORM:])
    gradient = directions.T @ summit.near.at.gradient
    # In whitened coordinates the scores' variance is the identity, and the Hessian is near it.
    root = _cholesky(directions.T @ score_variance @ directions)
    unwhiten = linalg.solve_triangular(root, np.eye(len(root)))

    probes: list[Evaluation] = []

    def information_times(whitened: Floats) -> Floats:
        move = _STEP * unwhiten @ whitened
        step = _STEP
        if "curvature" in restriction.free and move[restriction.free.index("curvature")] < 0:
            move = -move  # no curvature lies below zero
            step = -step
        moved = centre + move
        point = np.append(restriction.form(moved[:free]), moved[free:])
        probes.append(likelihood(point, summit.mesh))
        there = probes[-1].gradient
        along = np.append(restriction.slopes(moved[:free]).T @ there[:FORM], there[FORM:])
        return np.asarray(unwhiten.T @ (gradient - along) / step)

    wanted, to_coordinates = linalg.qr(unwhiten[:free].T, mode="economic")
    basis = products = np.zeros((len(root), 0))
    needed = np.eye(free)
    if only is not None:
        needed = to_coordinates[:, [restriction.free.index(only)]]
        needed = needed / np.linalg.norm(needed)
    new = wanted @ needed
    for _ in range(_ROUNDS):
        basis = np.column_stack([basis, new])
        products = np.column_stack([products, *map(information_times, new.T)])
        projected = basis.T @ products
        factor = _cholesky((projected + projected.T) / 2)
        weights = linalg.cho_solve((factor, False), basis.T @ wanted)
        residual = wanted - products @ weights
        residual -= basis @ (basis.T @ residual)
        vectors, lengths, _ = linalg.svd(residual @ needed, full_matrices=False)
        new = vectors[:, lengths > _SETTLED]
        if not new.size:
            break
    solved = (basis @ weights + residual) @ to_coordinates
    if_true = solved.T @ wanted @ to_coordinates
    return Sandwich(
        summit=replace(summit, near=_informed(summit.near.at, score_variance, probes)),
        robust=solved.T @ solved,
        if_true=(if_true + if_true.T) / 2,
    )


def _informed(at: Evaluation, score_variance: Floats, probes: list[Evaluation]) -> Quadratic:
    """BFGS from all the probes at once, so that the profiles begin with the true curvature."""
    steps = np.column_stack([probe.point - at.point for probe in probes])
    falls = np.column_stack([at.gradient - probe.gradient for probe in probes])
    measured = (steps.T @ falls + falls.T @ steps) / 2
    information = with_ridge(score_variance)
    # Where a false value is held, the likelihood need not be concave in the form's coordinates.
    if linalg.eigvalsh(measured).min() > 0.01 * _STEP**2:
        expected = information @ steps
        information = information - expected @ np.linalg.solve(steps.T @ expected, expected.T)
        information = with_ridge(information + falls @ np.linalg.solve(measured, falls.T))
    return Quadratic(at, information)


def _cholesky(matrix: Floats) -> Floats:
    try:
        return np.asarray(linalg.cholesky(matrix))
    except linalg.LinAlgError:
        raise ConvergenceError(
            "The likelihood does not fall in every direction from the estimate, so these data do "
            "not identify every parameter. Hold lambda or another one fixed, or give more firms."
        ) from None
