"""Percentiles and top shares from weighted histograms on the tally's log grid."""

from functools import cache
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.kernels.tally import FINE_BINS, OCTAVES

_STEP = 0.008  # of the share of firms, each way, for the slope of a percentile


class Cuts(NamedTuple):
    """[histogram, share of firms]."""

    values: Floats  # the percentiles
    below: Floats  # the sum of the values below each


def fine_histograms(markets: int) -> Floats:
    """Empty histograms, in the order that `Tally` describes."""
    return np.zeros((3 * markets + 4, FINE_BINS))


@cache
def bin_edges(bins: int) -> Floats:
    octave, step = np.divmod(np.arange(bins + 1), bins // OCTAVES)
    return np.asarray(2.0 ** (octave - OCTAVES // 2) * (1 + step * OCTAVES / bins))


def percentiles(histograms: Floats, shares: Floats) -> Cuts:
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
    return Cuts(values, below)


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


class MovableCuts:
    """The percentiles of fine histograms, and where other firms would put them.

    A jackknife has only coarse histograms. Interpolating in them would average the errors at two
    edges, which under Sobol points are nearly independent, and so understate them. So a percentile
    moves with the firms below the one nearest edge.
    """

    def __init__(self, fine: Floats, coarse: Floats, shares: Floats) -> None:
        self.shares = shares
        everywhere = percentiles(fine, np.concatenate([shares, shares - _STEP, shares + _STEP]))
        values, lower, higher = np.hsplit(everywhere.values, 3)
        self.cuts = Cuts(values, everywhere.below[:, : len(shares)])
        self.slope = (higher - lower) / (2 * _STEP)  # of the percentile in the share

        edges = bin_edges(coarse.shape[1])
        middles = (edges[:-1] + edges[1:]) / 2
        self.nearest = np.searchsorted(middles, np.nan_to_num(values))
        self.at_first = self._at_edges(coarse)

    def moved_by(self, coarse: Floats) -> Cuts:
        """For these coarse histograms, in place of the first ones."""
        share_below, shortfall, firms = self._at_edges(coarse) - self.at_first
        values = self.cuts.values - self.slope * share_below
        # The sum below v is v times the firms there, less their shortfall from it.
        below = self.cuts.below + self.cuts.values * self.shares * firms - shortfall
        return Cuts(values, below)

    def _at_edges(self, coarse: Floats) -> Floats:
        """The share of firms below each edge, their shortfall from the cut, and all firms."""
        cumulative = np.pad(np.cumsum(coarse, axis=1), ((0, 0), (1, 0), (0, 0)))
        below = np.take_along_axis(cumulative, self.nearest[..., None], axis=1)
        firms_below = below[..., 0]
        firms = np.broadcast_to(cumulative[:, -1:, 0], firms_below.shape)
        shortfall = self.cuts.values * firms_below - below[..., 1]
        return np.array([ratio(firms_below, firms), shortfall, firms])
