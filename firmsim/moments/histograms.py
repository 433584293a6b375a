"""Percentiles and top shares from weighted histograms on the tally's log grid."""

from functools import cache

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.kernels.tally import FINE_BINS, OCTAVES


def fine_histograms(markets: int) -> Floats:
    """Empty histograms, in the order that `Tally` describes."""
    return np.zeros((3 * markets + 4, FINE_BINS))


@cache
def bin_edges(bins: int) -> Floats:
    octave, step = np.divmod(np.arange(bins + 1), bins // OCTAVES)
    return np.asarray(2.0 ** (octave - OCTAVES // 2) * (1 + step * OCTAVES / bins))


def percentiles(histograms: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """For each row and share of firms: the percentile, and the sum of the values below it."""
    edges = bin_edges(histograms.shape[1])
    values, below = np.full((2, len(histograms), len(shares)), np.nan)
    # A few rows at a time: fine histograms are long, and mostly empty at both ends.
    step = max(2**17 // histograms.shape[1], 1)
    for first in range(0, len(histograms), step):
        rows = slice(first, first + step)
        filled = np.flatnonzero(histograms[rows].any(axis=0))
        if filled.size:
            low = filled[0]
            high = filled[-1] + 1
            values[rows], below[rows] = _cut(
                histograms[rows, low:high], edges[low : high + 1], shares
            )
    return values, below


def _cut(mass: Floats, edges: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Firms are taken to be spread evenly within a bin."""
    cumulative = np.cumsum(mass, axis=1)
    wanted = cumulative[:, -1:] * shares
    found = np.array([np.searchsorted(*pair) for pair in zip(cumulative, wanted, strict=True)])
    found = np.minimum(found, mass.shape[1] - 1)
    rows = np.arange(len(mass))[:, None]
    beyond = cumulative[rows, found] - wanted  # the part of the bin that lies above the percentile
    low = edges[found]
    high = edges[found + 1]
    values = high - (high - low) * ratio(beyond, mass[rows, found])
    through_bin = np.cumsum(mass * (edges[:-1] + edges[1:]) / 2, axis=1)[rows, found]
    return values, through_bin - beyond * (values + high) / 2
