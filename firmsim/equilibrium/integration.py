"""Integrate the welfare channels along the shock, by adaptive Gauss-Lobatto quadrature.

No channel is a remainder. Their sum is checked against the change in welfare on each panel, and
a panel that misses is halved.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from firmsim.arrays import Floats
from firmsim.equilibrium.solver.entry import is_equilibrium
from firmsim.equilibrium.solver.equations import Entry, Point, evaluate
from firmsim.equilibrium.solver.newton import Effort, newton
from firmsim.equilibrium.solver.path import Path
from firmsim.equilibrium.tables import real_spending
from firmsim.equilibrium.welfare import Motion, log_welfare_per_money, money_rates, terms
from firmsim.errors import ConvergenceError

TOLERANCE = 5e-8  # on the sum of the channels, in log welfare
PANEL_TOLERANCE = 2e-9
NARROWEST = 2.0**-22
DIVISIONS = (0.5, 0.4, 0.6)  # where to divide a panel, in the order tried
CORNER_EFFORT = 0.1  # what may be spent on the corners of a free-entry path


def _lobatto(count: int) -> tuple[Floats, Floats, Floats]:
    """Nodes on [0, 1], weights, and the matrix that differentiates through the nodes."""
    last = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1], np.sort(last.deriv().roots().real), [1]])
    nodes = (nodes - nodes[::-1]) / 2  # the middle one is exactly the middle, so halves reuse it
    values = last(nodes)
    slopes = values[:, None] / values / (nodes[:, None] - nodes + np.eye(count))
    slopes -= np.diag(slopes.sum(axis=1))
    return (nodes + 1) / 2, 1 / (count * (count - 1) * values**2), 2 * slopes


NODES, WEIGHTS, SLOPES = _lobatto(7)


class _Solution(NamedTuple):
    unknowns: Floats
    entry: Entry


@dataclass
class Trail:
    """The equilibria found so far along a path, each a starting point for the next."""

    path: Path
    known: dict[float, _Solution]  # by progress along the path
    effort: Effort

    @classmethod
    def between(cls, path: Path, end: Point, effort: Effort) -> "Trail":
        known = {
            0.0: _Solution(path.origin.unknowns, path.origin.problem.entry),
            1.0: _Solution(end.unknowns, end.problem.entry),
        }
        return cls(path, known, effort)

    def at(self, progress: float) -> Point:
        if progress in self.known:
            unknowns, entry = self.known[progress]
            return evaluate(self.path.at(progress, entry), unknowns)
        point = self._solve(progress)
        self.known[progress] = _Solution(point.unknowns, point.problem.entry)
        return point

    def _solve(self, progress: float) -> Point:
        before = max(t for t in self.known if t < progress)
        after = min(t for t in self.known if t > progress)
        # Try each neighbour's closed industries, once if they are the same.
        neighbours = [self.known[before].entry, self.known[after].entry]
        entries = {entry.closed.tobytes(): entry for entry in neighbours}
        for entry in entries.values():
            point = newton(self.path.at(progress, entry), self._guess(progress, entry), self.effort)
            if is_equilibrium(point):
                return point
        return self.path.follow(self.at(before), before, progress, self.effort)

    def _guess(self, progress: float, entry: Entry) -> Floats:
        """A polynomial through the nearest points at which the same industries are closed."""
        alike = [t for t, (_, other) in self.known.items() if (other.closed == entry.closed).all()]
        inside = min(alike) < progress < max(alike)
        count = 5 if inside else 1  # a polynomial is no guide outside its points
        near = sorted(alike, key=lambda t: abs(t - progress))[:count]
        # Lagrange's weights.
        weights = [np.prod([(progress - s) / (t - s) for s in near if s != t]) for t in near]
        return np.tensordot(weights, [self.known[t].unknowns for t in near], axes=1)


def panel_rates(trail: Trail, start: float, stop: float) -> tuple[list[Point], Floats]:
    """The points of a panel, and the channels' rates in money there: [node, term, country]."""
    points = [trail.at(float(start + (stop - start) * node)) for node in NODES]
    # Rates of change come from the polynomial through the panel's own nodes.
    slopes = SLOPES / (stop - start)
    moving = [np.array(values) for values in zip(*map(Motion.at, points), strict=True)]
    changes = [np.tensordot(slopes, values - values[0], axes=1) for values in moving]
    rates = [
        money_rates(trail.path, point, Motion(*(change[node] for change in changes)))
        for node, point in enumerate(points)
    ]
    return points, np.array(rates)


class _Panel(NamedTuple):
    channels: Floats  # [term, country]: the integrals of their parts
    miss: Floats  # [country]: how far their sum is from the change in log welfare


def _panel(trail: Trail, start: float, stop: float) -> _Panel:
    points, rates = panel_rates(trail, start, stop)
    scales = np.array([log_welfare_per_money(point) for point in points])
    channels = (stop - start) * np.einsum("j,jcn,jn->cn", WEIGHTS, rates, scales)
    change = np.log(real_spending(points[-1]) / real_spending(points[0]))
    return _Panel(channels, np.abs(channels.sum(axis=0) - change))


def integrate(path: Path, end: Point, effort: Effort) -> Floats:
    """[term, country], in log welfare. The worst panel is halved until the total is right."""
    trail = Trail.between(path, end, effort)
    panels = {(0.0, 1.0): _panel(trail, 0.0, 1.0)}
    while True:
        start, stop = max(panels, key=lambda ends: panels[ends].miss.max())
        total = np.sum([panel.miss for panel in panels.values()], axis=0).max()
        if total < TOLERANCE and panels[start, stop].miss.max() < PANEL_TOLERANCE:
            return np.asarray(np.sum([panel.channels for panel in panels.values()], axis=0))
        if stop - start < NARROWEST or effort.exhausted:
            raise ConvergenceError(
                f"The channels miss welfare by {total:.0e}, mostly {start:.1%} of the way along "
                "the shock. Try a smaller shock, or fewer sectors."
            )
        del panels[start, stop]
        panels |= _divided(trail, start, stop)


def _divided(trail: Trail, start: float, stop: float) -> dict[tuple[float, float], _Panel]:
    """Two panels in place of one: its halves, if each of their nodes can be solved.

    Panels crowd round a corner of the distribution, and Newton's method can stall on a node that
    is almost on it. Dividing the panel elsewhere moves every node.
    """

    def at(middle: float) -> dict[tuple[float, float], _Panel]:
        return {ends: _panel(trail, *ends) for ends in ((start, middle), (middle, stop))}

    *first, last = ((1 - share) * start + share * stop for share in DIVISIONS)
    for middle in first:
        with suppress(ConvergenceError):
            return at(middle)
    return at(last)


def parts_table(path: Path, end: Point) -> tuple[pd.DataFrame, list[str]]:
    """Each channel by part and sector, and a caveat if the path of equilibria was not followed."""
    channels, caveats = _channels(path, end)
    countries = pd.DataFrame({"country": path.economy.countries})
    keys = countries.merge(pd.DataFrame(terms(path.economy.sectors)), how="cross")
    log_change = channels.T.ravel() + 0.0  # adding zero turns −0.0 into 0.0
    return keys.assign(log_change=log_change), caveats


def by_channel(parts: pd.DataFrame) -> pd.DataFrame:
    return parts.groupby(["country", "channel"], sort=False)[["log_change"]].sum().reset_index()


def _channels(path: Path, end: Point) -> tuple[Floats, list[str]]:
    if end is path.origin:
        return np.zeros((len(terms(path.economy.sectors)), len(path.economy.countries))), []
    if not path.economy.free_entry.any():
        return integrate(path, end, Effort()), []
    try:
        return integrate(path, end, Effort(limit=CORNER_EFFORT)), []
    except ConvergenceError:
        straightened = replace(path, final_mass=end.mass)
        return integrate(straightened, end, Effort()), [
            "The path of free-entry equilibria jumps, or has too many corners to follow, so the "
            "welfare channels are integrated with the number of firms moving in a straight line "
            "to its final value. They still sum to welfare."
        ]
