"""What drawing firms takes from a distribution: their sizes, and how deep in the tail sales lie.

A firm's *size* is φ^(σ−1). Its sales are in proportion to it, other things equal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmsim.arrays import Floats
from firmsim.distributions.base import Shape
from firmsim.errors import InputError
from firmsim.kernels.sizes import TERMS, SizeTable

_DEEPEST = 1024.0  # of the table, in log fraction. No draw is so deep
_TOLERANCE = 1e-11  # of log size
_MOST_SPLITS = 30
_MOST_ADDED = 20_000  # pieces, beyond those that the shape's knots make
# Chebyshev's points of (0, 1), at which a piece is fitted, and the others, at which it is tested.
_FITTED = (1 - np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)) / 2
_TESTED = (1 - np.cos(np.pi * np.arange(TERMS + 1) / TERMS)) / 2
_DEPTH_STEP = 0.1
_BARELY_SUMMABLE = 0.9  # a tail at which the draws reach the kernels' smallest rank


@dataclass(frozen=True, eq=False)
class FirmSizes:
    shape: Shape
    power: float  # σ − 1

    def log_size(self, log_fraction: Floats) -> Floats:
        return self.power * self.shape.log_productivity(log_fraction)

    @cached_property
    def table(self) -> SizeTable:
        """A piece is halved until it fits, or is too narrow to matter."""
        last = self.shape.last_log_fraction
        octaves = last - _DEEPEST * 0.5 ** np.arange(60)
        edges = np.union1d(np.append(octaves, last), self.shape.knots)
        start = edges[:-1]
        stop = edges[1:]
        starts = []
        terms = []
        for splits_left in reversed(range(_MOST_SPLITS)):
            fitted, fits = self._fit(start, stop)
            middle = (start + stop) / 2
            split = ~fits & (start < middle) & (middle < stop)
            if splits_left == 0 or split.sum() > _MOST_ADDED:
                split[:] = False
            starts.append(start[~split])
            terms.append(fitted[~split])
            if not split.any():
                break
            start = np.append(start[split], middle[split])
            stop = np.append(middle[split], stop[split])
        return _in_order(np.concatenate(starts), np.concatenate(terms), last)

    def _fit(self, start: Floats, stop: Floats) -> tuple[Floats, np.ndarray]:
        """Each piece's terms, and whether they are within the tolerance."""
        width = (stop - start)[:, None]
        values = self.log_size(start[:, None] + width * _FITTED)
        if not np.isfinite(values).all():
            raise InputError(
                "The distribution gives no finite productivity to some of its firms. Its "
                f"log_productivity must be finite at every log fraction down to −{_DEEPEST:g}."
            )
        terms = np.linalg.solve(np.vander(_FITTED, increasing=True), values.T).T
        exact = self.log_size(np.minimum(start[:, None] + width * _TESTED, stop[:, None]))
        error = np.abs(terms @ np.vander(_TESTED, TERMS, increasing=True).T - exact)
        fits = (error <= _TOLERANCE * (1 + np.abs(exact))).all(axis=1)
        return terms / width ** np.arange(TERMS), fits

    @cached_property
    def power_tail(self) -> float:
        """q, if the best firms' sizes go with rank^−q, or else 0."""
        deeper, deep = -np.diff(self.log_size(np.array([-300.0, -200, -100]))) / 100
        return float(deep) if abs(deeper - deep) < 1e-6 else 0.0

    @property
    def apparent_tail(self) -> float:
        """The q of a Pareto through the firms at the top thousandth and hundred-thousandth."""
        log_fractions = np.log([1e-3, 1e-5])
        return float(-np.diff(self.log_size(log_fractions))[0] / np.diff(log_fractions)[0])

    def like_tail(self, log_fraction: Floats) -> Floats:
        """The q of a Pareto whose sales lie as deep, in log rank, below a cutoff at this fraction.

        Draws that follow that Pareto's sales then follow these firms', nearly enough.
        """
        if self.power_tail > _BARELY_SUMMABLE:
            return np.full(np.shape(log_fraction), self.power_tail)
        grid, depth = self._mean_depth
        return np.clip(1 - 1 / np.interp(log_fraction, grid, depth), self.power_tail, 0.99)

    @cached_property
    def _mean_depth(self) -> tuple[Floats, Floats]:
        """Cutoffs, and the sales-weighted mean of log cutoff less log rank, 1/(1−q) if Pareto."""
        grid = self.shape.last_log_fraction - np.arange(300, _DEPTH_STEP / 2, -_DEPTH_STEP)
        middles = grid - _DEPTH_STEP / 2
        log_sales = np.logaddexp.accumulate(middles + self.log_size(middles))
        steps = np.exp(np.logaddexp.accumulate(log_sales) - log_sales) - 0.5
        return grid, _DEPTH_STEP * steps


def _in_order(starts: Floats, terms: Floats, last: float) -> SizeTable:
    order = np.argsort(starts)
    padded = np.full(1 << len(starts).bit_length(), np.inf)
    padded[: len(starts)] = starts[order]
    return SizeTable(padded, np.ascontiguousarray(terms[order]), float(last))
