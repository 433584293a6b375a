"""EKK: run a batch of firms, let them enter and reach consumers, and add up their sales."""

import math
from typing import Any

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import kernel, stage
from firmsim.kernels.elementary import exp
from firmsim.kernels.lanes import (
    WIDTH,
    add_into,
    fma,
    item,
    load,
    maximum,
    store,
    where,
)
from firmsim.kernels.rows import Rows
from firmsim.kernels.shocks import FIRMS, Candidates, Exporter, Firms, draw_candidates


@stage
def _clear_hurdles(pairs: Candidates, count: int, exporter: Exporter) -> None:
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
def _reach_consumers(pairs: Candidates, count: int, exporter: Exporter, scenario: int) -> None:
    """Arkolakis: a firm reaches the share 1 − v^(λq) of a market's consumers."""
    q, lambda_, offset = exporter.q, exporter.lambda_, scenario * len(pairs.h)
    alone = len(exporter.handicap) == 1  # then there is no handicap to look up
    for pair in range(0 if alone else count):
        handicap = item(exporter.handicap, scenario * len(exporter.density) + pairs.market[pair])
        store(pairs.sales, offset + pair, item(pairs.log_v, pair) + handicap)
    for at in range(0, count, WIDTH):
        log_v = load(pairs.log_v, at) if alone else load(pairs.sales, offset + at)
        log_size = maximum(log_v * -q, 0.0)
        scale, size, unreached = load(pairs.scale, at), exp(log_size), exp(log_size * -lambda_)
        if abs(lambda_ - 1) > 1e-5:
            effort = (1.0 - size * unreached) * (lambda_ / (lambda_ - 1))
        else:
            effort = log_size * lambda_ * fma(log_size, (1 - lambda_) / 2, 1.0)
        store(pairs.sales, offset + at, scale * size * (1.0 - unreached))
        store(pairs.marketing, offset + at, scale * effort)


@stage
def _add_up(
    sums: Floats, pairs: Candidates, firms: Firms, count: int, exporter: Exporter, draws: int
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
    rows: Rows, listed: int, pairs: Candidates, firms: Firms, draws: Any, exporter: Exporter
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
        candidates = draw_candidates(pairs, firms, exporter, first, (start, stop), buffers)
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
    firms = Firms(real[0], whole[0], real[1], real[2], real[3], whole[1])
    keys, values = np.zeros((3, room), np.int64), np.zeros((5, room))
    outcomes, packed = np.zeros((2, scenarios, room)), np.empty(FIRMS * padded // 4, np.int64)
    pairs = Candidates(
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
