"""Fréchet efficiencies for a block of goods, from every source.

A source's best and second-best producers have ranks U1 ~ Exp(1) and U2 = U1 + Exp(1), and cost
is proportional to U^(1/θ). Demand at a price is price^(1−σ), which at cost is the link's
`appeal` times the producer's `size`, U^−q. So no power is taken for each link.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import inline, stage
from firmsim.kernels.elementary import ROUNDER, exp, exp2, exp_near_zero, log
from firmsim.kernels.lanes import (
    WIDTH,
    as_bits,
    bitmask,
    fma,
    gather,
    highest,
    item,
    load,
    lowest,
    maximum,
    minimum,
    narrow,
    store,
    where,
    widen,
)
from firmsim.kernels.philox import WORDS, fill_words, uniform
from firmsim.kernels.ranks import SMALLEST_LOG_RANK
from firmsim.kernels.sobol import Sequence, fill_points, move_to

GOODS = WORDS  # in one block
FIRST = 0  # the streams' purposes
SECOND = 1
PART = 2
TAIL_RANK = 3
# The highest ranks that the two parts of the mixture draw.
TAIL_BOUND = 0.2
THIN_BOUND = 4e-4
# Sources are ranked on 32-bit fixed-point keys. A key is ln(1/U), at most BEST_SCORE, plus the
# link's offset, and keeps the source's number in its low bits.
KEY_SCALE = 2.0**25
BEST_SCORE = 56.0


class Mixture(NamedTuple):
    """The ways to draw a good. Part i is source i's tail, and part sources + i its thin links.

    A part's density of ln U is flat above its knee, and ∝ U^(1−q) below it.
    """

    part_of_slot: Ints  # for each of the first coordinate's equal slots; −1 is a plain good
    log_knee: Floats  # [part]
    mass: Floats  # [part]: the integral of that density, if it is 1 at the knee
    plain: float  # the share of goods that are plain
    # By source, the density of U times the part's share of goods: tail · U^−q, and
    # thin · min(1/U, below_knee · U^−q).
    tail: Floats
    thin: Floats
    below_knee: Floats


class FrechetDraws(NamedTuple):
    """How one sector's efficiencies are drawn and priced."""

    key: int
    q: float
    sigma: float
    highest_markup: float  # 1 is perfect competition
    scrambled: bool  # Sobol points, rather than independent ones
    directions: Any  # for the part, its rank, each source's rank, and each gap to a runner-up
    mixture: Mixture
    bits: int  # of a key, for the source's number


class Producers(NamedTuple):
    """Arrays are [source, good]. Sizes end with a row of zeros, which stands for no rival."""

    weight: Floats  # [good]
    part: Ints  # [good], of the mixture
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
            part=np.empty(GOODS, np.int64),
            rank=np.empty(cells),
            size=size,
            floor=floor,
            keys=keys,
            peak=peak,
            trough=trough,
            words=words,
            pairs=pairs,
        )


class Place(NamedTuple):
    """Which goods a block holds."""

    sequence: Sequence
    first: int
    stride: int


@inline
def _fill(goods: Producers, frechet: FrechetDraws, place: Place, row: int, purpose: int) -> None:
    """A row of words, from the row's source or, for the mixture's purposes, from none."""
    sources = len(goods.rank) // GOODS
    if frechet.scrambled:
        dimension = purpose - PART if purpose >= PART else 2 + purpose * sources + row
        fill_points(goods.words, row * GOODS, place.sequence, dimension)
    else:
        fill_words(goods.pairs, row * GOODS, frechet.key, place.first, row, purpose)


@stage
def _exponentials(
    out: Floats, goods: Producers, frechet: FrechetDraws, place: Place, purpose: int
) -> None:
    cells = len(goods.rank)
    for source in range(cells // GOODS):
        _fill(goods, frechet, place, source, purpose)
    for at in range(0, cells, WIDTH):
        store(out, at, 0.0 - log(uniform(widen(load(goods.words, at)))))


@stage
def _draw_tail(goods: Producers, frechet: FrechetDraws, place: Place) -> None:
    """In each good that is not plain, draw one source's rank again, from its part."""
    mixture = frechet.mixture
    _fill(goods, frechet, place, 0, PART)
    any_part = False
    for good in range(GOODS):
        slot = np.int64(goods.words[good]) * len(mixture.part_of_slot) >> 32
        goods.part[good] = mixture.part_of_slot[slot]
        any_part |= goods.part[good] >= 0
    if not any_part:
        return
    _fill(goods, frechet, place, 0, TAIL_RANK)
    mass_below_knee = 1 / (1 - frechet.q)
    for at in range(0, GOODS, WIDTH):
        part = maximum(load(goods.part, at), 0)
        mass = uniform(widen(load(goods.words, at))) * gather(mixture.mass, part)
        from_knee = where(
            mass < mass_below_knee,
            log(mass * (1 - frechet.q)) * mass_below_knee,
            mass - mass_below_knee,
        )
        log_rank = maximum(gather(mixture.log_knee, part) + from_knee, SMALLEST_LOG_RANK)
        store(goods.weight, at, exp(log_rank))  # which has no other use yet
    sources = len(goods.rank) // GOODS
    for good in range(GOODS):
        part = goods.part[good]
        if part >= 0:
            source = part - sources if part >= sources else part
            goods.rank[source * GOODS + good] = goods.weight[good]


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
def _weights(goods: Producers, mixture: Mixture) -> None:
    """Exp(1)'s density over that of the mixture that was drawn from."""
    for lane in range(0, GOODS, WIDTH):
        density = load(goods.size, lane) * 0.0 + mixture.plain
        for source in range(len(mixture.tail)):
            rank = load(goods.rank, source * GOODS + lane)
            size = load(goods.size, source * GOODS + lane)
            own = where(rank < TAIL_BOUND, size * item(mixture.tail, source), 0.0)
            is_thin = rank < THIN_BOUND
            if bitmask(is_thin):
                shape = minimum(1.0 / rank, size * item(mixture.below_knee, source))
                own = own + where(is_thin, shape * item(mixture.thin, source), 0.0)
            density = fma(own, exp_near_zero(minimum(rank, TAIL_BOUND)), density)
        store(goods.weight, lane, 1.0 / density)


@stage
def draw_producers(
    goods: Producers, frechet: FrechetDraws, place: Place, start: int, stop: int
) -> None:
    """Fill a block of goods. Those outside `start` to `stop` get weight 0."""
    weighted = frechet.mixture.plain < 1
    if frechet.scrambled:
        move_to(place.sequence, place.first, place.stride)
    _exponentials(goods.rank, goods, frechet, place, FIRST)
    if weighted:
        _draw_tail(goods, frechet, place)
    _sizes(goods, frechet)
    if weighted:
        _weights(goods, frechet.mixture)
    for good in range(GOODS):
        weight = goods.weight[good] if weighted else 1.0
        goods.weight[good] = weight if start <= place.first + good * place.stride < stop else 0.0
    if frechet.highest_markup > 1:
        _exponentials(goods.floor, goods, frechet, place, SECOND)
        _floors(goods, frechet)
