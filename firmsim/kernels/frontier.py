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
    """Row 0: the chance that an idea in a cell is the best. Row 1: that none tops its middle."""
    ideas, beyond = work[2], frontier.beyond
    for at in range(len(ideas)):
        ideas[at] = 0.0
    for place in places:
        cell, part = int(place), place - int(place)
        for at in range(0, CELLS + WIDTH, WIDTH):
            low, high = load(beyond, cell + at), load(beyond, cell + at + 1)
            store(ideas, at, load(ideas, at) + fma(high - low, part, low))
    below = work[3]
    for at in range(0, CELLS + WIDTH, WIDTH):
        store(below, at, exp(0.0 - load(ideas, at)))
    for at in range(CELLS):
        inside, middle = ideas[at] - ideas[at + 1], (below[at] + below[at + 1]) / 2
        work[0, at] = (below[at + 1] - below[at]) / inside if inside > 1e-4 else middle
        work[1, at] = middle


@stage
def _mean_power(out: Floats, work: Floats, frontier: Frontier, which: int) -> None:
    """The chance of winning, times the mean of price^−(σ − 1 + `which`) if it does."""
    power, levels = frontier.sigma - 1 + which, frontier.powers[which]
    reach, running, area = frontier.log_cap / frontier.step, work[2], 0.0
    for at in range(CELLS):
        running[at] = area + levels[at] * work[1, at] / 2
        area += levels[at] * work[1, at]
    running[CELLS] = area
    for at in range(CELLS):
        # Integration by parts over the runner-up, who matters only within the cap.
        undercut = running[at] - (_between(running, at - reach) if at >= reach else 0.0)
        out[at] = work[0, at] * (levels[at] - power * frontier.step * undercut / work[1, at])


@stage
def _integral(values: Floats, within: Floats, place: float) -> Any:
    cell, part, sums = int(place), place - int(place), load(values, 0) * 0.0
    for at in range(0, CELLS, WIDTH):
        low, high = load(within, cell + at), load(within, cell + at + 1)
        sums = fma(fma(high - low, part, low), load(values, at), sums)
    return total(sums)


@kernel
def integrate_markets(frontier: Frontier, places: Floats) -> Floats:
    """Each link's mean of price^(1−σ), of that over the markup, and of goods won.

    `places` [market, source] is a source's log cost above the market's cheapest, in cells. Prices
    are over that cheapest cost. Returns [3, market, source].
    """
    markets, sources = places.shape
    sums, work = np.zeros((3, markets, sources)), np.zeros((6, CELLS + WIDTH))
    demand, cost, power = work[4], work[5], frontier.sigma - 1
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
            won = _integral(work[0], frontier.within, place)
            sums[2, market, source] = won + _between(frontier.beyond, place + CELLS)
    return sums
