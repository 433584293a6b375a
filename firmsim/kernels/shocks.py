"""EKK's draws: Pareto firms, with a demand shock and an entry shock in every market.

Each draw is made a seller in one focal market, so none is wasted. Half are drawn like that
market's sellers, and half in proportion to their sales there. A firm's weight is one over the
density of all the ways in which it could have been drawn (Veach and Guibas's balance heuristic),
which bounds weight times sales in every market.

Entry shocks start as 16-bit words, screened against a table. Only where a firm might enter does
the shock get its other 32 bits, and the demand shock get drawn.
"""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats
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


class Exporter(NamedTuple):
    """One source's primitives, or every source's if the arrays have a leading source axis.

    ln(α/η) is `load_h`·h + `load_a`·a, for independent standard normals h and a.
    """

    key: int
    q: float
    lambda_: float
    spread: float  # θ̃·σ_η: a hurdle is exp(log_hurdle + spread·h)
    load_h: float
    load_a: float
    tail: bool
    log_hurdle: Floats  # [market], the highest over scenarios; very low on a closed link
    focus: Floats  # [market + 1], cumulative chance of being the focal market, from 0
    density: Floats  # [market], that chance over the market's sellers
    handicap: Floats  # [scenario, market], how far the scenario's log hurdle is below the highest
    unit_sales: Floats  # [scenario, market], σ times the entry cost
    screen: Any  # `screening_table`
    levels: Floats  # the log rank of the table's first level, and the step between levels
    source: int = 0


class Firms(NamedTuple):
    log_rank: Floats
    focal: Any
    focal_h: Floats
    focal_tilt: Floats  # the mean of its a in the focal market
    weight: Floats
    end: Any


class Candidates(NamedTuple):
    """The firm-market pairs that passed the screen."""

    number: Any  # draw · markets + market
    market: Any
    leading: Any  # the entry shock's first 16 bits
    log_v: Floats  # ln(rank / hurdle); it enters if this is at most 0
    h: Floats
    a: Floats
    scale: Floats  # α/η
    pull: Floats  # the density of drawing it as this market's seller, over that of a plain draw
    sales: Floats  # [scenario, pair], in units of σ times the entry cost
    marketing: Floats  # in units of the entry cost


def screening_table(log_hurdle: Floats, spread: float, levels: int) -> tuple[Any, Floats]:
    """The highest 16-bit word with which a firm might enter, [level of log rank, market].

    Returns the table and its `Exporter.levels`.
    """
    from scipy.special import ndtr

    is_open = log_hurdle > SMALLEST_LOG_RANK
    start = log_hurdle[is_open].min(initial=log_hurdle.max()) - 4 * spread - 1
    step = (log_hurdle.max() + (4 + spread) * spread - start) / levels
    room = log_hurdle - (start + step * np.arange(levels)[:, None])
    chance = ndtr((room + 1e-6) / max(spread, 1e-9))
    chance[0] = is_open  # the first level also serves every rank below it
    table = np.full((levels, -(-len(log_hurdle) // SCREEN) * SCREEN), -(2**15), np.int16)
    table[:, : len(log_hurdle)] = np.minimum(np.floor(chance * 2**16), 2**16 - 1) - 2**15
    return table, np.array([start, step])


@stage
def _draw_ranks(firms: Firms, exporter: Exporter, first: int, start: int, stop: int) -> None:
    """Choose each firm's focal market, and its rank among that market's sellers."""
    shift, focus = stratum_shift(exporter.key, start, exporter.source), exporter.focus
    for at in range(0, FIRMS, WIDTH):
        draw = count_up(16) + (first + at)
        w0, w1, _, _ = block(exporter.key, draw, exporter.source, RANK)
        point = stratified(draw - start, stop - start, shift, w0) if exporter.tail else uniform(w0)
        store(firms.log_rank, at, minimum(point, 1.0))
        store(firms.focal_h, at, normal_quantile(uniform(w1)))
    market = 0
    for firm in range(FIRMS):
        point = firms.log_rank[firm]
        while point > focus[market + 1]:
            market += 1
        while point <= focus[market]:
            market -= 1
        point = (point - focus[market]) / (focus[market + 1] - focus[market])
        tilted = exporter.tail and point > 0.5
        if exporter.tail:
            point = 2 * point - tilted
        h = firms.focal_h[firm] + exporter.spread + tilted * exporter.load_h
        log_v = max(log(point) / (1 - tilted * exporter.q), SMALLEST_LOG_RANK)
        firms.log_rank[firm] = log_v + exporter.log_hurdle[market] + exporter.spread * h
        firms.focal[firm], firms.focal_h[firm] = market, h
        firms.focal_tilt[firm] = tilted * exporter.load_a


@stage
def _screen(
    pairs: Candidates, firms: Firms, exporter: Exporter, first: int, count: int, buffers: Any
) -> int:
    words, packed = buffers
    (levels, padded), markets, pair = exporter.screen.shape, len(exporter.log_hurdle), 0
    for at in range(0, count * padded, SCREEN):
        fill_words(
            packed, at // 2, exporter.key, (first * padded + at) // 2, exporter.source, HURDLES
        )
    for firm in range(count):
        log_rank, focal = firms.log_rank[firm], firms.focal[firm]
        level = int(min(max((log_rank - exporter.levels[0]) / exporter.levels[1], 0), levels - 1))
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
                store(pairs.leading, pair, item(words, firm * padded + market) + 2**15)
                store(pairs.log_v, pair, log_rank - item(exporter.log_hurdle, market))
                if market == focal:
                    firms.focal[firm] = pair
                pair += 1
        firms.end[firm] = pair
    return pair


@stage
def _draw_shocks(pairs: Candidates, count: int, exporter: Exporter) -> None:
    for at in range(0, count, WIDTH):
        w0, w1, _, _ = block(exporter.key, load(pairs.number, at), exporter.source, SHOCKS)
        # A low word is a high shock.
        store(pairs.h, at, fma(to_float(load(pairs.leading, at)) + uniform(w0), -(2.0**-16), 1.0))
        store(pairs.a, at, uniform(w1))
    to_normals(pairs.h, count, pairs.scale)
    to_normals(pairs.a, count, pairs.scale)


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
