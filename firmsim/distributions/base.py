"""All that the solver knows about a distribution: the productivity at each rank, and the reverse.

A firm's rank is the share of its source's firms that are more productive. Both are in logs.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from firmsim.arrays import Floats

_PANELS = 2048
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


@np.errstate(divide="ignore")
def log_complement(log_chance: Floats) -> Floats:
    """ln(1 − p) from ln p, precise at both ends."""
    return np.where(log_chance > -1, np.log(-np.expm1(log_chance)), np.log1p(-np.exp(log_chance)))


class Shape(ABC):
    last_log_rank = -1e-15  # of the least productive firm
    window = 1e-6  # in log productivity: how far to look for the density
    knots: Floats = np.empty(0)  # log ranks at which the density jumps
    opening_cut: float | None = None  # the cut in costs that opens a link with no trade, if any

    @abstractmethod
    def log_productivity(self, log_rank: Floats) -> Floats: ...

    @abstractmethod
    def log_rank(self, log_productivity: Floats) -> Floats:
        """−inf above the best firm."""

    @property
    def highest(self) -> float:
        """The log productivity of the best firm, if there is a bound."""
        return float(self.log_productivity(np.array(-np.inf)))

    def spread_out(self, points: Floats) -> tuple[Floats, Floats]:
        """Log ranks for points of [0, 1), and the log of the firms for each unit of point.

        Depth in log rank has a polynomial tail, so it outlasts any tail of sales with a mean.
        """
        log_rank = self.last_log_rank - self._median * points / (1 - points)
        return log_rank, log_rank + math.log(self._median) - 2 * np.log1p(-points)

    def point_of(self, log_productivity: Floats) -> Floats:
        """Where `spread_out` puts the firm of this productivity."""
        depth = self.last_log_rank - self.log_rank(log_productivity)
        return 1 - self._median / (self._median + depth)

    @property
    def _median(self) -> float:
        return 6 + self.last_log_rank


@dataclass(frozen=True)
class Pareto(Shape):
    theta: float
    last_log_rank = 7.0  # it goes on below its minimum, as in the closed forms

    def log_productivity(self, log_rank: Floats) -> Floats:
        return -log_rank / self.theta

    def log_rank(self, log_productivity: Floats) -> Floats:
        return np.minimum(-self.theta * log_productivity, self.last_log_rank)


@dataclass(frozen=True)
class Frechet(Shape):
    theta: float

    def log_productivity(self, log_rank: Floats) -> Floats:
        ideas = -log_complement(np.maximum(log_rank, -40))
        return -np.where(log_rank < -40, log_rank, np.log(ideas)) / self.theta

    def log_rank(self, log_productivity: Floats) -> Floats:
        return log_complement(-np.exp(-self.theta * log_productivity))


@dataclass(frozen=True)
class Normal(Shape):
    sd: float

    def log_productivity(self, log_rank: Floats) -> Floats:
        return np.asarray(-self.sd * ndtri_exp(log_rank))

    def log_rank(self, log_productivity: Floats) -> Floats:
        return np.asarray(np.minimum(log_ndtr(-log_productivity / self.sd), self.last_log_rank))


class Bounded(Shape):
    def __init__(self, theta: float, upper: float, opening_cut: float) -> None:
        self.theta, self.opening_cut = theta, opening_cut
        self.log_lost = -theta * math.log(upper)  # the Pareto's mass above the bound
        self.log_kept = math.log(-math.expm1(self.log_lost))

    def log_productivity(self, log_rank: Floats) -> Floats:
        return np.asarray(-np.logaddexp(log_rank + self.log_kept, self.log_lost) / self.theta)

    def log_rank(self, log_productivity: Floats) -> Floats:
        unbounded = np.clip(-self.theta * log_productivity, self.log_lost, 0)
        log_rank = unbounded + log_complement(self.log_lost - unbounded) - self.log_kept
        return np.minimum(log_rank, self.last_log_rank)


class Interpolated(Shape):
    """A sample, with the firms between two neighbouring values spread evenly in logs."""

    window = 0.02

    def __init__(self, values: Floats, weights: Floats) -> None:
        logs, group = np.unique(np.log(values), return_inverse=True)
        masses = np.bincount(group, weights)[::-1]
        middles = np.cumsum(masses) - masses / 2
        self.ranks = (middles - middles[0]) / (middles[-1] - middles[0])
        self.falling = np.interp(0.5, self.ranks, logs[::-1]) - logs[::-1]  # from the median
        self.knots = np.log(self.ranks[1:-1])

    def log_productivity(self, log_rank: Floats) -> Floats:
        return -np.asarray(np.interp(np.exp(log_rank), self.ranks, self.falling))

    @np.errstate(divide="ignore")
    def log_rank(self, log_productivity: Floats) -> Floats:
        ranks = np.interp(-log_productivity, self.falling, self.ranks)
        return np.asarray(np.minimum(np.log(ranks), self.last_log_rank))


@dataclass(frozen=True, eq=False)
class Tail:
    """The firms above a cutoff, by Gauss-Legendre quadrature over their log ranks."""

    shape: Shape
    power: float

    def above(self, log_cutoff: Floats) -> tuple[Floats, Floats]:
        """Their share of all firms, and their sum of productivity^power."""
        edges, sums = self._panels
        log_rank = np.maximum(self.shape.log_rank(log_cutoff), edges[0])
        panel = np.searchsorted(edges, log_rank, side="right") - 1
        return np.exp(log_rank), sums[panel] + self._integral(edges[panel], log_rank)

    @cached_property
    def _panels(self) -> tuple[Floats, Floats]:
        even = np.arange(_PANELS) / _PANELS
        # Productivity can fall without limit at the last rank, so panels shrink towards it.
        points = np.append(even, even[1] * 0.5 ** np.arange(1, 30))
        edges = np.union1d(self.shape.spread_out(points)[0], self.shape.knots)
        return edges, np.append(0, np.cumsum(self._integral(edges[:-1], edges[1:])))

    def _integral(self, start: Floats, stop: Floats) -> Floats:
        half = (stop - start) / 2
        log_rank = (start + half)[..., None] + half[..., None] * _NODES
        values = np.exp(log_rank + self.power * self.shape.log_productivity(log_rank))
        return np.asarray(half * (values @ _WEIGHTS))
