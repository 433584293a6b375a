"""Continuation: follow the equilibrium from a known point as the shock grows."""

from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.faults import Cause
from firmsim.equilibrium.solver.entry import is_equilibrium, settle
from firmsim.equilibrium.solver.equations import Entry, EquilibriumProblem, Point, evaluate
from firmsim.equilibrium.solver.failure import (
    failure,
    left_to_spend,
    lost_on_the_way,
    require_financeable,
)
from firmsim.equilibrium.solver.jumps import fold, jump
from firmsim.equilibrium.solver.newton import Effort, newton
from firmsim.equilibrium.solver.stability import instability

SHORTEST_STRETCH = 1e-5
SETTLE_BELOW = 0.02  # a stretch this short that still fails may have a jump in it
UNSTABLE_WITHIN = 0.02  # how closely the place where stability is lost is found
JUMP_WITHIN = 1e-4  # and that of a jump
PROBE = 1e-3  # the stretch that gives the first slope
WALRAS_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Path:
    """From the calibration's conditions to `end`, while the data's own imbalance is taken away."""

    economy: Economy
    end: Conditions
    goal: str  # for messages: "baseline", "counterfactual", ...
    imbalance: Floats  # the residuals of the data themselves
    origin: Point
    # If given, firms do not follow profits on the way: they move in a straight line to this mass.
    final_mass: Floats | None = None
    watched: bool = False  # whether every stretch must be stable, and continue the last

    @classmethod
    def to(cls, economy: Economy, end: Conditions, goal: str) -> "Path":
        require_financeable(economy, end, goal)
        problem = EquilibriumProblem(economy, economy.conditions, Entry.settled(economy))
        origin = evaluate(problem, np.zeros(economy.active.shape))
        return cls(economy=economy, end=end, goal=goal, imbalance=origin.residual, origin=origin)

    def at(self, progress: float, entry: Entry) -> EquilibriumProblem:
        """The equations part of the way along: `progress` runs from 0 to 1."""
        conditions = self.economy.conditions.toward(self.end, progress)
        if self.final_mass is not None and 0 < progress < 1:
            anchor = np.log1p(progress * (self.final_mass - 1))
            entry = Entry(np.zeros_like(anchor), anchor, self.origin.problem.entry.closed)
        return EquilibriumProblem(self.economy, conditions, entry, (1 - progress) * self.imbalance)

    def solve(self, effort: Effort) -> Point:
        """The equilibrium at the end, checked against Walras' law."""
        point = self.follow(self.origin, 0.0, 1.0, effort)
        if np.abs(point.walras).max() > WALRAS_TOLERANCE:
            raise failure(self.goal, 1.0, point, point, effort)
        return point

    def follow(self, point: Point, start: float, stop: float, effort: Effort) -> Point:
        """The equilibrium at `stop`, from the one at `start`."""
        stretch = stop - start
        slope: Floats | float = 0.0
        mass_slope: Floats | float = 0.0
        wall = stop  # the nearest place that was found unstable
        while start < stop:
            target = min(start + stretch, wall if wall > start else stop)
            stretch = target - start
            problem = self.at(target, point.problem.entry)
            trial = newton(problem, point.unknowns + slope * stretch, effort)
            if not is_equilibrium(trial):
                trial = self._across_jump(problem, point, stretch, effort) or trial
            if not is_equilibrium(trial):
                stretch /= 2
                bankrupt = stretch < 0.01 and left_to_spend(point).min() < 0.005
                if bankrupt or stretch < SHORTEST_STRETCH or effort.exhausted:
                    error = failure(self.goal, start, point, trial, effort)
                    if self.watched and error.fault.cause is Cause.ENTRY and not effort.exhausted:
                        error = lost_on_the_way(
                            self.goal, start, fold(point, mass_slope), jumps=True
                        )
                    raise error
                continue
            if self.watched:
                if point is self.origin and not np.any(mass_slope) and jump(point, trial, 0.0):
                    slope, mass_slope = self._tangent(effort)
                leap = jump(point, trial, mass_slope * stretch)
                untested = effort.spent
                if fault := leap or instability(trial, effort):
                    if stretch < (JUMP_WITHIN if leap else UNSTABLE_WITHIN):
                        raise lost_on_the_way(self.goal, start, fault, jumps=leap is not None)
                    wall = wall if leap else target
                    stretch /= 2
                    continue
                # A sound path is not to run out of work because it is being tested.
                effort.limit += effort.spent - untested
            slope = _slope(point, trial) / stretch
            mass_slope = (trial.mass - point.mass) / stretch
            point = trial
            start = target
            stretch *= 2
            effort.steps += 1
        return point

    def _tangent(self, effort: Effort) -> tuple[Floats | float, Floats | float]:
        """Where the unknowns and the firms are heading as the path starts."""
        origin = self.origin
        near = newton(self.at(PROBE, origin.problem.entry), origin.unknowns, effort, 1e-8)
        if near.error > 1e-8:
            return 0.0, 0.0
        return _slope(origin, near) / PROBE, (near.mass - origin.mass) / PROBE

    def _across_jump(
        self, problem: EquilibriumProblem, point: Point, stretch: float, effort: Effort
    ) -> Point | None:
        free = self.economy.free_entry.any() and self.final_mass is None
        if stretch > SETTLE_BELOW or self.watched or not free:
            return None
        return settle(problem, point, effort)


def _slope(before: Point, after: Point) -> Floats:
    """The change in the unknowns, as a guide to the next stretch."""
    change = after.unknowns - before.unknowns
    # The sales of an industry that has closed or opened are in other units.
    switched = after.problem.entry.closed != before.problem.entry.closed
    return np.zeros_like(change) if switched.any() else change
