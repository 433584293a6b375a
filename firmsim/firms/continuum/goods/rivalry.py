"""Which Sobol coordinate gives each source's rank, under Eaton-Kortum and BEJK."""

from typing import Any

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.directions import direction_numbers


def directions_by_rivalry(shares: Floats, *, with_runners_up: bool) -> Any:
    """For a mixture's part, that part's rank, each source's rank, and each gap to a runner-up.

    Early coordinates are the most even, so the sources that meet most rivals get them. `shares`
    are [scenario, market, source].
    """
    rivalry = (shares * (1 - shares)).sum(axis=(0, 1))
    # Rounded, so that sources that tie keep their order when θ moves the shares' last digits.
    order = np.argsort(-rivalry.round(8), kind="stable")
    coordinate = 2 + np.argsort(order)
    coordinates = [0, 1, *coordinate]
    if with_runners_up:
        coordinates += list(coordinate + len(coordinate))
    return direction_numbers(len(coordinates))[coordinates]
