"""Newton's method with a line search, and the linear algebra of its steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.solver.equations import EquilibriumProblem, Point, evaluate
from firmsim.equilibrium.solver.jacobian import Jacobian

TOLERANCE = 1e-11
MOST_ITERATIONS = 14
LONGEST_STEP = 4.0  # in the log of any price
ALWAYS_DENSE = 200  # unknowns, up to which a dense solve beats GMRES
EVER_DENSE = 1300  # unknowns, up to which a dense solve takes over if GMRES stalls
KRYLOV_ITERATIONS = 200


@dataclass
class Effort:
    """Work done so far. It is counted, not timed, so that every machine gives the same verdict."""

    limit: float = 1.0
    spent: float = 0.0
    iterations: int = 0  # of Newton's method
    steps: int = 0  # stretches of the path
    corners: int = 0  # stretches on which firms had to enter and leave by rounds

    @property
    def exhausted(self) -> bool:
        return self.spent > self.limit

    def charge(self, point: Point, passes: float) -> None:
        """Count passes over the equations. A limit of 1 is about half a minute of one core.

        That holds up to some 30 countries by 40 sectors. A larger model is allowed as many passes.
        """
        sectors, countries = point.sales.shape
        cost = 30_000 + min(sectors * countries * (sectors + countries), 90_000)
        self.spent += passes * cost / 6e9


def newton(
    problem: EquilibriumProblem, guess: Floats, effort: Effort, tolerance: float = TOLERANCE
) -> Point:
    """The best point reached. The caller looks at its error."""
    point = evaluate(problem, guess)
    stepper = _Stepper(effort, tolerance, dense=guess.size <= ALWAYS_DENSE)
    for _ in range(MOST_ITERATIONS):
        if not tolerance < point.error < np.inf or effort.exhausted:
            break
        effort.iterations += 1
        with np.errstate(all="ignore"):
            try:
                step = stepper.step(point)
            except np.linalg.LinAlgError:
                break
            better = _line_search(point, step, effort)
        if better is None:
            break
        point = better
    return point


def _line_search(point: Point, step: Floats, effort: Effort) -> Point | None:
    """The step, halved until it lowers the residuals by enough (Armijo's rule)."""
    price, _, wage, budget = point.problem.economy.split(step)
    longest = max(np.abs(part).max() for part in (price, wage, budget))
    length = min(1.0, LONGEST_STEP / longest)
    norm = np.linalg.norm(point.residual)
    # A step that needs more halvings than this is better cured by a shorter stretch of the path.
    for _ in range(4):
        effort.charge(point, 4)
        trial = evaluate(point.problem, point.unknowns + length * step)
        if np.linalg.norm(trial.residual) < (1 - 0.1 * length) * norm:
            return trial
        length /= 2
    return None


@dataclass
class _Stepper:
    """Newton steps: by GMRES, or by a dense solve if that is cheaper or GMRES has stalled."""

    effort: Effort
    tolerance: float
    dense: bool
    inverse: Floats | None = None  # the preconditioner, kept while steps are short

    def step(self, point: Point) -> Floats:
        jacobian = Jacobian(point)
        size = point.residual.size
        self.effort.charge(point, 6)
        if not self.dense:
            if self.inverse is None or point.error > 0.05:
                self.inverse = _invert_blocks(jacobian)
                self.effort.charge(point, 0.6 * len(point.residual))
            # Solve loosely far from the answer, and no more tightly than the tolerance needs.
            enough_to_finish = 0.03 * self.tolerance / point.error
            accuracy = min(1e-2, max(0.1 * point.error, enough_to_finish, 1e-7))
            step, solved = _krylov(jacobian, point.residual, self.inverse, accuracy, self.effort)
            if not solved:
                self.inverse = None
                self.dense = size <= EVER_DENSE
            if not self.dense:
                return step
        self.effort.charge(point, size / 10 + (size / 150) ** 3)
        return _dense_solver(jacobian)(point.residual)


class Linearised:
    """The equations' slopes at one point, for many steps."""

    def __init__(self, point: Point) -> None:
        self.jacobian = Jacobian(point)
        is_small = point.residual.size <= EVER_DENSE
        self.dense = _dense_solver(self.jacobian, reused=True) if is_small else None
        self.inverse = None if is_small else _invert_blocks(self.jacobian)

    def step(self, residual: Floats) -> Floats:
        """The change in the unknowns that would undo this residual."""
        if self.dense is None:
            assert self.inverse is not None
            step, solved = _krylov(self.jacobian, residual, self.inverse, 1e-5, Effort())
            if solved:
                return step
            self.dense = _dense_solver(self.jacobian, reused=True)
        return self.dense(residual)


def _dense_solver(jacobian: Jacobian, *, reused: bool = False) -> Callable[[Floats], Floats]:
    """From a residual to the step that undoes it."""
    point = jacobian.point
    matrix = jacobian.dense()
    inverse = None
    if point.problem.economy.trade_stops(point.payments):
        # A country that has stopped trading leaves its own price level free.
        inverse = np.linalg.pinv(matrix, rcond=1e-9)
    elif reused:
        inverse = np.linalg.inv(matrix)

    def step(residual: Floats) -> Floats:
        target = -residual.ravel()
        solution = np.linalg.solve(matrix, target) if inverse is None else inverse @ target
        return np.asarray(solution, dtype=float).reshape(residual.shape)

    return step


def _invert_blocks(jacobian: Jacobian) -> Floats:
    blocks = jacobian.country_blocks()
    # Free entry can leave an industry's sales all but absent from its own country's equations.
    return np.linalg.inv(blocks + 1e-6 * np.eye(blocks.shape[1])).astype(float, copy=False)


def _krylov(
    jacobian: Jacobian, residual: Floats, inverse: Floats, accuracy: float, effort: Effort
) -> tuple[Floats, bool]:
    """GMRES, preconditioned on the right by each country's own block."""
    from scipy.sparse.linalg import LinearOperator, gmres

    point = jacobian.point
    shape = point.residual.shape
    size = point.residual.size

    def precondition(vector: Floats) -> Floats:
        return (inverse @ vector.reshape(shape).T[..., None]).swapaxes(0, 1)

    def multiply(vector: Floats) -> Floats:
        effort.charge(point, 1)
        return jacobian.apply(precondition(vector)).ravel()

    most = min(KRYLOV_ITERATIONS, size // 6)  # beyond this a dense solve is cheaper
    operator = LinearOperator((size, size), matvec=multiply, dtype=float)
    solution, failed = gmres(operator, -residual.ravel(), rtol=accuracy, restart=most, maxiter=1)
    return precondition(solution)[..., 0], not failed
