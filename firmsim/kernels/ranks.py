"""The ranks of firms that enter markets by rank alone, as fractions of the widest cutoff."""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import allocator, inline, kernel
from firmsim.kernels.elementary import exp, log
from firmsim.kernels.lanes import (
    WIDTH,
    Vector,
    as_bits,
    as_float,
    bitmask,
    count_up,
    fma,
    gather,
    item,
    load,
    lowest,
    maximum,
    minimum,
    store,
    where,
    widen,
)
from firmsim.kernels.philox import block, fill_words, uniform, word_buffer
from firmsim.kernels.sobol import (
    POINTS,
    POSITION_BITS,
    Sequence,
    fill_points,
    move_to,
    open_sequence,
)

# Near q = 1 ranks would underflow. Weight times sales has reached its limit long before this.
SMALLEST_LOG_RANK = -500.0
RANK, SHIFT, SHOCKS, HURDLES, EXISTENCE, THINNING = range(6)  # the streams' purposes
FIRMS = POINTS  # in one block
# Each scramble stretches its points by a random factor up to 1 + this, and wastes those beyond 1.
# Otherwise a cutoff near the edge of a stratum would fall the same way in every scramble, and
# their spread would hide the error. A link just above `THIN` has three strata below its cutoff, so
# this moves the cutoff through more than one.
MOST_STRETCH = 0.5


class RankMap(NamedTuple):
    """From a point of (0, 1) to a log rank. Each source has its own, in equal segments.

    At the place t in a segment, the log rank is a cubic in t. In the first it is a line in ln t.
    """

    cubics: Floats  # [source, segment, coefficient], from the constant up
    sales_tail: float  # sales go with rank to minus this power


class RankSampler(NamedTuple):
    key: int
    scrambled: bool  # Sobol points, rather than independent ones
    directions: Any
    map: RankMap


class RankedBlock(NamedTuple):
    """One source's draws in a batch, and room for a block of them."""

    source: int
    start: int
    stop: int
    stretch: float
    sequence: Sequence
    words: Any
    pairs: Any  # the words again, as `fill_words` writes them
    segment: Ints
    log_rank: Floats
    weight: Floats  # over the batch they sum to about 1; 0 for a draw outside it


@allocator
def open_block(sampler: RankSampler, source: int, start: int, stop: int) -> RankedBlock:
    stretch = 1.0
    if sampler.scrambled:
        chance = uniform(block(sampler.key, start >> POSITION_BITS, source, SHIFT)[0])
        stretch += MOST_STRETCH * chance
    words, pairs = word_buffer(FIRMS)
    return RankedBlock(
        source=source,
        start=start,
        stop=stop,
        stretch=stretch,
        sequence=open_sequence(sampler.key, source, sampler.directions),
        words=words,
        pairs=pairs,
        segment=np.empty(FIRMS, np.int64),
        log_rank=np.empty(FIRMS),
        weight=np.empty(FIRMS),
    )


@inline
def _coefficients(cubics: Floats, segment: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    first = lowest(segment)
    if bitmask(segment > first) == 0:  # as in most strided blocks
        zero = to_float(segment & 0)
        a = zero + item(cubics, 4 * first)
        b = zero + item(cubics, 4 * first + 1)
        c = zero + item(cubics, 4 * first + 2)
        d = zero + item(cubics, 4 * first + 3)
        return a, b, c, d
    at = 4 * segment
    return (
        gather(cubics, at),
        gather(cubics, at + 1),
        gather(cubics, at + 2),
        gather(cubics, at + 3),
    )


@inline
def draw_ranks(firms: RankedBlock, sampler: RankSampler, first: int, stride: int) -> None:
    """Fill one of the blocks of `blocks_of`."""
    if sampler.scrambled:
        move_to(firms.sequence, first, stride)
        fill_points(firms.words, 0, firms.sequence, 0)
    else:
        fill_words(firms.pairs, 0, sampler.key, first, firms.source, RANK)
    cubics = sampler.map.cubics
    segments = cubics.shape[1]
    scale = segments * firms.stretch
    per_draw = scale / (firms.stop - firms.start)
    for at in range(0, FIRMS, WIDTH):
        place = uniform(widen(load(firms.words, at))) * scale
        segment = minimum(as_bits(place + (2.0**52 - 0.5)) & 0xFFFF, segments - 1)
        segment = where(place < 1.0, 0, segment)
        t = place - to_float(segment)
        a, b, c, d = _coefficients(cubics, segment + firms.source * segments)
        log_rank = fma(fma(fma(d, t, c), t, b), t, a)
        slope = fma(fma(d * 3.0, t, c * 2.0), t, b)
        in_tail = segment == 0
        if bitmask(in_tail):
            log_rank = where(in_tail, fma(log(place), b, a), log_rank)
            slope = where(in_tail, b / place, slope)
        # The weight is the rank times the slope. At the floor it keeps weight times sales right.
        floored = maximum(log_rank, SMALLEST_LOG_RANK)
        log_rank_drawn = fma(log_rank - floored, 1 - sampler.map.sales_tail, floored)
        weight = exp(minimum(log_rank_drawn, 0.0)) * slope * per_draw
        draw = (count_up(16) + at) * stride + first
        counts = (draw >= firms.start) & (draw < firms.stop) & (place < segments)
        store(firms.segment, at, segment)
        store(firms.log_rank, at, where(place < segments, minimum(floored, 0.0), 0.0))
        store(firms.weight, at, where(counts, weight, 0.0))


@kernel
def ranks_of(sampler: RankSampler, source: int, start: int, stop: int) -> tuple[Floats, Floats]:
    """The log ranks and the weights of a source's draws from `start` to `stop`."""
    firms = open_block(sampler, source, start, stop)
    skipped = start % FIRMS
    out = np.empty((2, stop - start + 2 * FIRMS))
    for first in range(start - skipped, stop, FIRMS):
        draw_ranks(firms, sampler, first, 1)
        for firm in range(FIRMS):
            out[0, first - start + skipped + firm] = firms.log_rank[firm]
            out[1, first - start + skipped + firm] = firms.weight[firm]
    return out[0, skipped : skipped + stop - start], out[1, skipped : skipped + stop - start]


@inline
def to_float(whole: Vector) -> Vector:
    """A non-negative integer below 2⁵² as a float; AVX2 has no instruction for it."""
    return as_float(whole | 0x4330000000000000) - 2.0**52


@kernel
def uniforms(key: int, draws: Ints, sources: Any, purpose: int) -> Floats:
    """One more uniform for each firm."""
    out = np.empty(len(draws))
    for firm in range(len(draws)):
        out[firm] = uniform(block(key, draws[firm], sources[firm], purpose)[0])
    return out
