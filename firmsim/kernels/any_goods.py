"""Eaton-Kortum and BEJK goods under any distribution of efficiency, given as a table.

A source's best two ideas have ranks U1 ~ Exp(1) and U2 = U1 + Exp(1), and the table turns a rank
into an efficiency. In about half of the goods one source is tilted: it draws −ln U1 from a density
with a polynomial tail, which reaches the thinnest links and the largest sales whatever the
distribution.

A good is a scrambled Sobol point. Its coordinates give the tilted source, that source's rank, each
source's rank, and each gap to a runner-up.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import kernel, stage
from firmsim.kernels.elementary import exp, log
from firmsim.kernels.lanes import (
    WIDTH,
    add_into,
    as_bits,
    bitmask,
    gather,
    item,
    load,
    maximum,
    minimum,
    store,
    where,
    widen,
)
from firmsim.kernels.philox import uniform
from firmsim.kernels.sobol import POINTS, Sequence, fill_points, move_to, open_sequence

GOODS = POINTS  # in one block; working arrays are [source or market, good]
MOST_SOURCES = 1024
LOG_RANKS = (-60.0, 4.0)  # the ends of the table; it is extended in a straight line
_SLOT, _TILTED_RANK, _FIRST_RANK = range(3)  # the coordinates
_SPREAD = 3.0  # the median depth of a tilted ln U1 below its bound
_DEEPEST = 600.0  # and the largest
_COVER = _DEEPEST / (_DEEPEST + _SPREAD)
# A bid is _CENTRE + ln(efficiency / cost) in steps of 2⁻²⁹, with its source in the last ten bits.
_CENTRE = 1.5 * 2.0**13
_ROUNDER = 1.5 * 2.0**23  # adding it and taking it away rounds to those steps
_LAST_BIT = 2.0**-39
_CLOSED = 2000.0  # the log cost of a closed link


class Tilt(NamedTuple):
    slots: int  # equal parts of the first coordinate. Each source has one; the rest are plain goods
    log_bound: float  # of a tilted rank

    @classmethod
    def among(cls, sources: int) -> "Tilt":
        # A power of two gives each source exactly its share of the points, evenly spread in rank.
        slots = 1 << math.ceil(math.log2(1.5 * sources))
        # Above this rank, plain goods are about as dense as a source's tilted ones would be.
        return cls(slots, log_bound=-math.log(3 * sources))


class Auction(NamedTuple):
    key: int
    directions: Any
    tilt: Tilt
    sigma: float
    log_cap: float  # of the markup; 0 is perfect competition
    log_efficiency: Floats  # at evenly spaced log ranks
    offsets: Floats  # `bid_offsets`, [scenario, market, source]


class Winners(NamedTuple):
    """Room for a batch's goods one by one. With room for none, they are only summed."""

    weight: Floats  # [good]
    rank: Floats  # [source, good]
    source: Ints  # [scenario, market, good]
    demand: Floats  # price^(1−σ)
    markup: Floats

    @classmethod
    def room_for(cls, goods: int, sources: int, scenarios: int) -> "Winners":
        by_market = (scenarios, sources, goods)
        return cls(
            weight=np.empty(goods),
            rank=np.empty((sources, goods)),
            source=np.empty(by_market, np.int64),
            demand=np.empty(by_market),
            markup=np.empty(by_market),
        )


def bid_offsets(log_cost: Floats) -> Floats:
    rounded = (_ROUNDER - np.clip(log_cost, -_CLOSED, _CLOSED)) - _ROUNDER
    return np.ascontiguousarray(rounded + _CENTRE + _LAST_BIT * np.arange(log_cost.shape[-1]))


@stage
def _add_exponentials(
    rank: Floats, logs: Floats, words: Any, sequence: Sequence, coordinate: int
) -> None:
    """One for each source, from this coordinate on."""
    for source in range(len(rank) // GOODS):
        fill_points(words, source * GOODS, sequence, coordinate + source)
    for at in range(0, len(rank), WIDTH):
        store(rank, at, load(rank, at) - log(uniform(widen(load(words, at)))))
    for at in range(0, len(rank), WIDTH):
        store(logs, at, log(load(rank, at)))


@stage
def _tilt(rank: Floats, logs: Floats, words: Any, sequence: Sequence, tilt: Tilt) -> None:
    fill_points(words, 0, sequence, _SLOT)
    fill_points(words, GOODS, sequence, _TILTED_RANK)
    for good in range(GOODS):
        source = np.int64(words[good]) * tilt.slots >> 32
        if source < len(rank) // GOODS:
            at = source * GOODS + good
            point = (words[GOODS + good] + 0.5) * 2.0**-32 * _COVER
            logs[at] = tilt.log_bound - _SPREAD * point / (1 - point)
            rank[at] = exp(logs[at])


@stage
def _weigh(weight: Floats, rank: Floats, logs: Floats, tilt: Tilt) -> None:
    """Exp(1)'s density over that of the mixture that was drawn from."""
    plain = 1 - len(rank) // GOODS / tilt.slots
    scale = _SPREAD / _COVER / tilt.slots
    for lane in range(0, GOODS, WIDTH):
        tilted = load(rank, 0) * 0.0
        for at in range(lane, len(rank), GOODS):
            log_rank = load(logs, at)
            is_low = log_rank < tilt.log_bound
            if bitmask(is_low):
                depth = (_SPREAD + tilt.log_bound) - log_rank
                excess = exp(load(rank, at) - log_rank) / (depth * depth)
                tilted = tilted + where(is_low, excess, 0.0)
        store(weight, lane, 1.0 / (tilted * scale + plain))


@stage
def _look_up(out: Floats, logs: Floats, table: Floats) -> None:
    density = (len(table) - 1) / (LOG_RANKS[1] - LOG_RANKS[0])
    last_cell = len(table) - 2.0
    for at in range(0, len(out), WIDTH):
        place = (load(logs, at) - LOG_RANKS[0]) * density
        rounded = minimum(maximum(place - 0.5, 0.0), last_cell) + 2.0**52
        cell = as_bits(rounded) & 0xFFFFFFFF
        low = gather(table, cell)
        part = place - (rounded - 2.0**52)
        value = minimum(low + part * (gather(table, cell + 1) - low), _DEEPEST)
        store(out, at, (value + _ROUNDER) - _ROUNDER)


@stage
def _best_bids(best: Floats, first: Floats, offsets: Floats) -> None:
    sources = len(offsets)
    for market in range(sources):
        low = high = load(first, 0) * 0.0
        for source in range(sources):
            offset = item(offsets, market * sources + source)
            at = source * GOODS
            low = maximum(low, load(first, at) + offset)
            high = maximum(high, load(first, at + WIDTH) + offset)
        store(best, market * GOODS, low)
        store(best, market * GOODS + WIDTH, high)


@stage
def _best_two_bids(
    best: Floats, rival: Floats, first: Floats, second: Floats, offsets: Any
) -> None:
    sources = len(offsets)
    for market in range(sources):
        for lane in range(0, GOODS, WIDTH):
            top = runner_up = load(first, 0) * 0.0
            for source in range(sources):
                bid = load(first, source * GOODS + lane) + item(offsets, market * sources + source)
                top, runner_up = maximum(top, bid), maximum(runner_up, minimum(top, bid))
            store(best, market * GOODS + lane, top)
            store(rival, market * GOODS + lane, runner_up)
        for good in range(GOODS):
            at = market * GOODS + good
            source = as_bits(item(best, at)) & (MOST_SOURCES - 1)
            own = item(second, source * GOODS + good) + item(offsets, market * sources + source)
            store(rival, at, maximum(item(rival, at), own))


@stage
def _sell(demand: Floats, margin: Floats, best: Floats, rival: Floats, auction: Auction) -> None:
    """Each winner's price^(1−σ), and its cost over its price."""
    power = auction.sigma - 1
    cap = auction.log_cap
    if cap == 0:
        for at in range(0, len(best), WIDTH):
            store(demand, at, exp((load(best, at) - _CENTRE) * power))
        return
    for at in range(0, len(best), WIDTH):
        top = load(best, at)
        price = maximum(load(rival, at), top - cap)
        store(demand, at, exp((price - _CENTRE) * power))
        store(margin, at, exp(price - top))


@stage
def _add_sales(sums: Floats, weight: Floats, best: Floats, demand: Floats, margin: Floats) -> None:
    sources = len(sums)
    for good in range(GOODS):
        mass = weight[good]
        for market in range(sources):
            at = market * GOODS + good
            link = market * sources + (as_bits(item(best, at)) & (MOST_SOURCES - 1))
            sold = mass * item(demand, at)
            add_into(sums, 4 * link, (sold, sold * item(margin, at), mass, 0.0))


@stage
def _list_goods(winners: Winners, done: int, weight: Floats, rank: Floats) -> None:
    for good in range(min(GOODS, len(winners.weight) - done)):
        winners.weight[done + good] = weight[good]
        for source in range(len(winners.rank)):
            winners.rank[source, done + good] = rank[source * GOODS + good]


@stage
def _list_winners(
    winners: Winners, scenario: int, done: int, best: Floats, demand: Floats, margin: Floats
) -> None:
    for good in range(min(GOODS, len(winners.weight) - done)):
        for market in range(len(winners.rank)):
            at = market * GOODS + good
            winners.source[scenario, market, done + good] = as_bits(best[at]) & (MOST_SOURCES - 1)
            winners.demand[scenario, market, done + good] = demand[at]
            winners.markup[scenario, market, done + good] = 1 / margin[at]


@kernel
def auction_goods(auction: Auction, start: int, goods: int, winners: Winners) -> Floats:
    """The `goods` from draw number `start` on. Both are multiples of `GOODS`.

    Returns each link's sum of price^(1−σ), of that over the markup, and of goods won, as
    [scenario, market, source, 3].
    """
    scenarios, sources = auction.offsets.shape[:2]
    cells = sources * GOODS
    sums = np.zeros((scenarios, sources, sources, 4))
    weight = np.empty(GOODS)
    work = np.ones((8, cells))
    words = np.empty(max(cells, 2 * GOODS), np.uint32)
    sequence = open_sequence(auction.key, 0, auction.directions)
    rank = work[0]
    logs = work[1]
    first = work[2]
    second = work[3]
    best = work[4]
    rival = work[5]
    demand = work[6]
    margin = work[7]
    for done in range(0, goods, GOODS):
        move_to(sequence, start + done, 1)
        for at in range(cells):
            rank[at] = 0.0
        _add_exponentials(rank, logs, words, sequence, _FIRST_RANK)
        _tilt(rank, logs, words, sequence, auction.tilt)
        _weigh(weight, rank, logs, auction.tilt)
        _list_goods(winners, done, weight, rank)
        _look_up(first, logs, auction.log_efficiency)
        if auction.log_cap > 0:
            _add_exponentials(rank, logs, words, sequence, _FIRST_RANK + sources)
            _look_up(second, logs, auction.log_efficiency)
        for scenario in range(scenarios):
            if auction.log_cap > 0:
                _best_two_bids(best, rival, first, second, auction.offsets[scenario])
            else:
                _best_bids(best, first, auction.offsets[scenario])
            _sell(demand, margin, best, rival, auction)
            _add_sales(sums[scenario], weight, best, demand, margin)
            _list_winners(winners, scenario, done, best, demand, margin)
    return sums[..., :3]
