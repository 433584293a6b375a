"""EKK's draws: Pareto firms, with a demand shock and an entry shock in every market.

In the notation of docs/models.md, with independent standard normals h and a for each market:

    ln η     = σ_η h
    ln(α/η)  = (ρ σ_α − σ_η) h + σ_α √(1−ρ²) a       `load_h`·h + `load_a`·a
    ln v     = ln u − ln(N/κ2) − θ̃ σ_η h             `log_rank` − `log_cutoff` − `hurdle_sd`·h

A firm enters if v ≤ 1. So among a market's sellers v is uniform, and h has the mean θ̃ σ_η.
Weighted by (α/η) v^−q, which they would sell if they reached every consumer, v has the density
(1−q) v^−q, and the means of h and a rise by `load_h` and `load_a`. Those are the tilted draws.

Each draw is made a seller in one focal market, so none is wasted. Half are drawn like that
market's sellers, and half are tilted towards its largest ones. A firm's weight is one over the
density of all the ways in which it could have been drawn (Veach and Guibas's balance heuristic),
which bounds weight times sales in every market.

Entry shocks start as 16-bit words, screened against a table. Only where a firm might enter does
the shock get its other 32 bits, and the demand shock get drawn.
"""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, divide_up
from firmsim.kernels.compile import stage
from firmsim.kernels.elementary import log, normal_quantile, to_normals
from firmsim.kernels.lanes import (
    WIDTH,
    bitmask,
    count_up,
    fma,
    item,
    load,
    lowest_bit,
    minimum,
    store,
)
from firmsim.kernels.philox import block, fill_words, uniform
from firmsim.kernels.ranks import (
    HURDLES,
    RANK,
    SHOCKS,
    SMALLEST_LOG_RANK,
    stratified,
    stratum_shift,
    to_float,
)

FIRMS = 32  # in one block
SCREEN = 64  # markets screened with one call of the generator
_SIGN = 2**15  # a 16-bit word is stored less this, as comparisons are signed


class Exporter(NamedTuple):
    """One source's primitives, or every source's if the arrays have a leading source axis."""

    key: int
    q: float  # 1/θ̃
    lambda_: float
    hurdle_sd: float  # θ̃ σ_η
    load_h: float  # ρ σ_α − σ_η
    load_a: float  # σ_α √(1−ρ²)
    weighted: bool  # stratify, and tilt half of the draws
    log_cutoff: Floats  # [market], ln(N/κ2), the highest over scenarios; very low on a closed link
    focus: Floats  # [market + 1], cumulative chance of being the focal market, from 0
    focus_per_seller: Floats  # [market], that chance over N
    handicap: Floats  # [scenario, market], how far the scenario's log cutoff is below the highest
    unit_sales: Floats  # [scenario, market], σ times the fixed cost: κ2/κ1 times mean sales
    screen: Any  # `screening_table`
    levels: Floats  # the log rank of the table's first level, and the step between levels
    source: int = 0


class Firms(NamedTuple):
    """One block of firms."""

    log_rank: Floats  # ln u
    focal: Any  # its focal market; after the screen, its pair with that market
    focal_h: Floats
    focal_tilt: Floats  # the mean of its a in the focal market
    weight: Floats  # how many firms it stands for
    end: Any  # one past its last pair


class Candidates(NamedTuple):
    """The firm-market pairs that passed the screen."""

    number: Any  # draw · markets + market
    market: Any
    leading: Any  # the entry shock's first 16 bits
    log_v: Floats  # the firm enters if this is at most 0; h is left out until it is drawn
    h: Floats
    a: Floats
    shock_ratio: Floats  # α/η
    oversampling: Floats  # how much likelier it is as this market's focal draw than as any seller
    sales: Floats  # [scenario, pair], in units of σ times the fixed cost
    marketing: Floats  # in units of the fixed cost


def screening_table(log_cutoff: Floats, hurdle_sd: float, levels: int) -> tuple[Any, Floats]:
    """The highest 16-bit word with which a firm might enter, [level of log rank, market].

    A firm of rank u enters with chance Φ((`log_cutoff` − ln u) / `hurdle_sd`). Returns the table
    and its `Exporter.levels`.
    """
    from scipy.special import ndtr

    markets = len(log_cutoff)
    is_open = log_cutoff > SMALLEST_LOG_RANK
    lowest_cutoff = log_cutoff[is_open].min(initial=log_cutoff.max())
    start = lowest_cutoff - 4 * hurdle_sd - 1
    stop = log_cutoff.max() + (4 + hurdle_sd) * hurdle_sd
    step = (stop - start) / levels
    log_rank = start + step * np.arange(levels)[:, None]
    chance = ndtr((log_cutoff - log_rank + 1e-6) / max(hurdle_sd, 1e-9))
    chance[0] = is_open  # the first level also serves every rank below it
    padded = divide_up(markets, SCREEN) * SCREEN
    table = np.full((levels, padded), -_SIGN, np.int16)
    table[:, :markets] = np.minimum(np.floor(chance * 2**16), 2**16 - 1) - _SIGN
    return table, np.array([start, step])


@stage
def _draw_ranks(firms: Firms, exporter: Exporter, first: int, start: int, stop: int) -> None:
    """Choose each firm's focal market, and its rank among that market's sellers."""
    shift = stratum_shift(exporter.key, start, exporter.source)
    focus = exporter.focus
    for at in range(0, FIRMS, WIDTH):
        draw = count_up(16) + (first + at)
        w0, w1, _, _ = block(exporter.key, draw, exporter.source, RANK)
        if exporter.weighted:
            point = stratified(draw - start, stop - start, shift, w0)
        else:
            point = uniform(w0)
        store(firms.log_rank, at, minimum(point, 1.0))  # held here until it becomes a rank
        store(firms.focal_h, at, normal_quantile(uniform(w1)))
    # One uniform point picks the market, then whether the draw is tilted, and then v.
    market = 0
    for firm in range(FIRMS):
        point = firms.log_rank[firm]
        while point > focus[market + 1]:
            market += 1
        while point <= focus[market]:
            market -= 1
        point = (point - focus[market]) / (focus[market + 1] - focus[market])
        tilted = exporter.weighted and point > 0.5
        if exporter.weighted:
            point = 2 * point - tilted
        h = firms.focal_h[firm] + exporter.hurdle_sd + tilted * exporter.load_h
        # v is the point itself, or if tilted its power 1/(1−q).
        log_v = max(log(point) / (1 - tilted * exporter.q), SMALLEST_LOG_RANK)
        firms.log_rank[firm] = log_v + exporter.log_cutoff[market] + exporter.hurdle_sd * h
        firms.focal[firm] = market
        firms.focal_h[firm] = h
        firms.focal_tilt[firm] = tilted * exporter.load_a


@stage
def _screen(
    pairs: Candidates, firms: Firms, exporter: Exporter, first: int, count: int, buffers: Any
) -> int:
    """List the markets that each firm might enter, with its focal one. Returns how many pairs."""
    words, packed = buffers
    levels, padded = exporter.screen.shape
    markets = len(exporter.log_cutoff)
    pair = 0
    for at in range(0, count * padded, SCREEN):
        number = (first * padded + at) // 2  # each word of the stream screens two markets
        fill_words(packed, at // 2, exporter.key, number, exporter.source, HURDLES)
    for firm in range(count):
        log_rank = firms.log_rank[firm]
        focal = firms.focal[firm]
        steps = (log_rank - exporter.levels[0]) / exporter.levels[1]
        level = int(min(max(steps, 0), levels - 1))
        for group in range(0, padded, SCREEN):
            passed = (1 << (focal - group)) if group <= focal < group + SCREEN else 0
            for lane in range(0, SCREEN, WIDTH):
                limit = load(exporter.screen, level * padded + group + lane)
                passed |= bitmask(load(words, firm * padded + group + lane) <= limit) << lane
            if markets - group < SCREEN:
                passed &= (1 << (markets - group)) - 1
            while passed:
                market = group + lowest_bit(passed)
                passed &= passed - 1
                store(pairs.number, pair, (first + firm) * markets + market)
                store(pairs.market, pair, market)
                store(pairs.leading, pair, item(words, firm * padded + market) + _SIGN)
                store(pairs.log_v, pair, log_rank - item(exporter.log_cutoff, market))
                if market == focal:
                    firms.focal[firm] = pair
                pair += 1
        firms.end[firm] = pair
    return pair


@stage
def _draw_shocks(pairs: Candidates, count: int, exporter: Exporter) -> None:
    """Each pair's standard normals h and a."""
    for at in range(0, count, WIDTH):
        w0, w1, _, _ = block(exporter.key, load(pairs.number, at), exporter.source, SHOCKS)
        word = to_float(load(pairs.leading, at)) + uniform(w0)
        store(pairs.h, at, fma(word, -(2.0**-16), 1.0))  # a low word is a high shock
        store(pairs.a, at, uniform(w1))
    scratch = pairs.shock_ratio
    to_normals(pairs.h, count, scratch)
    to_normals(pairs.a, count, scratch)


@stage
def draw_candidates(
    pairs: Candidates, firms: Firms, exporter: Exporter, first: int, batch: Any, buffers: Any
) -> int:
    """Draw a block of firms, and their shocks wherever they might enter. Returns the pairs."""
    start, stop = batch
    count = min(FIRMS, stop - first)
    _draw_ranks(firms, exporter, first, start, stop)
    candidates = _screen(pairs, firms, exporter, first, count, buffers)
    _draw_shocks(pairs, candidates, exporter)
    for firm in range(count):
        pairs.h[firms.focal[firm]] = firms.focal_h[firm]
        pairs.a[firms.focal[firm]] += firms.focal_tilt[firm]
    return candidates
