"""The same equations, with some sectors answered by drawn firms.

Sums over drawn firms jump, and have no useful slopes of their own. So each pass shifts the smooth
answer until it matches the draws, and solves that. The draws alone decide where the search stops.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.solver.equations import Entry, Point, evaluate
from firmsim.equilibrium.solver.newton import Effort, newton
from firmsim.industries.base import Answer, Industry

Answers = Mapping[int, Answer]  # by the position of the sector
SHORTEST_STRETCH = 1e-3


def answered_by(point: Point, industries: Mapping[int, Industry]) -> Point:
    """The same equilibrium, with these industries in place of their sectors' closed forms."""
    before = point.problem.economy
    every = dict(sorted({**before.structure.industries, **industries}.items()))
    economy = replace(before, structure=replace(before.structure, industries=every))
    unknowns = np.zeros(economy.active.shape)
    for part, known in zip(economy.split(unknowns), before.split(point.unknowns), strict=True):
        part[:] = known
    shares = before.share_changes(point.unknowns)
    economy.share_rows(unknowns)[:] = shares[:, economy.has_industry[:, 0]]
    return evaluate(replace(point.problem, economy=economy, offset=0.0), unknowns)


def with_entry_in_advance(point: Point, sectors: list[int]) -> Point:
    """The same equilibrium, in which these sectors' entrants are given, whatever they then earn."""
    entry = point.problem.entry
    held = np.isin(np.arange(len(point.mass)), sectors)[:, None]
    given = Entry(
        response=entry.response * ~held,
        anchor=np.where(held, point.log_mass, entry.anchor),
        closed=entry.closed,
        in_advance=held,
    )
    return evaluate(replace(point.problem, entry=given), point.unknowns)


def matching(point: Point, drawn: Answers) -> Point:
    """The same unknowns, where the sectors answer as their drawn firms did at `point.barriers`."""
    shifts = {k: answer.less(point.smooth_answers[k]) for k, answer in drawn.items()}
    return evaluate(replace(point.problem, shifts=shifts, offset=0.0), point.unknowns)


def towards_clearing(matched: Point, tolerance: float) -> Floats:
    """The unknowns at which the shifted equations hold, or as far that way as can be found.

    A few whole firms can leave a market far from clearing. The gap is then closed by stretches.
    """
    effort = Effort()
    unknowns = matched.unknowns
    done = 0.0
    stretch = 1.0
    while done < 1 and stretch > SHORTEST_STRETCH and not effort.exhausted:
        target = min(done + stretch, 1.0)
        problem = replace(matched.problem, offset=(1 - target) * matched.residual)
        trial = newton(problem, unknowns, effort, tolerance)
        if trial.error <= tolerance:
            unknowns = trial.unknowns
            done = target
            stretch *= 2
        else:
            stretch /= 2
    return unknowns
