"""The search behind both the cheapest supplier of a good and the largest gap between prices."""

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.compile import kernel


@kernel
def _two_lowest_sums(left: Floats, right: Floats, lowest: Floats, second: Floats) -> None:
    """The two lowest over k of left[batch, row, k] + right[batch, k, column].

    An infinite term never counts, which is how a missing price or a closed link is passed.
    """
    for batch in range(left.shape[0]):
        for row in range(left.shape[1]):
            best = lowest[batch, row]
            next_best = second[batch, row]
            for column in range(len(best)):
                best[column] = next_best[column] = np.inf
            for k in range(left.shape[2]):
                term = left[batch, row, k]
                others = right[batch, k]
                for column in range(len(best)):
                    new = term + others[column]
                    old = best[column]
                    runner_up = next_best[column]
                    loser = old if new < old else new
                    best[column] = new if new < old else old
                    next_best[column] = loser if loser < runner_up else runner_up


def two_lowest(left: Floats, right: Floats) -> Floats:
    """[2, batch, row, column]: the lowest and second lowest of left[.., k] + right[.., k, ..]."""
    found = np.empty((2, *left.shape[:2], right.shape[2]))
    _two_lowest_sums(np.ascontiguousarray(left), np.ascontiguousarray(right), found[0], found[1])
    return found
