"""Where the drawn firms clear each scenario's markets, and how far chance could move that.

The continuum gives Newton's method its start and its slopes. The draws decide where it stops.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.solver.drawn import matching
from firmsim.equilibrium.solver.equations import Point, evaluate
from firmsim.equilibrium.solver.failure import market_name
from firmsim.equilibrium.solver.newton import Linearised
from firmsim.errors import ConvergenceError
from firmsim.firms.fixed.base import BATCHES, FixedDraws

TOLERANCE = 1e-10
MOST_PASSES = 25
ROUGHEST = 1.0  # the largest last step that is accepted, in standard errors
SMALL = 1e-3  # the part of a batch's deviation that the delta method applies

Draws = Mapping[int, FixedDraws]  # by the position of the sector
Measure = Callable[[Point], Floats]  # all that results are made from, as one array


class DrawnRoot(NamedTuple):
    """Where the drawn firms clear one scenario's markets."""

    point: Point
    state: Floats  # its measure
    noise: Floats  # [batch, ...]: how far each batch alone would move the state
    remaining: Floats  # how far the step that was not taken would
    passes: int


class _Pass(NamedTuple):
    point: Point  # with the sectors answering as all their drawn firms do
    sums: Mapping[int, Floats]  # by sector, [batch, ...]
    step: Floats
    distance: float  # the step, in standard errors
    number: int


@dataclass
class _Search:
    """One scenario's passes over the draws."""

    draws: Draws
    guess: Point
    slopes: Linearised
    std_error: Floats | None = None  # of the unknowns
    best: _Pass | None = None

    def _answering(self, point: Point, sums: Mapping[int, Floats]) -> Point:
        answers = {k: self.draws[k].answer(point.barriers[k], own) for k, own in sums.items()}
        return matching(point, answers)

    def observe(self, sums: Mapping[int, Floats], number: int) -> None:
        """Take in the sums at the guess, and guess again."""
        point = self._answering(self.guess, {k: own.mean(axis=0) for k, own in sums.items()})
        step = self.slopes.step(point.residual)
        if self.std_error is None:
            moves = [move for _, move in self._batch_moves(point, sums)]
            self.std_error = np.std(moves, axis=0) / SMALL / np.sqrt(BATCHES - 1)
        in_errors = abs(step) / (self.std_error + 1e-3 * self.std_error.max() + TOLERANCE)
        distance = 0.0 if point.error < TOLERANCE else np.nan_to_num(in_errors.max(), nan=np.inf)
        improved = self.best is None or distance < self.best.distance
        if improved:
            self.best = _Pass(point, sums, step, float(distance), number)
        # A whole good that changes hands can send full steps back and forth.
        self.guess = evaluate(point.problem, point.unknowns + step * (1 if improved else 0.5))

    @property
    def distance(self) -> float:
        return np.inf if self.best is None else self.best.distance

    def _batch_moves(self, point: Point, sums: Mapping[int, Floats]) -> list[tuple[Point, Floats]]:
        """For each batch: the point with a little of its deviation, and the step that answers."""
        means = {k: own.mean(axis=0) for k, own in sums.items()}
        moves = []
        for batch in range(BATCHES):
            nudged = {k: mean + SMALL * (sums[k][batch] - mean) for k, mean in means.items()}
            moved = self._answering(point, nudged)
            moves.append((moved, self.slopes.step(moved.residual - point.residual)))
        return moves

    def root(self, measure: Measure) -> DrawnRoot:
        """The delta method: a batch moves the state directly, and through prices that answer it."""
        assert self.best is not None
        point = self.best.point
        state = measure(point)

        def slope(start: Point, step: Floats) -> Floats:
            return (measure(evaluate(start.problem, start.unknowns + step)) - state) / SMALL

        return DrawnRoot(
            point=point,
            state=state,
            noise=np.array([slope(*move) for move in self._batch_moves(point, self.best.sums)]),
            remaining=slope(point, SMALL * self.best.step),
            passes=self.best.number,
        )


def on_draws(starts: Mapping[str, Point], draws: Draws, measure: Measure) -> dict[str, DrawnRoot]:
    """Every scenario's equilibrium on the same firms. One pass over the draws serves them all."""
    searches = {name: _Search(draws, start, Linearised(start)) for name, start in starts.items()}
    settled = max(firms.settled for firms in draws.values())
    waiting = list(searches.values())
    for number in range(1, MOST_PASSES + 1):
        sums = {
            k: firms.sums([search.guess.barriers[k] for search in waiting])
            for k, firms in draws.items()
        }
        for s, search in enumerate(waiting):
            search.observe({k: own[:, s] for k, own in sums.items()}, number)
        waiting = [search for search in waiting if search.distance > settled]
        if not waiting:
            break
    for name, search in searches.items():
        if search.distance > ROUGHEST:
            raise _not_cleared(name, search)
    return {name: search.root(measure) for name, search in searches.items()}


def _not_cleared(scenario: str, search: _Search) -> ConvergenceError:
    assert search.best is not None
    point = search.best.point
    errors = np.nan_to_num(abs(point.residual), nan=np.inf)
    row, country = np.unravel_index(errors.argmax(), errors.shape)
    worst = market_name(point.problem.economy, int(row), int(country))
    return ConvergenceError(
        f"The drawn firms do not clear the markets of the {scenario}. The worst is {worst}. "
        "Raise draws."
    )
