"""Newton's method with a line search, and the linear algebra of its steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.solver.closures import damped, follows_profits, stepped, would_reopen
from firmsim.equilibrium.solver.equations import EquilibriumProblem, Point, evaluate
from firmsim.equilibrium.solver.jacobian import Jacobian
from firmsim.equilibrium.solver.preconditioners import Preconditioner, preconditioner

TOLERANCE = 1e-11
MOST_ITERATIONS = 14
MOST_SEMISMOOTH_ITERATIONS = 30  # with those at which industries close or open
PATIENCE = 3  # steps, within which the residuals must fall where entry is free
ROUGHEST = 0.2  # the root mean square of the residuals that a closure may leave
LONGEST_STEP = 4.0  # in the log of any price
ALWAYS_DENSE = 200  # unknowns, up to which a dense solve beats GMRES
DENSE_WITH_LINKED_ENTRY = 400  # the same where entry is free and there are inputs
EVER_DENSE = 1300  # unknowns, up to which a dense solve takes over if GMRES stalls
KRYLOV_ITERATIONS = 200


@dataclass
class Effort:
    """Work done so far. It is counted, not timed, so that every machine gives the same verdict."""

    limit: float = 1.0
    spent: float = 0.0
    iterations: int = 0  # of Newton's method
    steps: int = 0  # stretches of the path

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
    """The last point reached. The caller looks at its error.

    Where entry is free, industries close and open on the way.
    """
    point = evaluate(problem, guess)
    has_corners = follows_profits(point)
    entry_is_linked = has_corners and len(point.sales) > 1 and point.costs.input_mix.any()
    is_small = guess.size <= (DENSE_WITH_LINKED_ENTRY if entry_is_linked else ALWAYS_DENSE)
    stepper = _Stepper(effort, tolerance, dense=is_small)
    norms = []
    smooth_steps = 0
    for _ in range(MOST_SEMISMOOTH_ITERATIONS):
        is_solved = point.error <= tolerance and not (has_corners and would_reopen(point).any())
        if is_solved or point.error == np.inf or effort.exhausted:
            break
        effort.iterations += 1
        with np.errstate(all="ignore"):
            jacobian = damped(point) if has_corners else Jacobian(point)
            try:
                step = stepper.step(jacobian)
            except np.linalg.LinAlgError:
                break
            norms.append(float(np.linalg.norm(point.residual)))
            if has_corners:
                better = _search_with_corners(jacobian, step, effort, norms)
            else:
                better = _line_search(point, step, effort)
        if better is None:
            break
        smooth_steps += np.array_equal(better.problem.entry.closed, point.problem.entry.closed)
        point = better
        if smooth_steps == MOST_ITERATIONS:
            break
    return point


def _lengths(point: Point, step: Floats, effort: Effort) -> Iterator[float]:
    """Of the step. One that needs more halvings is better cured by a shorter stretch of path."""
    price, _, wage, budget = point.problem.economy.split(step)
    longest = max(np.abs(part).max() for part in (price, wage, budget))
    for halvings in range(4):
        effort.charge(point, 4)
        yield min(1.0, LONGEST_STEP / longest) / 2**halvings


def _line_search(point: Point, step: Floats, effort: Effort) -> Point | None:
    """The step, halved until it lowers the residuals by enough (Armijo's rule)."""
    norm = np.linalg.norm(point.residual)
    for length in _lengths(point, step, effort):
        trial = evaluate(point.problem, point.unknowns + length * step)
        if np.linalg.norm(trial.residual) < (1 - 0.1 * length) * norm:
            return trial
    return None


def _search_with_corners(
    jacobian: Jacobian, step: Floats, effort: Effort, norms: list[float]
) -> Point | None:
    """The same, but residuals may rise for a few steps, as they must when an industry closes."""
    point = jacobian.point
    for length in _lengths(point, step, effort):
        trial = stepped(jacobian, length * step)
        allowed = (1 - 0.1 * length) * max(norms[-PATIENCE:])
        if (trial.problem.entry.closed != point.problem.entry.closed).any():
            allowed = max(allowed, ROUGHEST * np.sqrt(step.size))
        if np.linalg.norm(trial.residual) < allowed:
            return trial
    return None


@dataclass
class _Stepper:
    """Newton steps: by GMRES, or by a dense solve if that is cheaper or GMRES has stalled."""

    effort: Effort
    tolerance: float
    dense: bool
    inverse: Preconditioner | None = None  # the preconditioner, kept while steps are short
    closed: Bools | None = None  # when it was made

    def step(self, jacobian: Jacobian) -> Floats:
        point = jacobian.point
        size = point.residual.size
        self.effort.charge(point, 6)
        if not self.dense:
            step, solved = self._iterated(jacobian)
            if not solved:
                self.inverse = None
                self.dense = size <= EVER_DENSE
            if not self.dense:
                return step
        self.effort.charge(point, size / 10 + (size / 150) ** 3)
        return _dense_solver(jacobian)(point.residual)

    def _iterated(self, jacobian: Jacobian) -> tuple[Floats, bool]:
        point = jacobian.point
        closed = point.problem.entry.closed
        is_stale = self.closed is None or (closed != self.closed).any() or point.error > 0.05
        if self.inverse is None or is_stale:
            self.inverse = preconditioner(jacobian)
            self.closed = closed
            self.effort.charge(point, self.inverse.passes)
        # Solve loosely far from the answer, and no more tightly than the tolerance needs.
        enough_to_finish = 0.03 * self.tolerance / max(point.error, self.tolerance)
        accuracy = min(1e-2, max(0.1 * point.error, enough_to_finish, 1e-7))
        return krylov(jacobian, point.residual, self.inverse, accuracy, self.effort)


class Linearised:
    """The equations' slopes at one point, for many steps."""

    def __init__(self, point: Point) -> None:
        self.jacobian = Jacobian(point)
        is_small = point.residual.size <= EVER_DENSE
        self.dense = _dense_solver(self.jacobian, reused=True) if is_small else None
        self.inverse = None if is_small else preconditioner(self.jacobian)

    def step(self, residual: Floats) -> Floats:
        """The change in the unknowns that would undo this residual."""
        if self.dense is None:
            assert self.inverse is not None
            step, solved = krylov(self.jacobian, residual, self.inverse, 1e-5, Effort())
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


def krylov(
    jacobian: Jacobian, residual: Floats, inverse: Preconditioner, accuracy: float, effort: Effort
) -> tuple[Floats, bool]:
    """The step that undoes a residual, by GMRES, and whether it reached the accuracy."""
    from scipy.sparse.linalg import LinearOperator, gmres

    point = jacobian.point
    shape = point.residual.shape
    size = point.residual.size

    def precondition(vector: Floats) -> Floats:
        return inverse(vector.reshape(*shape, 1))

    def multiply(vector: Floats) -> Floats:
        effort.charge(point, 1)
        return jacobian.apply(precondition(vector)).ravel()

    most = min(KRYLOV_ITERATIONS, size // 6)  # beyond this a dense solve is cheaper
    operator = LinearOperator((size, size), matvec=multiply, dtype=float)
    solution, failed = gmres(operator, -residual.ravel(), rtol=accuracy, restart=most, maxiter=1)
    return precondition(solution)[..., 0], not failed
