"""Adds a batch to the running sums of a ratio, without holding up the threads that draw."""

from firmsim.arrays import Floats
from firmsim.kernels.compile import kernel

_NEGLIGIBLE = 1e-100  # a sum of weights whose square would be lost


@kernel
def add_ratio(state: Floats, tops: Floats, bottoms: Floats) -> None:
    """`state` is centre, Σx, Σy, Σd², Σdy and Σy² for each cell, with d = x − centre·y.

    The centre follows Σx/Σy, as in Welford's method. Stratified batches agree to so many digits
    that squares about any other point would cancel.
    """
    centre = state[0]
    top_sums = state[1]
    bottom_sums = state[2]
    squares = state[3]
    products = state[4]
    bottom_squares = state[5]
    run = len(tops) // len(bottoms)
    for group, bottom in enumerate(bottoms):
        for cell in range(group * run, (group + 1) * run):
            top_sums[cell] += tops[cell]
            bottom_sums[cell] += bottom
            if bottom_sums[cell] > _NEGLIGIBLE:
                moved = top_sums[cell] / bottom_sums[cell] - centre[cell]
                squares[cell] += moved * (moved * bottom_squares[cell] - 2 * products[cell])
                products[cell] -= moved * bottom_squares[cell]
                centre[cell] = top_sums[cell] / bottom_sums[cell]
            gap = tops[cell] - centre[cell] * bottom
            squares[cell] += gap * gap
            products[cell] += gap * bottom
            bottom_squares[cell] += bottom * bottom
