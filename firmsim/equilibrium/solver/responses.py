"""How markets would answer a push with the number of firms held, and which answers grow.

Up to `LARGEST` unknowns a response is a matrix, and all its eigenvalues are found. Beyond that,
Arnoldi's method finds the rightmost one without forming it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.solver.closures import crowding
from firmsim.equilibrium.solver.equations import Entry, Point, evaluate
from firmsim.equilibrium.solver.jacobian import Jacobian
from firmsim.equilibrium.solver.newton import Effort, krylov
from firmsim.equilibrium.solver.preconditioners import ByCountry, preconditioner

LARGEST = 3000
NEUTRAL = 1e-6  # a tiny industry's entry hardly moves its own profit, either way
LEAST_CROWDING = 1e-4
BASIS = 40  # vectors, in Arnoldi's method
FEW_RESTARTS = 4  # of that method, before the test of entry turns to implicit steps
MOST_RESTARTS = 50
DURATION = 3.0  # h, of an implicit step

Response = Callable[[Floats], Floats]  # from pushes [cell, direction] to their effects


class Undecided(Exception):
    """The iterations did not settle, so stability is not known."""


class HeldFirms:
    """An equilibrium's slopes, were no firm to enter or leave."""

    def __init__(self, point: Point, effort: Effort) -> None:
        closed = point.problem.entry.closed
        held = Entry(np.zeros_like(point.mass), point.log_mass, closed)
        self.point = point
        self.economy = point.problem.economy
        self.effort = effort
        self.jacobian = Jacobian(evaluate(replace(point.problem, entry=held), point.unknowns))
        self.entering: Bools = self.economy.free_entry & ~closed
        self.is_small = point.unknowns.size <= LARGEST
        self.matrix = self.jacobian.dense() if self.is_small else None
        self.blocks = None if self.is_small else ByCountry(self.jacobian)

    def profits(self, entry: Floats) -> Floats:
        """d ln(profit / entry cost) for these d ln M, among the open free-entry industries."""
        economy = self.economy
        entrants = np.zeros((*self.entering.shape, entry.shape[1]))
        entrants[self.entering] = entry
        # Start with each firm's sales as they were: what is left is as small as the industry.
        step = np.zeros((*self.point.unknowns.shape, entry.shape[1]))
        economy.split(step).sales[:] = entrants
        step -= self._undone(self.jacobian.apply(step, entrants=entrants))
        per_firm = economy.split(step).sales + economy.share_changes(step)[1] - entrants
        return np.asarray((per_firm - self.jacobian.entry_cost(step))[self.entering])

    def prices(self, pushes: Floats) -> Floats:
        """d ln P for these pushes to the price indices' own equations."""
        residuals = np.zeros((self.point.unknowns.size, pushes.shape[1]))
        residuals[: len(pushes)] = pushes
        step = self._undone(residuals.reshape(*self.point.unknowns.shape, -1))
        return self.economy.split(step).price.reshape(pushes.shape)

    def _undone(self, residuals: Floats) -> Floats:
        """The changes in the unknowns that would cause these residuals."""
        if self.matrix is None:
            return np.stack([self._iterated(each) for each in np.moveaxis(residuals, -1, 0)], -1)
        size = len(self.matrix)
        self.effort.charge(self.point, size / 10 + (size / 210) ** 3)
        targets = residuals.reshape(size, -1)
        if self.economy.trade_stops(self.point.payments):  # a price level is then free
            steps = np.linalg.pinv(self.matrix, rcond=1e-9) @ targets
        else:
            steps = np.linalg.solve(self.matrix, targets)
        return np.asarray(steps, dtype=float).reshape(residuals.shape)

    def _iterated(self, residual: Floats) -> Floats:
        assert self.blocks is not None
        step, solved = krylov(self.jacobian, -residual, self.blocks, 1e-9, self.effort)
        if not solved:
            raise Undecided
        return step


def explosive_entry(held: HeldFirms) -> Floats:
    """[sector, source]: above 0 at the centre of each pattern of entry that would raise profits.

    The motion is d ln M / dt = ln(profit / entry cost), and the figure ranks the patterns.
    """
    size = np.sqrt(held.point.sales[held.entering])
    growth = np.zeros_like(held.point.sales)
    if held.is_small:
        growth[held.entering] = _growing(held.profits(np.eye(len(size))), size, NEUTRAL)
        return growth
    # Small industries put a cluster of roots just below zero. Dividing each one's speed by its own
    # crowding spreads them, and moves no root through zero. The weights make it nearly symmetric.
    own = np.maximum(crowding(held.point)[held.entering], LEAST_CROWDING)[:, None]
    weights = size[:, None] * np.sqrt(own)
    weights = np.maximum(weights / weights.max(), 1e-4)

    def scaled(entry: Floats) -> Floats:
        return np.asarray(weights * held.profits(entry / weights) / own)

    neutral = NEUTRAL / np.sqrt(LEAST_CROWDING)
    try:
        growth[held.entering] = _fastest(scaled, len(size), neutral, FEW_RESTARTS)
    except Undecided:
        if len(size) <= 2 * BASIS:  # every root was sought, and the markets would not solve
            raise
        growth[held.entering] = _fastest_by_implicit_steps(held, own, weights, neutral)
    return growth


def _fastest_by_implicit_steps(
    held: HeldFirms, own: Floats, weights: Floats, neutral: float
) -> Floats:
    """The same, where some roots are far nearer to zero than others.

    A step of the trapezoid rule (Cayley's transform) maps each root λ to (1 + hλ)/(1 − hλ). Those
    that grow are then the ones outside the unit circle, and those near zero are well apart.
    """
    economy = held.economy
    inertia = np.zeros_like(held.point.mass)
    inertia[held.entering] = own[:, 0] / DURATION
    jacobian = Jacobian(held.point, inertia)
    inverse = preconditioner(jacobian)
    response = jacobian.entry_response[..., None]

    def stepped(entry: Floats) -> Floats:
        entrants = np.zeros_like(response)
        entrants[held.entering] = entry / weights
        entrants *= 1 - response
        step = np.zeros((*held.point.unknowns.shape, 1))
        economy.split(step).sales[:] = entrants
        residual = jacobian.apply(step, entrants=entrants)[..., 0]
        correction, solved = krylov(jacobian, residual, inverse, 1e-9, held.effort)
        if not solved:
            raise Undecided
        step += correction[..., None]
        profit = economy.split(step).sales + economy.share_changes(step)[1]
        mass = response * (profit - jacobian.entry_cost(step)) + entrants
        return np.asarray(2 * weights * mass[held.entering] - entry)

    factor, centre = _arnoldi(stepped, len(own), "LM", MOST_RESTARTS, tolerance=1e-4)
    root = ((factor - 1) / (factor + 1)).real / DURATION
    return centre * max(root - neutral, 0.0)


def perverse_prices(held: HeldFirms) -> Floats:
    """[sector, market]: above 0 at the centre of each pattern that falls when it is pushed up."""
    shape = held.point.spending.shape
    count = held.point.spending.size
    if held.is_small:
        return _growing(-held.prices(np.eye(count)), np.ones(count), 0.0).reshape(shape)
    growth = _fastest(lambda pushes: -held.prices(pushes), count, 0.0, MOST_RESTARTS)
    return growth.reshape(shape)


def _growing(matrix: Floats, weights: Floats, neutral: float) -> Floats:
    """Each root above `neutral`, at the cell where its weighted mode is largest."""
    growth = np.zeros(len(matrix))
    if np.linalg.eigvals(matrix).real.max() <= neutral:
        return growth
    roots, modes = np.linalg.eig(matrix)
    grows = roots.real > neutral
    sizes = np.abs(modes[:, grows]) * weights[:, None]
    # Mirror images share a mode equally, and both are at its centre.
    central = sizes >= 0.99 * sizes.max(axis=0)
    return np.asarray((central * roots.real[grows]).max(axis=1, initial=0.0))


def _fastest(response: Response, count: int, neutral: float, restarts: int) -> Floats:
    """`_growing` for the rightmost root alone, from products with the response."""
    if count <= 2 * BASIS:
        return _growing(response(np.eye(count)), np.ones(count), neutral)

    def shifted(pushes: Floats) -> Floats:
        return response(pushes) - neutral * pushes

    # The tolerance is relative to the root, so it settles the sign.
    root, centre = _arnoldi(shifted, count, "LR", restarts, tolerance=0.01)
    return centre * max(root.real, 0.0)


def _arnoldi(
    response: Response, count: int, which: str, restarts: int, tolerance: float
) -> tuple[complex, Floats]:
    """One extreme root, and ones in the cells where its mode is large."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    def multiply(vector: Floats) -> Floats:
        return response(vector.reshape(count, 1))[:, 0]

    try:
        roots, modes = eigs(
            LinearOperator((count, count), matvec=multiply, dtype=float),
            k=1,
            which=which,
            v0=np.random.default_rng(0).standard_normal(count),
            ncv=BASIS,
            maxiter=restarts,
            tol=tolerance,
        )
    except ArpackError:
        raise Undecided from None
    sizes = np.abs(modes[:, 0])
    return complex(roots[0]), (sizes >= 0.5 * sizes.max()).astype(float)
