"""Fréchet efficiencies for a block of goods, from every source.

A source's best and second-best producers have ranks U1 ~ Exp(1) and U2 = U1 + Exp(1), and cost
is proportional to U^(1/θ). Demand at a price is price^(1−σ), which at cost is the link's
`appeal` times the producer's `size`, U^−q. So no power is taken for each link.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.compile import stage
from firmsim.kernels.elementary import ROUNDER, exp, exp2, log
from firmsim.kernels.lanes import (
    WIDTH,
    as_bits,
    bitmask,
    count_up,
    fma,
    highest,
    load,
    lowest,
    maximum,
    minimum,
    narrow,
    store,
    where,
    widen,
)
from firmsim.kernels.philox import WORDS, block, fill_words, uniform
from firmsim.kernels.ranks import SMALLEST_LOG_RANK

GOODS = WORDS  # in one block
FIRST = 0  # the streams' purposes
SECOND = 1
TAIL = 2
# Sources are ranked on 32-bit fixed-point keys. A key is ln(1/U), at most BEST_SCORE, plus the
# link's offset, and keeps the source's number in its low bits.
KEY_SCALE = 2.0**25
BEST_SCORE = 56.0


class FrechetDraws(NamedTuple):
    """How one sector's efficiencies are drawn and priced."""

    key: int
    q: float
    sigma: float
    highest_markup: float  # 1 is perfect competition
    weighted: bool  # whether every other good draws one source's rank from the tail
    rotation: int  # which good starts the cycle of tail sources
    bits: int  # of a key, for the source's number


class Producers(NamedTuple):
    """Arrays are [source, good]. Sizes end with a row of zeros, which stands for no rival."""

    weight: Floats  # [good]
    rank: Floats
    size: Floats
    floor: Floats  # its size at the price that it charges when no other source is near
    keys: Any
    peak: Any  # [source], its highest key
    trough: Any  # [source], a key below which no rival matters to it in any of these goods
    words: Any
    pairs: Any  # the words again, as `fill_words` writes them

    @classmethod
    def room_for(cls, sources: int, padded: int) -> "Producers":
        cells = sources * GOODS
        size, floor = np.zeros((2, cells + GOODS))
        peak, trough = np.zeros((2, padded), np.int32)
        keys = np.empty(cells, np.int32)
        pairs = np.empty(cells // 2, np.int64)
        words = pairs.view(np.uint32)
        return cls(
            weight=np.empty(GOODS),
            rank=np.empty(cells),
            size=size,
            floor=floor,
            keys=keys,
            peak=peak,
            trough=trough,
            words=words,
            pairs=pairs,
        )


@stage
def _exponentials(out: Floats, goods: Producers, key: int, first: int, purpose: int) -> None:
    cells = len(goods.rank)
    for source in range(cells // GOODS):
        fill_words(goods.pairs, source * GOODS, key, first, source, purpose)
    for at in range(0, cells, WIDTH):
        store(out, at, 0.0 - log(uniform(widen(load(goods.words, at)))))


@stage
def _draw_tail(rank: Floats, scratch: Floats, frechet: FrechetDraws, first: int) -> None:
    """Give one source, in turn, a Gamma(1−q) rank in every other good (Ahrens and Dieter's GS)."""
    shape = 1.0 - frechet.q
    parity = frechet.rotation & 1
    bound = 1.0 + shape / math.e
    draw = count_up(16) * 2 + (first + parity)
    log_rank = uniform(draw & 0)
    attempt = 0
    waiting = draw >= 0
    while bitmask(waiting):
        w0, w1, _, _ = block(frechet.key, draw, attempt, TAIL)
        point = uniform(w0) * bound
        small = point <= 1.0
        inner = log(where(small, point, (bound - point) / shape))
        trial = where(small, maximum(inner / shape, SMALLEST_LOG_RANK), log(0.0 - inner))
        log_chance = where(small, 0.0 - exp(trial), trial * (shape - 1.0))
        log_rank = where(waiting, trial, log_rank)
        waiting = waiting & (log(uniform(w1)) > log_chance)
        attempt += 1
    store(scratch, 0, exp(log_rank))
    sources = len(rank) // GOODS
    source = ((first + parity + frechet.rotation) >> 1) % sources
    for lane in range(WIDTH):
        rank[source * GOODS + 2 * lane + parity] = scratch[lane]
        source = source + 1 if source + 1 < sources else 0


@stage
def _sizes(goods: Producers, frechet: FrechetDraws) -> None:
    rank = goods.rank
    size = goods.size
    keys = goods.keys
    bits = frechet.bits
    scale = KEY_SCALE / (1 << bits)
    power = -frechet.q / math.log(2)
    for at in range(0, len(rank), WIDTH):
        store(size, at, log(load(rank, at)))
    for at in range(0, len(rank), WIDTH):
        log_rank = load(size, at)
        steps = as_bits(fma(maximum(log_rank, -BEST_SCORE), -scale, ROUNDER))
        store(keys, at, narrow(steps) << bits)
        store(size, at, exp2(log_rank * power))
    for source in range(len(rank) // GOODS):
        low = load(keys, source * GOODS)
        high = load(keys, source * GOODS + WIDTH)
        store(goods.peak, source, highest(maximum(low, high)))
        store(goods.trough, source, lowest(minimum(low, high)))


@stage
def _floors(goods: Producers, frechet: FrechetDraws) -> None:
    """From the gaps to each source's own runner-up, which `floor` holds on entry."""
    rank = goods.rank
    floor = goods.floor
    power = -frechet.q / math.log(2)
    capped = frechet.highest_markup ** (1 - frechet.sigma)
    for at in range(0, len(rank), WIDTH):
        store(floor, at, log(load(rank, at) + load(floor, at)))
    for source in range(len(rank) // GOODS):
        worst = highest(maximum(load(floor, source * GOODS), load(floor, source * GOODS + WIDTH)))
        goods.trough[source] = int(-worst * KEY_SCALE) - (2 << frechet.bits)
    for at in range(0, len(rank), WIDTH):
        store(floor, at, maximum(exp2(load(floor, at) * power), load(goods.size, at) * capped))


@stage
def _weights(goods: Producers, q: float) -> None:
    """Exp(1)'s density over that of the mixture that was drawn from."""
    scale = GOODS / len(goods.rank) / math.gamma(1 - q)
    for lane in range(0, GOODS, WIDTH):
        sizes = load(goods.size, lane)
        for at in range(lane + GOODS, len(goods.rank), GOODS):
            sizes = sizes + load(goods.size, at)
        store(goods.weight, lane, 2.0 / fma(sizes, scale, 1.0))


@stage
def draw_producers(
    goods: Producers, frechet: FrechetDraws, first: int, start: int, stop: int
) -> None:
    """Fill the block of goods from `first` on. Those outside `start` to `stop` get weight 0."""
    _exponentials(goods.rank, goods, frechet.key, first, FIRST)
    if frechet.weighted:
        _draw_tail(goods.rank, goods.weight, frechet, first)
    _sizes(goods, frechet)
    if frechet.weighted:
        _weights(goods, frechet.q)
    for good in range(GOODS):
        weight = goods.weight[good] if frechet.weighted else 1.0
        goods.weight[good] = weight if start <= first + good < stop else 0.0
    if frechet.highest_markup > 1:
        _exponentials(goods.floor, goods, frechet.key, first, SECOND)
        _floors(goods, frechet)
