"""A case's baseline and counterfactual, each of them stable and reached without a jump."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firmsim.equilibrium.baseline import calibrated_industries, world_at
from firmsim.equilibrium.economy.calibration import Economy, calibrate
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.economy.faults import Fault, NoEquilibrium
from firmsim.equilibrium.economy.production import Production
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.sequence import apply_shocks
from firmsim.equilibrium.solver.diagnostics import convergence_row
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.failure import unstable
from firmsim.equilibrium.solver.newton import Effort
from firmsim.equilibrium.solver.path import Path
from firmsim.equilibrium.solver.stability import can_feed_back, instability
from firmsim.industries.sectors import carrying
from firmsim.models.base import Model
from firmsim.world import World


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """What `solve` was asked, or a change to it that is being tried."""

    world: World
    models: tuple[Model, ...]
    shocks: tuple[Shock, ...]
    deficits: str
    production: Production
    demand: StoneGeary
    unstable: str
    part: float = 1.0  # of the shocks, along their path

    def calibrated(self, world: World) -> Economy:
        return calibrate(world, self.models, self.production, self.demand)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenarios:
    solved: Point  # the baseline, in changes from the data
    world: World  # the data at that baseline
    path: Path  # from the baseline, along the shock
    end: Point
    convergence: tuple[dict[str, Any], ...]
    caveats: list[str]


def solve_case(case: Case, effort: Effort) -> Scenarios:
    """Raises a `Faulty` error, which has no remedy yet. Both scenarios share one limit of work."""
    economy = case.calibrated(case.world)
    world = carrying(case.world, case.models, calibrated_industries(economy))
    for shock in case.shocks:  # a wrong label should not have to wait for the baseline
        shock.apply(economy, economy.conditions)
    judge = _Judge(case.unstable, effort, [])
    to_baseline = baseline_path(economy, case.deficits)
    judge.test(to_baseline.origin)
    solved = judge.follow(to_baseline)
    rows = [convergence_row("baseline", solved, effort)]
    is_moved = bool(effort.iterations or economy.notes)
    if is_moved:
        # The data were no equilibrium, so shares are calibrated again at the solved baseline.
        world = world_at(solved, world, case.models)
        economy = replace(case.calibrated(world), closed_before=solved.problem.entry.closed)

    conditions, caveats = apply_shocks(economy, case.shocks)
    path = Path.to(economy, economy.conditions.toward(conditions, case.part), "counterfactual")
    if is_moved and np.any(economy.preferences.subsistence):
        judge.test(path.origin)  # subsistence was calibrated again, which changes demand's slopes
    end = path.origin
    if case.shocks:
        effort.iterations = 0
        effort.steps = 0
        end = judge.follow(path)
        rows.append(convergence_row("counterfactual", end, effort))
    return Scenarios(
        solved=solved,
        world=world,
        path=path,
        end=end,
        convergence=tuple(rows),
        caveats=caveats + judge.caveats,
    )


def baseline_path(economy: Economy, deficits: str) -> Path:
    conditions = economy.conditions
    if deficits == "remove":
        conditions = conditions.without_deficits()
    return Path.to(economy, conditions, "baseline")


@dataclass
class _Judge:
    """It refuses what is unstable or jumps. If that is allowed, the first fault is a caveat."""

    unstable: str
    effort: Effort
    caveats: list[str]

    def test(self, baseline: Point) -> None:
        if not self.caveats and (fault := instability(baseline, self.effort)):
            self._object(unstable("baseline", fault))

    def follow(self, path: Path) -> Point:
        if can_feed_back(path.economy) and not self.caveats:
            try:
                return replace(path, watched=True).solve(self.effort)
            except NoEquilibrium as error:
                self._object(error.fault)
            self.effort.spent = 0.0
        return path.solve(self.effort)

    def _object(self, fault: Fault) -> None:
        if self.unstable == "refuse" or not fault.refusable:
            raise NoEquilibrium(fault) from None
        self.caveats.append(
            f'{fault.text} It is returned because unstable = "allow". Other equilibria may exist, '
            "and this one is no forecast."
        )
