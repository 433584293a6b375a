"""EKK: which markets each drawn firm enters, and how much the draws favour it there."""

import math
from typing import NamedTuple

from firmsim.arrays import Floats
from firmsim.kernels.compile import stage
from firmsim.kernels.elementary import exp
from firmsim.kernels.lanes import (
    WIDTH,
    fma,
    item,
    load,
    store,
    where,
)
from firmsim.kernels.shocks import (
    BREAK_EVEN,
    LOG_TILT,
    SLOPE,
    TAIL,
    TILT_H,
    Candidates,
    Exporter,
    FirmRange,
    Firms,
    of_markets,
)
from firmsim.kernels.sizes import SizeTable, fill_log_sizes

_NO_FIRM = -1e4  # the log size of a draw whose rank is beyond its source's last firm


class SizesOfFirms(NamedTuple):
    """What turns a rank into a size. Under the Pareto the table has no pieces."""

    table: SizeTable
    log_firms: Floats  # [source]
    sigma_eta: float


@stage
def clear_hurdles(pairs: Candidates, count: int, exporter: Exporter) -> None:
    """Each pair's v and α/η, and how much the draws favour it."""
    q = exporter.q
    load_h = exporter.load_h
    load_a = exporter.load_a
    # The mean of α/η over a market's sellers. That of v^−q is 1/(1−q).
    mean_ratio = math.exp(load_h * exporter.hurdle_sd + (load_h**2 + load_a**2) / 2)
    per_mean_sales = (1 - q) / mean_ratio
    for at in range(0, count, WIDTH):
        h = load(pairs.h, at)
        log_v = fma(h, -exporter.hurdle_sd, load(pairs.log_v, at))
        log_ratio = fma(h, load_h, load(pairs.a, at) * load_a)
        sales_at_full_reach = exp(fma(log_v, -q, log_ratio))  # (α/η) v^−q
        store(pairs.log_v, at, log_v)
        store(pairs.shock_ratio, at, exp(log_ratio))
        store(pairs.tilt, at, where(log_v <= 0.0, sales_at_full_reach * per_mean_sales, 0.0))


@stage
def give_sizes(
    pairs: Candidates, firms: Firms, drawn: FirmRange, sizes: SizesOfFirms, source: int
) -> None:
    """Put each firm's log size in its pairs' `shock_ratio`, until they clear their hurdles."""
    log_firms = item(sizes.log_firms, source)
    fill_log_sizes(firms.log_size, firms.log_rank, log_firms, sizes.table)
    begin = 0
    for firm in range(drawn.start, drawn.stop):
        exists = firms.log_rank[firm] - log_firms <= sizes.table.last
        log_size = firms.log_size[firm] if exists else _NO_FIRM
        for pair in range(begin, firms.end[firm]):
            store(pairs.shock_ratio, pair, log_size)
        begin = firms.end[firm]


@stage
def clear_any_hurdles(pairs: Candidates, count: int, exporter: Exporter, sigma_eta: float) -> None:
    """`clear_hurdles` under any distribution. The line weighs a pair, and its size decides."""
    lines = exporter.lines
    for at in range(0, count, WIDTH):
        market = load(pairs.market, at)
        h = load(pairs.h, at)
        own_demand = load(pairs.a, at) * exporter.load_a
        from_line = load(pairs.log_v, at) - h * of_markets(lines, market, SLOPE)
        is_below = from_line <= 0.0
        log_tilt = fma(h, of_markets(lines, market, TILT_H), own_demand)
        log_tilt = log_tilt - from_line * of_markets(lines, market, TAIL)
        tilt = exp(log_tilt + of_markets(lines, market, LOG_TILT))
        with_luck = fma(h, sigma_eta, load(pairs.shock_ratio, at))
        shortfall = of_markets(lines, market, BREAK_EVEN) - with_luck
        store(pairs.log_v, at, where(is_below, shortfall, 1.0))
        store(pairs.shock_ratio, at, exp(fma(h, exporter.load_h, own_demand)))
        store(pairs.tilt, at, where(is_below, tilt, 0.0))
