"""`sensitivity`: how far welfare and trade move with the parameters."""

import os
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from firmsim.arguments import require_number
from firmsim.equilibrium.economy.labels import Labels
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.shocks.base import Shock
from firmsim.errors import ConvergenceError, InputError
from firmsim.messages import listed, warned
from firmsim.models.base import Model
from firmsim.policy import points as designs
from firmsim.policy import trials
from firmsim.policy.experiment import Experiment
from firmsim.policy.outcomes import WORLD, percent_text
from firmsim.policy.parameters import Parameters, Values
from firmsim.policy.points import Design
from firmsim.policy.study import Findings, Study
from firmsim.policy.target import Target
from firmsim.policy.trials import INVALID, NOT_CONVERGED, SOLVED, Trial
from firmsim.results import Result
from firmsim.runtime.display import progress
from firmsim.runtime.parallel import ordered_map, thread_count
from firmsim.world import World

_RESIZED = "The last shock is sized anew at each point, to hit the target."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Study):
    """The tables `sensitivity`, `sensitivity_flows`, `sensitivity_points` and
    `sensitivity_outcomes`, and the central `equilibrium`."""

    equilibrium: Equilibrium

    @property
    def counts(self) -> dict[str, int]:
        """How many points are solved, invalid and not converged."""
        found = Counter(self.sensitivity_points["status"])
        return {status: found[status] for status in (SOLVED, INVALID, NOT_CONVERGED)}


def sensitivity(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock],
    grid: Mapping[str, Any] | None = None,
    points: pd.DataFrame | Sequence[Values] | None = None,
    estimate: Result | str | os.PathLike[str] | None = None,
    sector: Labels = None,
    level: float | None = None,
    target: Target | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    **options: Any,
) -> Sensitivity:
    """Solve `shocks` at many parameter values, and give intervals for welfare and trade.

    Args:
        grid: Lists of values by parameter, of which every combination is solved.
        points: In place of `grid`, a table with a row for each point.
        estimate: In place of `grid`, an estimate with bootstrap draws, or its saved folder.
        sector: The sectors in which a model's keys vary; by default all that have them.
        level: The share of points in an interval: 0.95 for an estimate, and otherwise all.
        target: If given, the last shock is sized to hit it at each point.
        threads, scheduler: Where to run. They change no result.
        options: The other keywords of `solve`.
    """
    started = time.perf_counter()
    thread_count(threads)
    parameters = Parameters.of(Experiment.of(world, model, shocks, target, options), sector)
    design = _design(parameters, grid, points, estimate)
    level = _level(design.level if level is None else level)
    parameters.by_sector(design.points[0])  # a wrong name is an error, not an invalid point
    central, caveats = parameters.at(design.centre).run()
    tried = _try_all(parameters, design, threads, scheduler)
    tables = trials.tables(design.points, tried, central, world, level, target is not None)
    doubts = _doubts(tried, caveats, level)
    warned([*caveats, *doubts])
    moved = {name: parameters.reach(name) for name in design.names}
    findings = Findings(
        name="sensitivity",
        tables=tables,
        settings={"source": design.source, "level": level, "points": len(tried), "sectors": moved}
        | ({"target": target.to_dict()} if target else {}),
        text=_text(tables["sensitivity"], tried, design, level, moved, world),
        notes=(*design.notes, *doubts, *[_RESIZED] * (target is not None)),
        checksums=design.checksums,
        seconds=time.perf_counter() - started,
    )
    return Sensitivity(equilibrium=central, _basis=central, _findings=(findings,))


def _design(parameters: Parameters, grid: Any, points: Any, estimate: Any) -> Design:
    if sum(source is not None for source in (grid, points, estimate)) != 1:
        raise InputError(
            "A sensitivity run needs values. Give exactly one of: grid, points, estimate."
        )
    if estimate is not None:
        return designs.from_estimate(estimate, parameters)
    return designs.from_list(points) if grid is None else designs.from_grid(grid)


def _level(level: float) -> float:
    require_number("level", level, above=0)
    if level > 1:
        raise InputError(f"level is {level:g}. Give a share of at most 1, such as 0.95.")
    return float(level)


def _try_all(
    parameters: Parameters, design: Design, threads: int | None, scheduler: Any
) -> list[Trial]:
    task, tried = partial(trials.attempt, parameters), []
    results = ordered_map(task, design.points, threads=threads, scheduler=scheduler)
    with progress("Solving each point", len(design.points)) as advance, closing(results):
        for trial in results:
            tried.append(trial)
            advance(1)
    if not any(trial.status == SOLVED for trial in tried):
        error = InputError if all(trial.status == INVALID for trial in tried) else ConvergenceError
        raise error(f"No point was solved ({_counted(tried)}). The first: {tried[0].message}")
    return tried


def _counted(tried: list[Trial]) -> str:
    found = Counter(trial.status for trial in tried)
    return ", ".join(f"{found[status]:,} {status}" for status in (SOLVED, INVALID, NOT_CONVERGED))


def _doubts(tried: list[Trial], said: list[str], level: float) -> list[str]:
    doubts, solved = [], sum(trial.status == SOLVED for trial in tried)
    fates = {
        INVALID: "are invalid, and left out of the intervals",
        NOT_CONVERGED: "did not converge, and are left out of the intervals",
        SOLVED: "are in the intervals with a caveat",
    }
    news = {n: t for n, t in enumerate(tried, start=1) if t.message not in ("", " ".join(said))}
    for status, fate in fates.items():
        if numbers := [n for n, trial in news.items() if trial.status == status]:
            share, first = f"{len(numbers):,} of {len(tried):,} points", numbers[0]
            doubts.append(f"{share} {fate}. Point {first}: {news[first].message}")
    if level < 1 and (solved + 1) * (1 - level) / 2 < 1 - 1e-9:
        doubts.append(
            f"With {solved} points, less than one is expected beyond each end of a "
            f"{100 * level:g}% interval, so it is too narrow. Use more, or a lower level."
        )
    return doubts


def _text(
    table: pd.DataFrame,
    tried: list[Trial],
    design: Design,
    level: float,
    moved: Mapping[str, list[str]],
    world: World,
) -> str:
    several = len(world.sectors) > 1
    names = [
        f"{name} (in {listed(sectors, 3)})" if several and "." not in name else name
        for name, sectors in moved.items()
        if len({point[name] for point in design.points}) > 1
    ]
    span = "their range" if level == 1 else f"their middle {100 * level:g}%"
    what = "bootstrap draws" if design.source == "estimate" else "points"
    by_outcome = table.set_index(["outcome", "country"])[["central", "lower", "median", "upper"]]
    return (
        f"Sensitivity to {listed(names) or 'nothing'}\n"
        f"{len(tried):,} {what}: {_counted(tried)}. Lower to upper is {span}.\n"
        + percent_text(by_outcome.loc["welfare"], by_outcome.loc["exports", WORLD].tolist())
    )
