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

from firmsim.arguments import require_share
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
from firmsim.runtime.parallel import ordered_map
from firmsim.runtime.tasks import thread_count
from firmsim.world import World

_RESIZED = "The last shock is sized anew at each point, to hit the target."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Study):
    """What `sensitivity` returns. It also has the tables of its `equilibrium`.

    Attributes
    ----------
    equilibrium
        The central one: of the model as given, or at an estimate's values.
    """

    equilibrium: Equilibrium

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The central value, interval and median of each country's outcomes."""
        return self._table("sensitivity")

    @property
    def sensitivity_flows(self) -> pd.DataFrame:
        """The same for each flow that is not zero, over its baseline."""
        return self._table("sensitivity_flows")

    @property
    def sensitivity_points(self) -> pd.DataFrame:
        """Each point's parameters, and whether it was solved."""
        return self._table("sensitivity_points")

    @property
    def sensitivity_outcomes(self) -> pd.DataFrame:
        """Each country's outcomes at each solved point."""
        return self._table("sensitivity_outcomes")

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

    The interval runs from the (1 − level)/2 to the (1 + level)/2 quantile over the solved points.
    Points that are invalid or do not converge are counted and left out. Give exactly one of
    `grid`, `points` and `estimate`.

    Parameters
    ----------
    world
        The data, from `read_world` or `load_dataset`.
    model
        One market structure for every sector, or a mapping from sector to one.
    shocks
        One shock or several, as for `solve`. They keep their size at every point. So a cost that
        was inferred from a gravity coefficient, as exp(−β/θ), needs a `solve` for each θ instead.
    grid
        Lists of values by parameter, of which every combination is solved. A parameter is any key
        of the model but `kind`, with one value for all the chosen sectors that have it, or
        "sectors.NAME.KEY", which overrides that in one sector. θ stays as σ moves, unless
        "theta_tilde" gives it as a multiple of σ − 1. Likewise "sd_tilde" is a lognormal's `sd`
        times σ − 1, as an EKK estimate gives it. "production.top", "production.inputs",
        "production.factors", "demand.subsistence" and "demand.saving" vary in every sector and
        country.
    points
        For values that move together: a table with a column for each parameter and a row for each
        point, or a list of mappings.
    estimate
        An estimate with bootstrap draws, or its saved folder. Each draw is a point, and the
        estimate's values replace the model's.
    sector
        The sectors in which a model's keys vary. By default all that have them.
    level
        The share of solved points in an interval. By default 0.95 for an estimate, otherwise 1,
        which gives the least and the greatest.
    target
        If given, the last shock is sized to hit it at each point.
    threads
        How many points are solved at once. By default every core. It changes no result.
    scheduler
        A dask client, a scheduler's address, or "local". It changes no result.
    **options
        The other keywords of `solve`, such as `deficits`, `production`, `demand` and `unstable`.

    Returns
    -------
    Sensitivity
        The tables `sensitivity`, `sensitivity_flows`, `sensitivity_points` and
        `sensitivity_outcomes`, the `counts` of points, and the central `equilibrium`.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> grid = {"theta": [4, 6, 8]}
    >>> result = fs.sensitivity(world, fs.EK(theta=6), shocks=fs.Iceberg(0.9), grid=grid)
    >>> result.counts
    {'solved': 3, 'invalid': 0, 'not converged': 0}
    >>> welfare = result.sensitivity.set_index(["country", "outcome"]).loc["Fir", "welfare"]
    >>> welfare[["lower", "central", "upper"]].round(4).tolist()
    [1.0278, 1.0302, 1.0327]
    """
    started = time.perf_counter()
    thread_count(threads)
    parameters = Parameters.of(Experiment.of(world, model, shocks, target, options), sector)
    design = _design(parameters, grid=grid, points=points, estimate=estimate)
    if level is None:
        level = design.level
    require_share("level", level)
    level = float(level)
    parameters.by_sector(design.points[0])  # a wrong name is an error, not an invalid point

    central, caveats = parameters.at(design.centre).run()
    tried = _try_all(parameters, design, threads, scheduler)
    tables = trials.tables(
        design.points, tried, central=central, data=world, level=level, sized=target is not None
    )
    doubts = _doubts(tried, caveats, level)
    warned([*caveats, *doubts])

    moved = {name: parameters.reach(name) for name in design.names}
    settings = {"source": design.source, "level": level, "points": len(tried), "sectors": moved}
    notes = [*design.notes, *doubts]
    if target is not None:
        settings["target"] = target.to_dict()
        notes.append(_RESIZED)
    findings = Findings(
        name="sensitivity",
        tables=tables,
        settings=settings,
        text=_text(tables["sensitivity"], tried, design, level=level, moved=moved, world=world),
        notes=tuple(notes),
        checksums=design.checksums,
        seconds=time.perf_counter() - started,
    )
    return Sensitivity(equilibrium=central, _basis=central, _findings=(findings,))


def _design(
    parameters: Parameters,
    *,
    grid: Mapping[str, Any] | None,
    points: pd.DataFrame | Sequence[Values] | None,
    estimate: Result | str | os.PathLike[str] | None,
) -> Design:
    if sum(source is not None for source in (grid, points, estimate)) != 1:
        raise InputError(
            "A sensitivity run needs values. Give exactly one of: grid, points, estimate."
        )
    if estimate is not None:
        return designs.from_estimate(estimate, parameters)
    if points is not None:
        return designs.from_list(points)
    assert grid is not None
    return designs.from_grid(grid)


def _try_all(
    parameters: Parameters, design: Design, threads: int | None, scheduler: Any
) -> list[Trial]:
    task = partial(trials.attempt, parameters)
    tried = []
    results = ordered_map(task, design.points, threads=threads, scheduler=scheduler)
    with progress("Solving each point", len(design.points)) as advance, closing(results):
        for trial in results:
            tried.append(trial)
            advance(1)
    if not any(trial.status == SOLVED for trial in tried):
        error = InputError if all(trial.status == INVALID for trial in tried) else ConvergenceError
        raise error(f"No point was solved ({_tally(tried)}). The first: {tried[0].message}")
    return tried


def _tally(tried: list[Trial]) -> str:
    found = Counter(trial.status for trial in tried)
    return ", ".join(f"{found[status]:,} {status}" for status in (SOLVED, INVALID, NOT_CONVERGED))


def _doubts(tried: list[Trial], said: list[str], level: float) -> list[str]:
    doubts = []
    solved = sum(trial.status == SOLVED for trial in tried)
    fates = {
        INVALID: "are invalid, and left out of the intervals",
        NOT_CONVERGED: "did not converge, and are left out of the intervals",
        SOLVED: "are in the intervals with a caveat",
    }
    # A point that only repeats the central run's caveats is no news.
    known = ("", " ".join(said))
    news = {n: trial for n, trial in enumerate(tried, start=1) if trial.message not in known}
    for status, fate in fates.items():
        if numbers := [n for n, trial in news.items() if trial.status == status]:
            how_many = f"{len(numbers):,} of {len(tried):,} points"
            first = numbers[0]
            doubts.append(f"{how_many} {fate}. Point {first}: {news[first].message}")
    expected_in_each_tail = (solved + 1) * (1 - level) / 2
    if level < 1 and expected_in_each_tail < 1 - 1e-9:
        doubts.append(
            f"With {solved} points, less than one is expected beyond each end of a "
            f"{100 * level:g}% interval, so it is too narrow. Use more, or a lower level."
        )
    return doubts


def _text(
    table: pd.DataFrame,
    tried: list[Trial],
    design: Design,
    *,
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
        f"{len(tried):,} {what}: {_tally(tried)}. Lower to upper is {span}.\n"
        + percent_text(by_outcome.loc["welfare"], by_outcome.loc["exports", WORLD].tolist())
    )
