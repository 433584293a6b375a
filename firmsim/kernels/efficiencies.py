"""Efficiencies under any distribution for a block of goods, from every source.

A source's best two ideas have ranks U1 ~ Exp(1) and U2 = U1 + Exp(1), and a table turns a rank
into an efficiency. In about half of the weighted goods one source is tilted: it draws −ln U1 from a
density with a polynomial tail, which reaches the largest sales whatever the distribution.

The random numbers are those of `frechet.py`, so plain goods have the same ranks there and here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import inline, stage
from firmsim.kernels.elementary import exp, log
from firmsim.kernels.frechet import FIRST, GOODS, PART, SECOND, TAIL_RANK
from firmsim.kernels.lanes import (
    WIDTH,
    as_bits,
    bitmask,
    gather,
    load,
    maximum,
    minimum,
    store,
    where,
    widen,
)
from firmsim.kernels.philox import fill_words, uniform
from firmsim.kernels.sobol import Sequence, fill_points, move_to

ROUNDER = 1.5 * 2.0**23  # adding it and taking it away rounds to steps of 2⁻²⁹
SPREAD = 3.0  # the median depth of a tilted ln U1 below its bound


class Tilt(NamedTuple):
    slots: int  # equal parts of the first coordinate. Each source has one; the rest are plain goods
    log_bound: float  # of a tilted rank
    # A better idea is listed at this rank, with a weight that keeps its sales. They are in
    # proportion to rank^−sales_tail, and at 0.986 a four-thousandth of them lie beyond any float.
    lowest_log_rank: float
    sales_tail: float

    @classmethod
    def among(cls, sources: int, lowest_log_rank: float, sales_tail: float) -> "Tilt":
        return cls(
            # A power of two gives each source exactly its share of the points, evenly spread.
            slots=1 << math.ceil(math.log2(1.5 * sources)),
            # Above this rank, plain goods are about as dense as a source's tilted ones would be.
            log_bound=-math.log(3 * sources),
            lowest_log_rank=lowest_log_rank,
            sales_tail=sales_tail,
        )

    def weights(self, log_rank: Floats, sources: int) -> Floats:
        """Of goods in which one source has these ranks, and no other is below the bound."""
        if not self.slots:
            return np.ones_like(log_rank)
        low = np.minimum(log_rank, self.log_bound)
        density = SPREAD / (SPREAD + self.log_bound - low) ** 2  # of a tilted ln U
        tilted = np.where(log_rank < self.log_bound, density * np.exp(np.exp(low) - low), 0.0)
        return np.asarray(self.slots / (self.slots - sources + tilted))


NO_TILT = Tilt(slots=0, log_bound=0.0, lowest_log_rank=0.0, sales_tail=0.0)


class IdeaDraws(NamedTuple):
    """How one sector's efficiencies are drawn."""

    key: int
    scrambled: bool  # Sobol points, rather than independent ones
    directions: Any  # for the tilted source, its rank, each source's rank, and each runner-up's gap
    tilt: Tilt
    log_efficiency: Floats  # at evenly spaced log ranks, and beyond them in a straight line
    log_ranks: tuple[float, float]  # the first and the last


class Efficiencies(NamedTuple):
    """Arrays are [good], or [source, good]."""

    draw: Ints
    weight: Floats
    rank: Floats
    log_rank: Floats
    first: Floats  # the best idea's log efficiency
    second: Floats  # the next idea's, less the best's
    words: Any
    pairs: Any  # the words again, as `fill_words` writes them

    @classmethod
    def room_for(cls, sources: int) -> "Efficiencies":
        rank, log_rank, first, second = np.empty((4, sources * GOODS))
        pairs = np.empty(max(sources, 2) * GOODS // 2, np.int64)
        return cls(
            draw=np.empty(GOODS, np.int64),
            weight=np.ones(GOODS),
            rank=rank,
            log_rank=log_rank,
            first=first,
            second=second,
            words=pairs.view(np.uint32),
            pairs=pairs,
        )


@inline
def _fill(
    goods: Efficiencies, ideas: IdeaDraws, sequence: Sequence, row: int, purpose: int
) -> None:
    """A row of words, from the row's source or, for the tilt's purposes, from none."""
    is_tilt = purpose >= PART
    if ideas.scrambled:
        dimension = purpose - PART if is_tilt else 2 + purpose * (len(goods.rank) // GOODS) + row
        fill_points(goods.words, row * GOODS, sequence, dimension)
    else:
        source = 0 if is_tilt else row
        fill_words(goods.pairs, row * GOODS, ideas.key, goods.draw[0], source, purpose)


@stage
def _exponentials(
    out: Floats, goods: Efficiencies, ideas: IdeaDraws, sequence: Sequence, purpose: int
) -> None:
    for source in range(len(out) // GOODS):
        _fill(goods, ideas, sequence, source, purpose)
    for at in range(0, len(out), WIDTH):
        store(out, at, 0.0 - log(uniform(widen(load(goods.words, at)))))


@stage
def _tilt(goods: Efficiencies, ideas: IdeaDraws, sequence: Sequence) -> None:
    tilt = ideas.tilt
    for row in range(2):
        _fill(goods, ideas, sequence, row, TAIL_RANK if row else PART)
    for good in range(GOODS):
        source = np.int64(goods.words[good]) * tilt.slots >> 32
        if source < len(goods.rank) // GOODS:
            at = source * GOODS + good
            point = (goods.words[GOODS + good] + 0.5) * 2.0**-32
            goods.log_rank[at] = tilt.log_bound - SPREAD * point / (1 - point)
            goods.rank[at] = exp(max(goods.log_rank[at], tilt.lowest_log_rank))


@stage
def _weigh(goods: Efficiencies, tilt: Tilt) -> None:
    """Exp(1)'s density over that of the mixture drawn from. It also bounds the log ranks."""
    plain = 1 - len(goods.rank) // GOODS / tilt.slots
    scale = SPREAD / tilt.slots
    for lane in range(0, GOODS, WIDTH):
        tilted = load(goods.rank, 0) * 0.0
        for at in range(lane, len(goods.rank), GOODS):
            log_rank = load(goods.log_rank, at)
            is_low = log_rank < tilt.log_bound
            if bitmask(is_low):
                depth = (SPREAD + tilt.log_bound) - log_rank
                listed = maximum(log_rank, tilt.lowest_log_rank)
                store(goods.log_rank, at, listed)
                log_mass = log_rank + (listed - log_rank) * tilt.sales_tail - load(goods.rank, at)
                excess = exp(minimum(0.0 - log_mass, 690.0)) / (depth * depth)
                tilted = tilted + where(is_low, excess, 0.0)
        store(goods.weight, lane, 1.0 / (tilted * scale + plain))


@stage
def _look_up(out: Floats, log_rank: Floats, ideas: IdeaDraws) -> None:
    table = ideas.log_efficiency
    lowest, highest = ideas.log_ranks
    density = (len(table) - 1) / (highest - lowest)
    last_cell = len(table) - 2.0
    for at in range(0, len(out), WIDTH):
        place = (load(log_rank, at) - lowest) * density
        rounded = minimum(maximum(place - 0.5, 0.0), last_cell) + 2.0**52
        cell = as_bits(rounded) & 0xFFFFFFFF
        low = gather(table, cell)
        value = low + (place - (rounded - 2.0**52)) * (gather(table, cell + 1) - low)
        store(out, at, (value + ROUNDER) - ROUNDER)


@stage
def draw_efficiencies(
    goods: Efficiencies, ideas: IdeaDraws, sequence: Sequence, first: int, with_second: bool
) -> None:
    """Fill the block of goods that starts at draw number `first`."""
    for good in range(GOODS):
        goods.draw[good] = first + good
        goods.weight[good] = 1.0
    if ideas.scrambled:
        move_to(sequence, first, 1)
    _exponentials(goods.rank, goods, ideas, sequence, FIRST)
    for at in range(0, len(goods.rank), WIDTH):
        store(goods.log_rank, at, log(load(goods.rank, at)))
    if ideas.tilt.slots:
        _tilt(goods, ideas, sequence)
        _weigh(goods, ideas.tilt)
    _look_up(goods.first, goods.log_rank, ideas)
    if with_second:
        second = goods.second
        _exponentials(second, goods, ideas, sequence, SECOND)
        for at in range(0, len(second), WIDTH):
            store(second, at, log(load(goods.rank, at) + load(second, at)))
        _look_up(second, second, ideas)
        for at in range(0, len(second), WIDTH):
            store(second, at, load(second, at) - load(goods.first, at))
