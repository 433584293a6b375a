"""Ratios of sums over independent batches, with standard errors, in flat memory."""

from typing import Any

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.kernels.ratios import add_ratio


class RatioSums:
    """Running sums for Σx/Σy."""

    def __init__(self, state: Floats | None = None) -> None:
        self.state = state  # as `add_ratio` lays it out

    def add(self, top: Any, bottom: Any) -> None:
        if self.state is None:
            self.state = np.zeros((6, *np.shape(top)))
        # A denominator is shared by a run of cells: a market's sources, or all of them.
        add_ratio(self.state.reshape(6, -1), np.ravel(top), np.ravel(bottom))

    def estimate(self, batches: int) -> tuple[Floats, Floats]:
        """The ratio and its delta-method standard error; NaN where the denominator is zero."""
        assert self.state is not None
        _, tops, bottoms, squares = self.state[:4]
        spread = np.sqrt(np.maximum(squares, 0.0) * batches / (batches - 1))
        return ratio(tops, bottoms), ratio(spread, bottoms)
