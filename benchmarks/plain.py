"""Two more baselines beside textbook.py: vectorised NumPy, and a plain numba loop for Melitz."""

import numba
import numpy as np

from firmsim.arrays import Floats


def numpy_ricardian(
    shares: Floats, theta: float, sigma: float, goods: int, bertrand: bool
) -> Floats:
    """EK or BEJK with no tail weights, a few thousand goods at a time."""
    rng, n = np.random.default_rng(1), len(shares)
    wedge, sales = shares ** (-1 / theta), np.zeros((n, n))
    for start in range(0, goods, 2000):
        rank = rng.exponential(size=(min(2000, goods - start), n))
        best, good = rank ** (1 / theta), np.arange(len(rank))
        if bertrand:
            runner_up = (rank + rng.exponential(size=rank.shape)) ** (1 / theta)
        for market in range(n):
            cost = best * wedge[market]
            winner = cost.argmin(axis=1)
            price = cost[good, winner]
            if bertrand:
                cost[good, winner] = runner_up[good, winner] * wedge[market, winner]
                price = np.minimum(cost.min(axis=1), price * sigma / (sigma - 1))
            sales[market] += np.bincount(winner, price ** (1 - sigma), n)
    return sales


@numba.njit(fastmath=True)
def melitz(cutoff: Floats, q: float, firms: int, seed: int) -> Floats:
    """A stratified mixture of ranks, half of them from the tail, one firm and market at a time.

    `cutoff` is [source, market], over the source's widest. Returns sellers and their sizes.
    """
    np.random.seed(seed)
    n = len(cutoff)
    sums, half = np.zeros((2, n, n)), firms // n // 2
    for source in range(n):
        for firm in range(2 * half):
            rank = (firm % half + np.random.random()) / half
            if firm >= half:
                rank = rank ** (1 / (1 - q))
            size = rank**-q
            weight = 1 / (half + half * (1 - q) * size)
            for market in range(n):
                if rank <= cutoff[source, market]:
                    sums[0, source, market] += weight
                    sums[1, source, market] += weight * size
    return sums
