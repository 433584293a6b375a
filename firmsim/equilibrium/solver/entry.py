"""Across a jump in the path of equilibria, by letting firms enter and leave as profits dictate."""

from dataclasses import replace

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.solver.closures import SLACK, would_reopen
from firmsim.equilibrium.solver.equations import Entry, EquilibriumProblem, Point
from firmsim.equilibrium.solver.newton import TOLERANCE, Effort, newton

REMNANT = 1e-6  # the share of its firms below which an industry that makes losses is closed
ROUGH = 1e-6  # the tolerance of a round that is only a step on the way
NEARLY_EVEN = 1e-5  # the profit gap below which the exact conditions are tried
MOST_ROUNDS = 120
SHORTEST_ROUND = 1e-2
LONGEST_ROUND = 1e9


def is_equilibrium(point: Point) -> bool:
    """Every equation holds, and no closed industry would make a profit."""
    return point.error <= TOLERANCE and not would_reopen(point).any()


def settle(problem: EquilibriumProblem, start: Point, effort: Effort) -> Point | None:
    """Find which industries close by letting firms enter and leave, from `start`.

    Each round is an implicit step of d ln M / dt = ln(profit / entry cost), with all other
    markets clearing. Rounds lengthen until entry is as good as free. Unlike Newton's method on
    the corner itself, this passes a fold in the path, and heads for a stable equilibrium.
    """
    point = start
    duration = 1.0
    lengthen = 4.0
    for _ in range(MOST_ROUNDS):
        if effort.exhausted or duration < SHORTEST_ROUND:
            return None
        trial = _round(problem, point, duration, effort)
        if trial.error > ROUGH:
            duration /= 4
            lengthen = 2.0
            continue
        point = trial
        open_gaps = point.profit_gap[~point.problem.entry.closed]
        if np.abs(open_gaps).max(initial=0) < NEARLY_EVEN:
            closed = _closed(point)
            exact = replace(problem, entry=Entry.settled(problem.economy, closed))
            final = newton(exact, _restated(point, closed, _masses(point)), effort)
            if is_equilibrium(final):
                return final
        duration = min(duration * lengthen, LONGEST_ROUND)
    return None


def _round(problem: EquilibriumProblem, point: Point, duration: float, effort: Effort) -> Point:
    """ln M′ = ln M + duration × the profit gap at M′, which is a partial response of entry."""
    closed = _closed(point)
    anchor = _masses(point)
    moving = problem.economy.free_entry & ~closed
    entry = Entry(
        response=moving * duration / (1 + duration),
        anchor=np.where(moving, anchor, 0.0),
        closed=closed,
    )
    return newton(replace(problem, entry=entry), _restated(point, closed, anchor), effort, ROUGH)


def _closed(point: Point) -> Bools:
    """Industries that make losses and have all but gone, both as firms and from every market."""
    gone = (point.mass < REMNANT) & (point.shares.max(axis=1) < REMNANT)
    losing = point.profit_gap < np.where(point.problem.entry.closed, SLACK, -SLACK)
    return np.asarray(point.problem.economy.free_entry & gone & losing)


def _masses(point: Point) -> Floats:
    """Log masses to move on from: an industry that reopens starts from a remnant."""
    return np.where(point.problem.entry.closed, np.log(REMNANT), np.maximum(point.log_mass, -60))


def _restated(point: Point, closed: Bools, log_mass: Floats) -> Floats:
    """The same point with other masses: the sales unknown is per firm where there are none."""
    unknowns = point.unknowns.copy()
    sales = point.problem.economy.split(unknowns).sales  # a view
    sales += np.where(closed, 0.0, log_mass) - point.log_mass
    return unknowns
