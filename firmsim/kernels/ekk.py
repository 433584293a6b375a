"""EKK: Pareto firms, with a demand shock and an entry shock in every market.

Each draw is made a seller in one focal market, so none is wasted. Half are drawn like that
market's sellers, and half in proportion to their sales there. A firm's weight is one over the
density of all the ways in which it could have been drawn (Veach and Guibas's balance heuristic),
which bounds weight times sales in every market.

Entry shocks start as 16-bit words, screened against a table. Only where a firm might enter does
the shock get its other 32 bits, and the demand shock get drawn.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import kernel, stage
from firmsim.kernels.elementary import exp, log, normal_quantile, to_normals
from firmsim.kernels.lanes import (
    WIDTH,
    add_into,
    bitmask,
    count_up,
    fma,
    item,
    load,
    lowest_bit,
    maximum,
    minimum,
    store,
    where,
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
from firmsim.kernels.rows import Rows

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


class _Firms(NamedTuple):
    log_rank: Floats
    focal: Any
    focal_h: Floats
    focal_tilt: Floats  # the mean of its a in the focal market
    weight: Floats
    end: Any


class _Candidates(NamedTuple):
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
def _draw_ranks(firms: _Firms, exporter: Exporter, first: int, start: int, stop: int) -> None:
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
    pairs: _Candidates, firms: _Firms, exporter: Exporter, first: int, count: int, buffers: Any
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
def _draw_shocks(pairs: _Candidates, count: int, exporter: Exporter) -> None:
    for at in range(0, count, WIDTH):
        w0, w1, _, _ = block(exporter.key, load(pairs.number, at), exporter.source, SHOCKS)
        # A low word is a high shock.
        store(pairs.h, at, fma(to_float(load(pairs.leading, at)) + uniform(w0), -(2.0**-16), 1.0))
        store(pairs.a, at, uniform(w1))
    to_normals(pairs.h, count, pairs.scale)
    to_normals(pairs.a, count, pairs.scale)


@stage
def _clear_hurdles(pairs: _Candidates, count: int, exporter: Exporter) -> None:
    q, load_h, load_a = exporter.q, exporter.load_h, exporter.load_a
    mean_scale = math.exp(load_h * exporter.spread + (load_h**2 + load_a**2) / 2)
    plain, tilted = (0.5, 0.5 * (1 - q) / mean_scale) if exporter.tail else (1.0, 0.0)
    for at in range(0, count, WIDTH):
        h = load(pairs.h, at)
        log_v = fma(h, -exporter.spread, load(pairs.log_v, at))
        log_scale = fma(h, load_h, load(pairs.a, at) * load_a)
        pull = fma(exp(fma(log_v, -q, log_scale)), tilted, plain)
        store(pairs.log_v, at, log_v)
        store(pairs.scale, at, exp(log_scale))
        store(pairs.pull, at, where(log_v <= 0.0, pull, 0.0))


@stage
def _reach_consumers(pairs: _Candidates, count: int, exporter: Exporter, scenario: int) -> None:
    """Arkolakis: a firm reaches the share 1 − v^(λq) of a market's consumers."""
    q, lambda_, offset = exporter.q, exporter.lambda_, scenario * len(pairs.h)
    for pair in range(count):
        handicap = item(exporter.handicap, scenario * len(exporter.density) + pairs.market[pair])
        store(pairs.sales, offset + pair, item(pairs.log_v, pair) + handicap)
    for at in range(0, count, WIDTH):
        log_size = maximum(load(pairs.sales, offset + at) * -q, 0.0)
        scale, size, unreached = load(pairs.scale, at), exp(log_size), exp(log_size * -lambda_)
        if abs(lambda_ - 1) > 1e-5:
            effort = (1.0 - exp(log_size * (1 - lambda_))) * (lambda_ / (lambda_ - 1))
        else:
            effort = log_size * lambda_ * fma(log_size, (1 - lambda_) / 2, 1.0)
        store(pairs.sales, offset + at, scale * size * (1.0 - unreached))
        store(pairs.marketing, offset + at, scale * effort)


@stage
def _add_up(
    sums: Floats, pairs: _Candidates, firms: _Firms, count: int, exporter: Exporter, draws: int
) -> None:
    (scenarios, markets), begin = exporter.handicap.shape, 0
    for firm in range(count):
        end, density = firms.end[firm], 0.0
        for pair in range(begin, end):
            density += item(pairs.pull, pair) * item(exporter.density, item(pairs.market, pair))
        weight = firms.weight[firm] = 1 / (density * draws) if density > 0 else 0.0
        for scenario in range(scenarios):
            offset = scenario * len(pairs.h)
            for pair in range(begin, end):
                sales, spent = (
                    item(pairs.sales, offset + pair),
                    item(pairs.marketing, offset + pair),
                )
                terms = (weight * (sales > 0), weight * sales, weight * spent, 0.0)
                add_into(sums, 4 * (scenario * markets + item(pairs.market, pair)), terms)
        begin = end


@stage
def _list_firms(
    rows: Rows, listed: int, pairs: _Candidates, firms: _Firms, draws: Any, exporter: Exporter
) -> int:
    (scenarios, markets), (first, count), room = exporter.handicap.shape, draws, rows.sales.shape[1]
    row, begin = rows.end[listed - 1] if listed else 0, 0
    for firm in range(count):
        for pair in range(begin, firms.end[firm]):
            market = item(pairs.market, pair)
            for scenario in range(scenarios):
                unit = item(exporter.unit_sales, scenario * markets + market)
                sales = item(pairs.sales, scenario * len(pairs.h) + pair)
                store(rows.sales, scenario * room + row, sales * unit)
            rows.market[row] = market
            row += item(pairs.pull, pair) > 0
        begin = firms.end[firm]
        rows.draw[listed], rows.source[listed], rows.end[listed] = (
            first + firm,
            exporter.source,
            row,
        )
        rows.weight[listed], rows.rank[listed] = firms.weight[firm], exp(firms.log_rank[firm])
        listed += 1
    return listed


@stage
def _run_source(
    sums: Floats, exporter: Exporter, start: int, stop: int, work: Any, rows: Rows, written: int
) -> int:
    """Add one source's draws to `sums`, and to `rows` unless `written` is negative."""
    firms, pairs, buffers = work
    for first in range(start, stop, FIRMS):
        count = min(FIRMS, stop - first)
        _draw_ranks(firms, exporter, first, start, stop)
        candidates = _screen(pairs, firms, exporter, first, count, buffers)
        _draw_shocks(pairs, candidates, exporter)
        for firm in range(count):
            pairs.h[firms.focal[firm]] = firms.focal_h[firm]
            pairs.a[firms.focal[firm]] += firms.focal_tilt[firm]
        _clear_hurdles(pairs, candidates, exporter)
        for scenario in range(len(sums)):
            _reach_consumers(pairs, candidates, exporter, scenario)
        _add_up(sums, pairs, firms, count, exporter, stop - start)
        if written >= 0:
            written = _list_firms(rows, written, pairs, firms, (first, count), exporter)
    return written


@kernel
def enter_with_shocks(
    world: Exporter, edges: Ints, listed: tuple[int, int], rows: Rows
) -> tuple[Floats, int]:
    """Run one batch, in which a source has the draws between its two `edges`.

    Weights are numbers of firms. Returns the weighted count, sales and marketing costs of each
    link's sellers, as [source, scenario, market, 4], and the number of firms, from the `listed`
    range of sources, that it wrote to `rows`.
    """
    (sources, scenarios, markets), padded = world.handicap.shape, world.screen.shape[2]
    room, written = FIRMS * padded + WIDTH, 0
    real, whole = np.empty((4, FIRMS)), np.empty((2, FIRMS), np.int64)
    firms = _Firms(real[0], whole[0], real[1], real[2], real[3], whole[1])
    keys, values = np.zeros((3, room), np.int64), np.zeros((5, room))
    outcomes, packed = np.zeros((2, scenarios, room)), np.empty(FIRMS * padded // 4, np.int64)
    pairs = _Candidates(
        keys[0], keys[1], keys[2], values[0], values[1], values[2], values[3], values[4],
        outcomes[0], outcomes[1],
    )  # fmt: skip
    work = firms, pairs, (packed.view(np.int16), packed)

    sums = np.zeros((sources, scenarios, markets, 4))
    for i in range(sources):
        exporter = Exporter(
            world.key, world.q, world.lambda_, world.spread, world.load_h, world.load_a, world.tail,
            world.log_hurdle[i], world.focus[i], world.density[i], world.handicap[i],
            world.unit_sales[i], world.screen[i], world.levels[i], i,
        )  # fmt: skip
        at = written if listed[0] <= i < listed[1] else -1
        written = max(
            written, _run_source(sums[i], exporter, edges[i], edges[i + 1], work, rows, at)
        )
    return sums, written
