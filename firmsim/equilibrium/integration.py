"""Integrate the welfare channels along the shock, by adaptive Gauss-Lobatto quadrature.

No channel is a remainder. Their sum is checked against the change in welfare on each panel, and
a panel that misses is halved.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from firmsim.arrays import Floats
from firmsim.equilibrium.solver.entry import is_equilibrium
from firmsim.equilibrium.solver.equations import Entry, Point, evaluate
from firmsim.equilibrium.solver.newton import Effort, newton
from firmsim.equilibrium.solver.path import Path
from firmsim.equilibrium.tables import real_spending
from firmsim.equilibrium.welfare import CHANNELS, Motion, log_welfare_per_money, money_rates
from firmsim.errors import ConvergenceError

TOLERANCE = 5e-8  # on the sum of the channels, in log welfare
PANEL_TOLERANCE = 2e-9
NARROWEST = 2.0**-22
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


@dataclass
class Trail:
    """The equilibria found so far along a path, each a starting point for the next."""

    path: Path
    known: dict[float, tuple[Floats, Entry]]
    effort: Effort

    @classmethod
    def between(cls, path: Path, end: Point, effort: Effort) -> "Trail":
        ends = {0.0: path.origin, 1.0: end}
        return cls(path, {t: (p.unknowns, p.problem.entry) for t, p in ends.items()}, effort)

    def at(self, fraction: float) -> Point:
        if fraction in self.known:
            unknowns, entry = self.known[fraction]
            return evaluate(self.path.at(fraction, entry), unknowns)
        point = self._solve(fraction)
        self.known[fraction] = point.unknowns, point.problem.entry
        return point

    def _solve(self, fraction: float) -> Point:
        before = max(t for t in self.known if t < fraction)
        after = min(t for t in self.known if t > fraction)
        entries = {self.known[t][1].closed.tobytes(): self.known[t][1] for t in (before, after)}
        for entry in entries.values():
            point = newton(self.path.at(fraction, entry), self._guess(fraction, entry), self.effort)
            if is_equilibrium(point):
                return point
        return self.path.follow(self.at(before), before, fraction, self.effort)

    def _guess(self, fraction: float, entry: Entry) -> Floats:
        """A polynomial through the nearest points at which the same industries are closed."""
        alike = [t for t, (_, other) in self.known.items() if (other.closed == entry.closed).all()]
        inside = min(alike) < fraction < max(alike)
        near = sorted(alike, key=lambda t: abs(t - fraction))[: 5 if inside else 1]
        weights = [np.prod([(fraction - s) / (t - s) for s in near if s != t]) for t in near]
        return np.tensordot(weights, [self.known[t][0] for t in near], axes=1)


def panel_rates(trail: Trail, start: float, stop: float) -> tuple[list[Point], Floats]:
    """The points of a panel, and the channels' rates in money there: [node, channel, country]."""
    points = [trail.at(float(start + (stop - start) * node)) for node in NODES]
    slopes = SLOPES / (stop - start)
    moving = [np.array(values) for values in zip(*map(Motion.at, points), strict=True)]
    changes = [np.tensordot(slopes, values - values[0], axes=1) for values in moving]
    rates = [
        money_rates(trail.path, point, Motion(*(change[node] for change in changes)))
        for node, point in enumerate(points)
    ]
    return points, np.array(rates)


def _panel(trail: Trail, start: float, stop: float) -> tuple[Floats, Floats]:
    """The channels' integrals [channel, country], and how far their sum is from the truth."""
    points, rates = panel_rates(trail, start, stop)
    scales = np.array([log_welfare_per_money(point) for point in points])
    channels = (stop - start) * np.einsum("j,jcn,jn->cn", WEIGHTS, rates, scales)
    change = np.log(real_spending(points[-1]) / real_spending(points[0]))
    return channels, np.abs(channels.sum(axis=0) - change)


def integrate(path: Path, end: Point, effort: Effort) -> Floats:
    """[channel, country], in log welfare. The worst panel is halved until the total is right."""
    trail = Trail.between(path, end, effort)
    panels = {(0.0, 1.0): _panel(trail, 0.0, 1.0)}
    while True:
        start, stop = max(panels, key=lambda ends: panels[ends][1].max())
        total = np.sum([errors for _, errors in panels.values()], axis=0).max()
        if total < TOLERANCE and panels[start, stop][1].max() < PANEL_TOLERANCE:
            return np.asarray(np.sum([channels for channels, _ in panels.values()], axis=0))
        if stop - start < NARROWEST or effort.exhausted:
            raise ConvergenceError(
                f"The channels miss welfare by {total:.0e}, mostly {start:.1%} of the way along "
                "the shock. Try a smaller shock, or fewer sectors."
            )
        del panels[start, stop]
        middle = (start + stop) / 2
        panels |= {ends: _panel(trail, *ends) for ends in ((start, middle), (middle, stop))}


def welfare_table(path: Path, end: Point) -> tuple[pd.DataFrame, list[str]]:
    """The table, and a caveat if it could not follow the path of equilibria."""
    channels, caveats = _channels(path, end)
    labels = [path.economy.countries, CHANNELS]
    index = pd.MultiIndex.from_product(labels, names=["country", "channel"])
    return pd.DataFrame({"log_change": channels.T.ravel() + 0.0}, index).reset_index(), caveats


def _channels(path: Path, end: Point) -> tuple[Floats, list[str]]:
    if end is path.origin:
        return np.zeros((len(CHANNELS), len(path.economy.countries))), []
    if not path.economy.free_entry.any():
        return integrate(path, end, Effort()), []
    try:
        return integrate(path, end, Effort(limit=CORNER_EFFORT)), []
    except ConvergenceError:
        return integrate(replace(path, final_mass=end.mass), end, Effort()), [
            "The path of free-entry equilibria jumps, or has too many corners to follow, so the "
            "welfare channels are integrated with the number of firms moving in a straight line "
            "to its final value. They still sum to welfare."
        ]
