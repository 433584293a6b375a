"""Productivity with a lognormal shock on top: the distribution of z = ln φ + sd · h.

With h standard normal, the fraction of firms above z is the mean over h of the fraction with ln φ
above z − sd · h. That mean is tabulated once, so that the solver pays only for a spline.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from firmsim.arrays import Floats
from firmsim.distributions.base import Shape
from firmsim.distributions.lognormal import LognormalShape
from firmsim.distributions.quadrature import Tail

# The log of a sum over the firms above each log productivity. It never rises.
LogAbove = Callable[[Floats], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SHOCKS = np.arange(-9.0, 40, 2)  # the edges of the panels of h
_SCORES = np.arange(-7.5, 36, 1.5)  # normal scores of the fractions at which panels are also cut
_MOST_KNOTS = 1024  # of a sample. The kinks between them cost about 1e-6
_NEGLIGIBLE = 32.0  # a panel that is this far, in logs, below the largest
_DEEPEST = -650.0  # the log at which a table ends. It goes on in a straight line
_TOLERANCE = 2e-10  # of the spline, in logs
_MOST_POINTS = 20_000
_AT_ONCE = 256  # points, which bounds memory


def with_shock(shape: Shape, sd: float) -> Shape:
    """The distribution of φ · e^(sd · h)."""
    if sd == 0:
        return shape
    if isinstance(shape, LognormalShape):
        return LognormalShape(math.hypot(shape.sd, sd))
    return ShockedShape(shape, sd)


def log_sum_above(shape: Shape, sd: float, power: float) -> LogAbove:
    """ln Σ φ^power, for each potential firm, over those whose ln φ + sd · h is above a level."""
    if isinstance(shape, LognormalShape):
        return partial(_log_lognormal_sum, shape.sd, sd, power)
    without_shock = partial(_log_sum, Tail(shape, power))
    return without_shock if sd == 0 else _MeanOverShock(without_shock, shape, sd)


def _log_lognormal_sum(sd: float, shock_sd: float, power: float, level: Floats) -> Floats:
    mean = power * sd**2  # weighting a normal by an exponential only moves its mean
    return np.asarray(power * mean / 2 + log_ndtr((mean - level) / math.hypot(sd, shock_sd)))


@np.errstate(divide="ignore", over="ignore")
def _log_sum(tail: Tail, level: Floats) -> Floats:
    return np.log(tail.above(level)[1])


class ShockedShape(Shape):
    """Any shape with a shock, which leaves it with no bounds and no kinks."""

    def __init__(self, shape: Shape, sd: float) -> None:
        self.last_log_fraction = shape.last_log_fraction
        self._table = _MeanOverShock(shape.log_fraction, shape, sd)

    @property
    def points(self) -> Floats:
        """Log productivities between which it is smooth."""
        return self._table.points

    def log_fraction(self, log_productivity: Floats) -> Floats:
        return np.minimum(self._table(log_productivity), self.last_log_fraction)

    def log_productivity(self, log_fraction: Floats) -> Floats:
        table = self._table
        low = np.full(np.shape(log_fraction), table.points[0])
        high = np.full(np.shape(log_fraction), table.points[-1])
        for _ in range(60):
            middle = (low + high) / 2
            is_low = table(middle) > log_fraction
            low = np.where(is_low, middle, low)
            high = np.where(is_low, high, middle)
        beyond_table = np.minimum(log_fraction - table(high), 0) / table.last_slope
        return np.asarray(high + beyond_table)


class _MeanOverShock:
    """z → ln E[exp(log_above(z − sd · h))], as a spline through points that are added until fit."""

    def __init__(self, log_above: LogAbove, shape: Shape, sd: float) -> None:
        from scipy.interpolate import PPoly, make_interp_spline

        cuts = _cuts(shape)
        points = _first_points(shape, sd)
        values = _log_means(log_above, points, cuts, sd)
        points = points[values > _DEEPEST]
        values = values[values > _DEEPEST]
        known = dict(zip(points, values, strict=True))
        while True:
            spline = PPoly.from_spline(make_interp_spline(points, values, k=5))
            # The shock smooths out whatever is much narrower than itself.
            middles = ((points[1:] + points[:-1]) / 2)[np.diff(points) > sd / 16]
            new = np.array([middle for middle in middles if middle not in known])
            known.update(zip(new, _log_means(log_above, new, cuts, sd), strict=True))
            exact = np.array([known[middle] for middle in middles])
            allowed = _TOLERANCE * (1 + (exact / 20) ** 2)
            missed = middles[np.abs(spline(middles) - exact) > allowed]
            if len(missed) == 0 or len(points) > _MOST_POINTS:
                break
            points = np.union1d(points, missed)
            values = np.array([known[point] for point in points])
        self.points = points
        self.last_slope = min((values[-1] - values[-2]) / (points[-1] - points[-2]), -1e-9)
        self._spline = spline

    def __call__(self, level: Floats) -> Floats:
        beyond = np.maximum(level - self.points[-1], 0)
        within = np.clip(level, self.points[0], self.points[-1])
        return np.asarray(self._spline(within) + self.last_slope * beyond)


def _quantiles(shape: Shape, scores: Floats) -> Floats:
    """Log productivities from the worst firm's up, at the fractions of these normal scores."""
    log_fractions = shape.last_log_fraction + np.append(0, log_ndtr(-scores))
    return shape.log_productivity(log_fractions)


def _cuts(shape: Shape) -> Floats:
    """Log productivities between which the fraction of firms is nearly a polynomial."""
    knots = np.sort(shape.knots)
    if len(knots) > _MOST_KNOTS:
        # Firms are furthest apart at the two ends, so all are kept there.
        places = (1 - np.cos(np.linspace(0, np.pi, _MOST_KNOTS))) / 2
        knots = knots[np.rint(places * (len(knots) - 1)).astype(int)]
    return np.union1d(_quantiles(shape, _SCORES), shape.log_productivity(knots))


def _first_points(shape: Shape, sd: float) -> Floats:
    """The shape's quantiles, and points about its two ends, where it may have a corner."""
    quantiles = _quantiles(shape, np.arange(-7.5, 36, 0.5))
    lowest = quantiles[0]
    highest = quantiles[-1]
    doublings = math.ceil(math.log2(1 + (highest - lowest) / sd))
    inwards = sd * 2 ** np.arange(-1, doublings - 1, 0.5)
    below = lowest - sd * np.arange(10)
    above = highest + sd * np.arange(38)
    points = np.unique(np.hstack([below, lowest + inwards, quantiles, highest - inwards, above]))
    # A spline through two points that nearly meet would magnify their rounding.
    kept = [points[0]]
    for point in points[1:]:
        if point - kept[-1] > max(sd / 4, 1e-9):
            kept.append(point)
    return np.array(kept)


def _log_means(log_above: LogAbove, levels: Floats, cuts: Floats, sd: float) -> Floats:
    means = np.empty(len(levels))
    for start in range(0, len(levels), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        means[some] = _integrate(log_above, levels[some], cuts, sd)
    return means


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def _integrate(log_above: LogAbove, levels: Floats, cuts: Floats, sd: float) -> Floats:
    """Gauss-Legendre quadrature over h, on panels that end wherever z − sd · h meets a cut."""
    at_cuts = np.clip((levels[:, None] - cuts) / sd, _SHOCKS[0], _SHOCKS[-1])
    edges = np.sort(np.hstack([at_cuts, np.tile(_SHOCKS, (len(levels), 1))]), axis=1)
    start = edges[:, :-1]
    stop = edges[:, 1:]

    # The sum rises with h, so a panel's ends bound its part.
    at_stop = log_above(levels[:, None] - sd * stop)
    at_most = at_stop - np.clip(0, start, stop) ** 2 / 2
    largest = (at_stop - stop**2 / 2).max(axis=1)
    level, panel = np.nonzero((stop > start) & (at_most > largest[:, None] - _NEGLIGIBLE))

    half_width = (stop - start)[level, panel] / 2
    h = (start[level, panel] + half_width)[:, None] + half_width[:, None] * _NODES
    log_terms = log_above(levels[level, None] - sd * h) - h**2 / 2
    parts = half_width * (np.exp(log_terms - largest[level, None]) @ _WEIGHTS)
    sums = np.bincount(level, parts, minlength=len(levels))
    return np.asarray(largest + np.log(sums / math.sqrt(2 * math.pi)))
