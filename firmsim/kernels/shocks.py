"""EKK's draws: firms with a demand shock and an entry shock in every market.

In the notation of docs/methods/models.md, with independent standard normals h and a by market:

    ln η     = σ_η h
    ln(α/η)  = (ρ σ_α − σ_η) h + σ_α √(1−ρ²) a       `load_h`·h + `load_a`·a
    ln v     = ln u − ln(N/κ2) − θ̃ σ_η h             `log_rank` − `log_cutoff` − `hurdle_sd`·h

A firm enters if v ≤ 1. So among a market's sellers v is uniform, and h has the mean θ̃ σ_η.
Weighted by (α/η) v^−q, which they would sell if they reached every consumer, v has the density
(1−q) v^−q, and the means of h and a rise by `load_h` and `load_a`. Those are the tilted draws.

Each draw is made a seller in one focal market, so none is wasted. Some are drawn like that
market's sellers, and the rest are tilted towards its largest ones. A firm's weight is one over the
density of all the ways in which it could have been drawn (Veach and Guibas's balance heuristic),
which bounds weight times sales in every market.

Under any other distribution the same draws serve, with v measured from a line that lies above the
true edge of entry (firms/continuum/hurdles.py). Each market then has its own `hurdle_sd`, q and
tilt of h, in `Exporter.lines`.

Among Sobol points, the focal market and the firm's v, h and a there take the first coordinates.
The other markets' shocks take later ones (market_points.py).

Entry shocks start as 16-bit words, screened against a table. Only where a firm might enter does
the shock get its other bits, and the demand shock get drawn.
"""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints, divide_up
from firmsim.kernels.compile import inline, stage
from firmsim.kernels.elementary import log, normal_quantile, to_normals
from firmsim.kernels.lanes import (
    WIDTH,
    Vector,
    bitmask,
    count_up,
    fma,
    gather,
    item,
    load,
    lowest_bit,
    maximum,
    store,
    where,
    widen,
)
from firmsim.kernels.market_points import MarketNet, MarketPoints, fill_leading, move_markets_to
from firmsim.kernels.philox import block, fill_words, uniform
from firmsim.kernels.ranks import HURDLES, RANK, SHIFT, SHOCKS, SMALLEST_LOG_RANK, to_float
from firmsim.kernels.sobol import POINTS, POSITION_BITS, Sequence, fill_points, move_to

FIRMS = POINTS  # in one block
SCREEN = 64  # markets screened with one call of the generator
FOCAL_COORDINATES = 5
# The Sobol coordinates of the focal market, and of v, h and a there. Coordinate 1 is left for the
# firm's place in the queue under free entry.
_MARKET = 0
_V = 2
_H = 3
_A = 4
# The columns of `Exporter.lines`: a market's `hurdle_sd`, its tilted draws' q and their rise in h,
# the constant in the log of their density over the plain draws', and the log size that breaks even.
LINE_COLUMNS = 5
SLOPE, TAIL, TILT_H, LOG_TILT, BREAK_EVEN = range(LINE_COLUMNS)
_SIGN = 2**15  # a 16-bit word is stored less this, as comparisons are signed
_WORD = 2**32 - 1


class Exporter(NamedTuple):
    """One source's primitives, or every source's if the arrays have a leading source axis."""

    key: int
    q: float  # 1/θ̃; 1 under any other distribution, where −ln v becomes a log size
    lambda_: float
    hurdle_sd: float  # θ̃ σ_η
    load_h: float  # ρ σ_α − σ_η
    load_a: float  # σ_α √(1−ρ²)
    scrambled: bool  # Sobol points, rather than independent ones
    directions: Any  # of the focal coordinates
    net: MarketNet
    log_cutoff: Floats  # [market], ln(N/κ2), the highest over scenarios; very low on a closed link
    by_size: Ints  # the markets in the order of their sellers, so that neighbours' firms are alike
    focus: Floats  # in that order, the cumulative chance of being the focal market
    guide: Ints  # for equal slots of (0, 1), the first place in that order that reaches the slot
    tilted_share: Floats  # [market], of its focal draws
    plain_per_seller: Floats  # [market], the chance of being its plain focal draw, over N
    tilted_per_seller: Floats  # the same for a tilted one
    handicap: Floats  # [scenario, market], how far the scenario's log cutoff is below the highest
    unit_sales: Floats  # [scenario, market], σ times the fixed cost: κ2/κ1 times mean sales
    screen: Any  # `screening_table`
    levels: Floats  # the log rank of the table's first level, and the step between levels
    lines: Floats  # [market, LINE_COLUMNS]; with no markets under the Pareto
    source: int = 0


class FirmRange(NamedTuple):
    """The firms of a block that are in the batch. Firm 0 is draw `first`, a multiple of `FIRMS`."""

    first: int
    start: int
    stop: int


class RandomWords(NamedTuple):
    """One source's sequences, and room for a block's words."""

    sequence: Sequence
    markets: MarketPoints
    sobol: Any  # [coordinate, firm]
    focal: Ints  # [coordinate, firm]
    screen: Any  # [firm, market], 16 bits each
    packed: Ints  # the screen's words again, as `fill_words` writes them


class Firms(NamedTuple):
    """One block of firms."""

    log_rank: Floats  # ln u
    log_size: Floats  # (σ−1) ln φ, except under the Pareto
    focal: Any  # its focal market; after the screen, its pair with that market
    tilted_share: Floats  # of its focal market's draws
    focal_h: Floats
    focal_a: Floats
    weight: Floats  # how many firms it stands for
    end: Any  # one past its last pair


class Candidates(NamedTuple):
    """The firm-market pairs that passed the screen."""

    number: Any  # draw · markets + market
    market: Any
    bits: Any  # the entry shock's first 16 bits or, among Sobol points, both shocks' words
    log_v: Floats  # the firm enters if this is at most 0; h is left out until it is drawn
    h: Floats
    a: Floats
    shock_ratio: Floats  # α/η
    tilt: Floats  # how much likelier it is as a tilted draw than as a plain one; 0 if it stays out
    sales: Floats  # [scenario, pair], in units of σ times the fixed cost
    marketing: Floats  # in units of the fixed cost


def screening_table(log_cutoff: Floats, hurdle_sd: Floats, levels: int) -> tuple[Any, Floats]:
    """The highest 16-bit word with which a firm might enter, [level of log rank, market].

    A firm of rank u enters with chance Φ((`log_cutoff` − ln u) / `hurdle_sd`). Returns the table
    and its `Exporter.levels`.
    """
    from scipy.special import ndtr

    markets = len(log_cutoff)
    is_open = log_cutoff > SMALLEST_LOG_RANK
    hardest = log_cutoff - 4 * hurdle_sd - 1
    start = hardest[is_open].min(initial=hardest.max())
    stop = (log_cutoff + (4 + hurdle_sd) * hurdle_sd).max()
    step = (stop - start) / levels
    log_rank = start + step * np.arange(levels)[:, None]
    chance = ndtr((log_cutoff - log_rank + 1e-6) / np.maximum(hurdle_sd, 1e-9))
    chance[0] = is_open  # the first level also serves every rank below it
    padded = divide_up(markets, SCREEN) * SCREEN
    table = np.full((levels, padded), -_SIGN, np.int16)
    table[:, :markets] = np.minimum(np.floor(chance * 2**16), 2**16 - 1) - _SIGN
    return table, np.array([start, step])


@stage
def _sobol_words(words: RandomWords, exporter: Exporter, first: int) -> None:
    move_to(words.sequence, first, 1)
    # Each scramble rotates the two coordinates in which sales jump. Otherwise a jump near the edge
    # of a stratum would fall the same way in every scramble, and their spread would hide the error.
    turns = block(exporter.key, first >> POSITION_BITS, exporter.source, SHIFT)
    for coordinate, turn in ((_MARKET, turns[0]), (_V, turns[1]), (_H, 0), (_A, 0)):
        row = coordinate * FIRMS
        fill_points(words.sobol, row, words.sequence, coordinate)
        for at in range(row, row + FIRMS, WIDTH):
            store(words.focal, at, (widen(load(words.sobol, at)) + turn) & _WORD)
    move_markets_to(words.markets, exporter.net, exporter.key, exporter.source, first)
    fill_leading(words.screen, words.markets, exporter.net)


@stage
def _independent_words(words: RandomWords, exporter: Exporter, drawn: FirmRange) -> None:
    for at in range(0, FIRMS, WIDTH):
        draw = count_up(16) + (drawn.first + at)
        market, v, h, a = block(exporter.key, draw, exporter.source, RANK)
        store(words.focal, _MARKET * FIRMS + at, market)
        store(words.focal, _V * FIRMS + at, v)
        store(words.focal, _H * FIRMS + at, h)
        store(words.focal, _A * FIRMS + at, a)
    padded = exporter.screen.shape[1]
    for at in range(drawn.start * padded, drawn.stop * padded, SCREEN):
        number = (drawn.first * padded + at) // 2  # each word of the stream screens two markets
        fill_words(words.packed, at // 2, exporter.key, number, exporter.source, HURDLES)


@inline
def of_markets(lines: Floats, markets: Vector, column: int) -> Vector:
    return gather(lines, markets * LINE_COLUMNS + column)


@inline
def _focal_lines(exporter: Exporter, markets: Vector) -> tuple[Vector, Vector, Vector]:
    """The slope of each market's line, and its tilted draws' 1/(1−q) and rise in h."""
    lines = exporter.lines
    if len(lines):
        depth = 1.0 / (1.0 - of_markets(lines, markets, TAIL))
        return of_markets(lines, markets, SLOPE), depth, of_markets(lines, markets, TILT_H)
    zero = to_float(markets & 0)
    return zero + exporter.hurdle_sd, zero + 1 / (1 - exporter.q), zero + exporter.load_h


@stage
def _draw_ranks(firms: Firms, exporter: Exporter, words: Ints) -> None:
    """Choose each firm's focal market, and make it one of that market's sellers."""
    for firm in range(FIRMS):
        word = item(words, _MARKET * FIRMS + firm)
        place = item(exporter.guide, (word * len(exporter.guide)) >> 32)
        while uniform(word) > item(exporter.focus, place):
            place += 1
        market = item(exporter.by_size, place)
        firms.focal[firm] = market
        firms.log_rank[firm] = item(exporter.log_cutoff, market)  # h and v are added below
        firms.tilted_share[firm] = item(exporter.tilted_share, market)
    for at in range(0, FIRMS, WIDTH):
        # One point picks whether the draw is tilted, and then v. Both parts have their best firms
        # at an end of (0, 1), so that ranks do not jump where they meet.
        point = uniform(load(words, _V * FIRMS + at))
        tilted_share = load(firms.tilted_share, at)
        plain_share = 1.0 - tilted_share
        tilted = point > plain_share
        part = where(tilted, tilted_share, plain_share)
        log_point = log(where(tilted, 1.0 - point, point) / part)
        slope, depth, tilt_h = _focal_lines(exporter, load(firms.focal, at))
        log_v = where(tilted, log_point * depth, log_point)
        h = normal_quantile(uniform(load(words, _H * FIRMS + at))) + slope
        h = where(tilted, h + tilt_h, h)
        a = normal_quantile(uniform(load(words, _A * FIRMS + at)))
        log_hurdle = fma(h, slope, load(firms.log_rank, at))
        store(firms.log_rank, at, log_hurdle + maximum(log_v, SMALLEST_LOG_RANK))
        store(firms.focal_h, at, h)
        store(firms.focal_a, at, where(tilted, a + exporter.load_a, a))


@stage
def _screen(
    pairs: Candidates, firms: Firms, exporter: Exporter, drawn: FirmRange, words: RandomWords
) -> int:
    """List the markets that each firm might enter, with its focal one. Returns how many pairs."""
    levels, padded = exporter.screen.shape
    markets = len(exporter.log_cutoff)
    pair = 0
    for firm in range(drawn.start, drawn.stop):
        log_rank = firms.log_rank[firm]
        focal = firms.focal[firm]
        steps = (log_rank - exporter.levels[0]) / exporter.levels[1]
        level = int(min(max(steps, 0), levels - 1))
        row = firm * padded
        for group in range(0, padded, SCREEN):
            passed = (1 << (focal - group)) if group <= focal < group + SCREEN else 0
            for lane in range(0, SCREEN, WIDTH):
                limit = load(exporter.screen, level * padded + group + lane)
                passed |= bitmask(load(words.screen, row + group + lane) <= limit) << lane
            if markets - group < SCREEN:
                passed &= (1 << (markets - group)) - 1
            while passed:
                market = group + lowest_bit(passed)
                passed &= passed - 1
                if exporter.scrambled:
                    offset = item(exporter.net.offsets, row + market)
                    store(pairs.bits, pair, offset ^ item(words.markets.first_point, market))
                else:
                    store(pairs.number, pair, (drawn.first + firm) * markets + market)
                    store(pairs.bits, pair, item(words.screen, row + market) + _SIGN)
                store(pairs.market, pair, market)
                store(pairs.log_v, pair, log_rank - item(exporter.log_cutoff, market))
                if market == focal:
                    firms.focal[firm] = pair
                pair += 1
        firms.end[firm] = pair
    return pair


@stage
def _draw_shocks(pairs: Candidates, count: int, exporter: Exporter) -> None:
    """Each pair's standard normals h and a. A low word is a high entry shock."""
    for at in range(0, count, WIDTH):
        bits = load(pairs.bits, at)
        if exporter.scrambled:
            entry = uniform(((bits >> 32) + (_SIGN << 16)) & _WORD)
            demand = uniform(bits & _WORD)
        else:
            w0, w1, _, _ = block(exporter.key, load(pairs.number, at), exporter.source, SHOCKS)
            entry = (to_float(bits) + uniform(w0)) * 2.0**-16
            demand = uniform(w1)
        store(pairs.h, at, 1.0 - entry)
        store(pairs.a, at, demand)
    scratch = pairs.shock_ratio
    to_normals(pairs.h, count, scratch)
    to_normals(pairs.a, count, scratch)


@stage
def draw_candidates(
    pairs: Candidates, firms: Firms, exporter: Exporter, drawn: FirmRange, words: RandomWords
) -> int:
    """Draw a block of firms, and their shocks wherever they might enter. Returns the pairs."""
    if exporter.scrambled:
        _sobol_words(words, exporter, drawn.first)
    else:
        _independent_words(words, exporter, drawn)
    _draw_ranks(firms, exporter, words.focal)
    candidates = _screen(pairs, firms, exporter, drawn, words)
    _draw_shocks(pairs, candidates, exporter)
    for firm in range(drawn.start, drawn.stop):
        pairs.h[firms.focal[firm]] = firms.focal_h[firm]
        pairs.a[firms.focal[firm]] = firms.focal_a[firm]
    return candidates
