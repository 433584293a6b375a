"""Ratios of sums over independent batches, with standard errors, in flat memory."""

from typing import Any

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.kernels.ratios import add_ratio


class RatioSums:
    """Running sums for Σx/Σy. Squares are taken about the first batch's ratio, because
    stratified batches agree to so many digits that raw squares would cancel."""

    def __init__(self, state: Floats | None = None) -> None:
        self.state = state  # as `add_ratio` lays it out

    def add(self, top: Any, bottom: Any) -> None:
        if self.state is None:
            self.state = np.zeros((6, *np.shape(top)))
            self.state[0] = ratio(top, bottom, 0.0)
        # A denominator is shared by a run of cells: a market's sources, or all of them.
        add_ratio(self.state.reshape(6, -1), np.ravel(top), np.ravel(bottom))

    def estimate(self, batches: int) -> tuple[Floats, Floats]:
        """The ratio and its delta-method standard error; NaN where the denominator is zero."""
        assert self.state is not None
        centre, tops, bottoms, squares, products, bottom_squares = self.state
        value = ratio(tops, bottoms)
        moved = value - centre
        spread = np.maximum(squares - 2 * moved * products + moved**2 * bottom_squares, 0.0)
        return value, ratio(np.sqrt(spread * batches / (batches - 1)), bottoms)
