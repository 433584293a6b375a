"""Where a source's ranks are drawn, when firms enter markets by rank alone.

With evenly spread points, a link's error is that of the one firm nearest to its cutoff. So draws
gather at the cutoffs of large links. The rest go to those links' sellers and sales, and evenly over
log ranks, which reaches the thinnest link.
"""

import numpy as np
from scipy.special import ndtr

from firmsim.arrays import Floats, ratio
from firmsim.kernels.ranks import RankMap

# Shares of a source's draws.
AT_CUTOFFS = 0.3
AMONG_SELLERS = 0.5
EVEN_IN_LOGS = 0.2

CUTOFF_SD = 0.25  # in log rank, of the draws that gather at a cutoff
SEGMENTS = 256  # of the map from points to ranks
GRID = 384
DEEPEST_CUTOFF = -40.0  # that the draws try to reach


def rank_map(log_cutoff: Floats, importance: Floats, sales_tail: float) -> RankMap:
    """From each source's links, [source, link], with cutoffs over its widest."""
    is_open = np.isfinite(log_cutoff)
    log_cutoff = np.where(is_open, np.maximum(log_cutoff, DEEPEST_CUTOFF), 0.0)
    grid = np.linspace(log_cutoff.min() - 3, 0, GRID)
    on_grid = _shares_on_grid(log_cutoff, np.where(is_open, importance, 0.0), grid)
    below = _share_of_draws_below(grid, on_grid, log_cutoff.min(axis=1), sales_tail)

    # Below the grid the density goes with sales, which bounds weight times sales.
    points = np.arange(1, SEGMENTS + 1) / SEGMENTS
    in_tail = grid[0] + np.log(points / below[:, :1]) / (1 - sales_tail)
    on_the_grid = np.array([np.interp(points, own, grid) for own in below])
    knots = np.where(points < below[:, :1], in_tail, on_the_grid)
    return RankMap(_cubics_through(knots, sales_tail), sales_tail)


def plain_map(sources: int) -> RankMap:
    """Ranks are uniform up to the widest cutoff."""
    return RankMap(np.tile([0.0, 1.0, 0.0, 0.0], (sources, 1, 1)), 0.0)


def _shares_on_grid(log_cutoff: Floats, importance: Floats, grid: Floats) -> Floats:
    """[source, grid point]: the importance of the links whose cutoff is nearest."""
    nearest = np.rint((log_cutoff - grid[0]) / (grid[1] - grid[0])).astype(int)
    on_grid = np.zeros((len(log_cutoff), GRID))
    np.add.at(on_grid, (np.arange(len(nearest))[:, None], nearest), importance)
    return ratio(on_grid, on_grid.sum(axis=1, keepdims=True), 0.0)


def _share_of_draws_below(
    grid: Floats, cutoffs: Floats, lowest_cutoff: Floats, sales_tail: float
) -> Floats:
    """[source, grid point]: the distribution function of log ranks."""
    from_cutoff = grid - grid[:, None]
    near_cutoff = ndtr(from_cutoff / CUTOFF_SD)
    near_cutoff /= near_cutoff[:, -1:]  # no rank is drawn above the widest cutoff
    of_sellers = np.exp(np.minimum(from_cutoff, 0))
    of_sales = of_sellers ** (1 - sales_tail)
    by_link = AT_CUTOFFS * near_cutoff + AMONG_SELLERS * (of_sellers + of_sales) / 2

    from_lowest = grid - lowest_cutoff[:, None]
    below_lowest = np.exp(np.minimum(from_lowest, 0))
    even = np.maximum(from_lowest, 0) + below_lowest + below_lowest ** (1 - sales_tail)
    below = cutoffs @ by_link + EVEN_IN_LOGS * even / even[:, -1:]
    return np.asarray(below / below[:, -1:])


def _cubics_through(knots: Floats, sales_tail: float) -> Floats:
    """`RankMap.cubics` through each segment's upper end, rising and with no jump in slope.

    A jump in the slope is one in the weights, and would add an error to every link.
    """
    rise = np.diff(knots)
    # Harmonic means keep a cubic monotone (Fritsch and Butland 1984).
    inner_slopes = 2 / (1 / rise[:, :-1] + 1 / rise[:, 1:])
    tail_slope = np.full((len(knots), 1), 1 / (1 - sales_tail))
    first_slope = np.minimum(tail_slope, 2 * rise[:, :1])
    slopes = np.hstack([first_slope, inner_slopes, rise[:, -1:]])
    low = slopes[:, :-1]
    high = slopes[:, 1:]
    cubics = np.stack([knots[:, :-1], low, 3 * rise - 2 * low - high, low + high - 2 * rise], -1)
    zero = np.zeros_like(tail_slope)
    tail = np.stack([knots[:, :1], tail_slope, zero, zero], axis=-1)
    return np.concatenate([tail, cubics], axis=1)
