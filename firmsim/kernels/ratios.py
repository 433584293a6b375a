"""Adds a batch to the running sums of a ratio, without holding up the threads that draw."""

from firmsim.arrays import Floats
from firmsim.kernels.compile import kernel


@kernel
def add_ratio(state: Floats, tops: Floats, bottoms: Floats) -> None:
    """`state` is centre, Σx, Σy, Σd², Σdy and Σy² for each cell, with d = x − centre·y."""
    run = len(tops) // len(bottoms)
    for group, bottom in enumerate(bottoms):
        for cell in range(group * run, (group + 1) * run):
            gap = tops[cell] - state[0, cell] * bottom
            state[1, cell] += tops[cell]
            state[2, cell] += bottom
            state[3, cell] += gap * gap
            state[4, cell] += gap * bottom
            state[5, cell] += bottom * bottom
