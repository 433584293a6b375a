"""Which source wins each good of a block in each market, and what it sells there.

The search runs on integer keys, and skips the sources that cannot matter to any good of the
block. Prices are then computed in float64 from the sources that it names.
"""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.compile import inline, stage
from firmsim.kernels.frechet import GOODS, KEY_SCALE, Producers
from firmsim.kernels.lanes import (
    WIDTH,
    add_into,
    bitmask,
    item,
    load,
    lowest_bit,
    maximum,
    minimum,
    store,
    where,
)

GROUP = 64  # sources screened into one word
LINK_SUMS = 4  # weight times price^(1−σ), weight, and the squares of both
SPARE = 8  # extra columns of sums, among which a market's leader's many wins are spread
# With these offsets a key stays within ±64, and a closed link loses even to the best score.
_WORST_OFFSET = -66.0
_CENTRE = 6.5


class LinkCosts(NamedTuple):
    """Arrays are [scenario, market, source], with the sources padded by closed links."""

    appeal: Floats  # (delivered cost at rank 1)^(1−σ)
    revenue: Floats  # sales, net of tariffs, for each unit of price^(1−σ)
    offsets: Any  # what the link adds to a producer's key
    leader: Any  # [scenario, market], the source with the lowest cost at rank 1
    flip: int  # a key's low bits are the source's number, exclusive or this


class ExactCosts(NamedTuple):
    """`LinkCosts` before its offsets are rounded to the steps of a key."""

    appeal: Floats
    revenue: Floats
    steps: Floats
    leader: Any
    sources: int

    @classmethod
    def of(cls, log_cost: Floats, revenue: Floats, theta: float, sigma: float) -> "ExactCosts":
        sources = log_cost.shape[-1]
        padding = ((0, 0), (0, 0), (0, WIDTH - sources % WIDTH))
        log_cost = np.where(np.isnan(log_cost), np.inf, log_cost)
        log_cost = np.pad(log_cost, padding, constant_values=np.inf)
        cheapest = np.minimum(log_cost.min(axis=-1, keepdims=True), 1e300)
        relative = np.maximum(theta * (cheapest - log_cost), _WORST_OFFSET) + _CENTRE
        leader = log_cost.argmin(axis=-1)
        # Even a market that buys nothing needs a leader to beat the padding, which has no draws.
        np.put_along_axis(relative, leader[..., None], _CENTRE, axis=-1)
        steps = relative * KEY_SCALE / 2 ** key_bits(sources)
        return cls(np.exp((1 - sigma) * log_cost), np.pad(revenue, padding), steps, leader, sources)

    def rounded(self, *, dither: float, ties_to_lowest: bool) -> LinkCosts:
        """With the dither spread over (0, 1), and ties going each way as often, the search favours
        no source. Either alone would bias a share by up to a step, which a long run would see."""
        bits = key_bits(self.sources)
        flip = (1 << bits) - 1 if ties_to_lowest else 0
        numbers = np.minimum(np.arange(self.steps.shape[-1]), self.sources) ^ flip
        offsets = (np.floor(self.steps + dither).astype(np.int64) << bits) + numbers
        return LinkCosts(self.appeal, self.revenue, offsets.astype(np.int32), self.leader, flip)


class Block(NamedTuple):
    """A block of goods, and which sources come first and second in each market."""

    goods: Producers
    winner: Any  # [scenario and market, good]
    rival: Any


def key_bits(sources: int) -> int:
    """Enough for every source's number, and one more number for no rival."""
    return sources.bit_length()


@inline
def _contenders(goods: Producers, offsets: Any, row: int, leader: int, group: int) -> Any:
    """As bits, the sources of a group whose best key in the block reaches the leader's trough."""
    bar = np.int32(item(goods.trough, leader) + item(offsets, row + leader))
    found = 0
    for lane in range(group, min(group + GROUP, len(goods.peak)), WIDTH):
        best_keys = load(goods.peak, lane) + load(offsets, row + lane)
        found |= bitmask(best_keys >= bar) << (lane - group)
    return found & ~(1 << (leader - group)) if group <= leader < group + GROUP else found


@inline
def _search(block: Block, links: LinkCosts, market: int, bits: int, two: bool) -> None:
    """`market` counts through every scenario's markets. `two` also finds the runner-up."""
    goods, winner, rival = block
    keys = goods.keys
    offsets = links.offsets
    padded = len(goods.peak)
    row = market * padded
    leader = item(links.leader, market)
    mask = (1 << bits) - 1
    offset = item(offsets, row + leader)
    low = load(keys, leader * GOODS) + offset
    high = load(keys, leader * GOODS + WIDTH) + offset
    # The lowest key of all, with the number that stands for no rival.
    low_second = high_second = (low & 0) + ((len(keys) // GOODS ^ links.flip) - (1 << 31))
    for group in range(0, padded, GROUP):
        waiting = _contenders(goods, offsets, row, leader, group)
        while waiting:
            source = group + lowest_bit(waiting)
            waiting &= waiting - 1
            offset = item(offsets, row + source)
            low_key = load(keys, source * GOODS) + offset
            high_key = load(keys, source * GOODS + WIDTH) + offset
            if two:
                low_second = maximum(low_second, minimum(low, low_key))
                high_second = maximum(high_second, minimum(high, high_key))
            low = maximum(low, low_key)
            high = maximum(high, high_key)
    store(winner, market * GOODS, (low & mask) ^ links.flip)
    store(winner, market * GOODS + WIDTH, (high & mask) ^ links.flip)
    if two:
        store(rival, market * GOODS, (low_second & mask) ^ links.flip)
        store(rival, market * GOODS + WIDTH, (high_second & mask) ^ links.flip)


@inline
def demand_at_cost(goods: Producers, links: LinkCosts, market: int, source: int, good: int) -> Any:
    appeal = item(links.appeal, market * len(goods.peak) + source)
    return appeal * item(goods.size, source * GOODS + good)


@inline
def bertrand_demand(
    goods: Producers, links: LinkCosts, market: int, source: int, rival: int, good: int
) -> Any:
    """At the lower of the rival's cost and the winner's own unopposed price."""
    appeal = item(links.appeal, market * len(goods.peak) + source)
    unopposed = appeal * item(goods.floor, source * GOODS + good)
    return maximum(unopposed, demand_at_cost(goods, links, market, rival, good))


@inline
def _sell(won: Floats, block: Block, links: LinkCosts, bits: int, bertrand: bool) -> None:
    goods, winner, rival = block
    columns = won.shape[2]
    for market in range(links.leader.size):
        _search(block, links, market, bits, bertrand)
    for market in range(links.leader.size):
        leader = item(links.leader, market)
        for first in range(0, GOODS, SPARE):
            for spare in range(SPARE):
                good = first + spare
                source = item(winner, market * GOODS + good)
                mass = item(goods.weight, good)
                if bertrand:
                    other = item(rival, market * GOODS + good)
                    demand = bertrand_demand(goods, links, market, source, other, good)
                else:
                    demand = demand_at_cost(goods, links, market, source, good)
                # One sum for all the leader's wins would make each wait for the last.
                column = where(source == leader, spare, source + SPARE)
                sold = mass * demand
                terms = (sold, mass, sold * sold, mass * mass)
                add_into(won, LINK_SUMS * (market * columns + column), terms)


@stage
def sell_at_cost(won: Floats, block: Block, links: LinkCosts, bits: int) -> None:
    """Add the block's goods to [scenario, market, SPARE + source, LINK_SUMS]."""
    _sell(won, block, links, bits, False)


@stage
def sell_with_rivals(won: Floats, block: Block, links: LinkCosts, bits: int) -> None:
    _sell(won, block, links, bits, True)


@stage
def find_wins(wins: Any, winner: Any, appeal: Floats, source: int) -> None:
    """For each good, how many markets the source wins in any scenario, and then which.

    A link with no `appeal`, [scenario, market, source], is closed.
    """
    scenarios, countries = appeal.shape[:2]
    for good in range(GOODS):
        wins[good, 0] = 0
    for market in range(countries):
        won = 0
        for scenario in range(scenarios):
            at = (scenario * countries + market) * GOODS
            if appeal[scenario, market, source] > 0:
                won |= bitmask(load(winner, at) == source)
                won |= bitmask(load(winner, at + WIDTH) == source) << WIDTH
        while won:
            row = lowest_bit(won) * (countries + 1)
            won &= won - 1
            count = item(wins, row) + 1
            store(wins, row, count)
            store(wins, row + count, market)
