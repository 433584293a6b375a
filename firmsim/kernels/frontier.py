"""Eaton-Kortum and BEJK under any distribution of efficiency, by quadrature.

All sources' ideas together are one Poisson process. If Λ(x) of them are expected to beat the
delivered log efficiency x, the best is below x with chance exp(−Λ(x)), and so is the second best
given that the best is above. Every sum is then an integral over x alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.compile import inline, kernel, stage
from firmsim.kernels.elementary import exp
from firmsim.kernels.lanes import WIDTH, fma, load, store, total

CELLS = 2048  # of the grid of x, a multiple of WIDTH
# The rows of a market's working array, each by cell.
_WORK_ROWS = 6
_IS_BEST, _NONE_ABOVE, _RUNNING, _BELOW, _DEMAND, _COST = range(_WORK_ROWS)


class Frontier(NamedTuple):
    """One source's ideas, on cells of log efficiency that are `step` wide."""

    step: float
    sigma: float
    log_cap: float
    beyond: Floats  # ideas above each cell's lower edge; zeros pad its end
    within: Floats  # ideas in each cell
    tail: Floats  # Σ efficiency^(σ−1) above each lower edge, where ideas are too rare to meet
    powers: Floats  # efficiency at the first CELLS middles, to the powers σ−1 and σ


@inline
def _between(table: Floats, place: float) -> Any:
    cell = int(place)
    return table[cell] + (place - cell) * (table[cell + 1] - table[cell])


@stage
def _chances(work: Floats, frontier: Frontier, places: Floats) -> None:
    """The chances that an idea in a cell is the best, and that none tops the cell's middle."""
    ideas = work[_RUNNING]
    beyond = frontier.beyond
    for at in range(len(ideas)):
        ideas[at] = 0.0
    for place in places:
        cell = int(place)
        part = place - int(place)
        for at in range(0, CELLS + WIDTH, WIDTH):
            low = load(beyond, cell + at)
            high = load(beyond, cell + at + 1)
            store(ideas, at, load(ideas, at) + fma(high - low, part, low))
    below = work[_BELOW]
    for at in range(0, CELLS + WIDTH, WIDTH):
        store(below, at, exp(0.0 - load(ideas, at)))
    for at in range(CELLS):
        inside = ideas[at] - ideas[at + 1]
        middle = (below[at] + below[at + 1]) / 2
        work[_IS_BEST, at] = (below[at + 1] - below[at]) / inside if inside > 1e-4 else middle
        work[_NONE_ABOVE, at] = middle


@stage
def _mean_power(out: Floats, work: Floats, frontier: Frontier, which: int) -> None:
    """The chance of winning, times the mean of price^−(σ − 1 + `which`) if it does."""
    power = frontier.sigma - 1 + which
    levels = frontier.powers[which]
    reach = frontier.log_cap / frontier.step
    running = work[_RUNNING]
    area = 0.0
    for at in range(CELLS):
        running[at] = area + levels[at] * work[_NONE_ABOVE, at] / 2
        area += levels[at] * work[_NONE_ABOVE, at]
    running[CELLS] = area
    for at in range(CELLS):
        # Integration by parts over the runner-up, who matters only within the cap.
        undercut = running[at] - (_between(running, at - reach) if at >= reach else 0.0)
        out[at] = work[_IS_BEST, at] * (
            levels[at] - power * frontier.step * undercut / work[_NONE_ABOVE, at]
        )


@stage
def _integral(values: Floats, within: Floats, place: float) -> Any:
    cell = int(place)
    part = place - int(place)
    sums = load(values, 0) * 0.0
    for at in range(0, CELLS, WIDTH):
        low = load(within, cell + at)
        high = load(within, cell + at + 1)
        sums = fma(fma(high - low, part, low), load(values, at), sums)
    return total(sums)


@kernel
def integrate_markets(frontier: Frontier, places: Floats) -> Floats:
    """Each link's mean of price^(1−σ), of that over the markup, and of goods won.

    `places` [market, source] is a source's log cost above the market's cheapest, in cells. Prices
    are over that cheapest cost. Returns [3, market, source].
    """
    markets, sources = places.shape
    sums = np.zeros((3, markets, sources))
    work = np.zeros((_WORK_ROWS, CELLS + WIDTH))
    demand = work[_DEMAND]
    cost = work[_COST]
    power = frontier.sigma - 1
    for market in range(markets):
        _chances(work, frontier, places[market])
        _mean_power(demand, work, frontier, 0)
        _mean_power(cost, work, frontier, 1)
        for at in range(CELLS):
            cost[at] *= frontier.powers[0, at] / frontier.powers[1, at]
        for source in range(sources):
            place = places[market, source]
            handicap = math.exp(-power * (place * frontier.step + frontier.log_cap))
            unopposed = _between(frontier.tail, place + CELLS) * handicap
            sums[0, market, source] = _integral(demand, frontier.within, place) + unopposed
            unopposed *= math.exp(-frontier.log_cap)
            sums[1, market, source] = _integral(cost, frontier.within, place) + unopposed
            won = _integral(work[_IS_BEST], frontier.within, place)
            sums[2, market, source] = won + _between(frontier.beyond, place + CELLS)
    return sums
