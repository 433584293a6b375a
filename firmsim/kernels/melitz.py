"""Melitz: firms that each sell wherever their rank clears the cutoff.

Ranks are fractions of the source's widest cutoff. Sales are proportional to a firm's size in every
market: rank^−q under the Pareto, and otherwise from a table. A firm that clears one cutoff clears
all higher ones, so it looks for the hardest link that it can enter, and its time does not grow with
the number of markets.
"""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import allocator, inline, kernel, stage
from firmsim.kernels.elementary import exp
from firmsim.kernels.lanes import (
    WIDTH,
    add_into,
    bitmask,
    highest,
    item,
    load,
    lowest,
    maximum,
    minimum,
    store,
    total,
)
from firmsim.kernels.ranks import FIRMS, RankedBlock, RankSampler, draw_ranks, open_block
from firmsim.kernels.rows import Rows
from firmsim.kernels.sizes import SizeTable, fill_log_sizes, has_pieces
from firmsim.kernels.sobol import blocks_of

LINK_SUMS = 4  # weight, weight times size, and the squares of both


class Entrants(NamedTuple):
    """One sector's primitives. A source's links are its markets in each scenario."""

    sampler: RankSampler
    q: float
    sizes: SizeTable  # with no pieces under the Pareto
    log_firms: Floats  # [source], over its widest cutoff
    log_cutoff: Floats  # [source, scenario, market], at most 0; −inf on a closed link
    unit_sales: Floats  # sales of a firm of size 1
    hardest_first: Ints  # [source, link], the links in the order of their cutoffs


@allocator
def _ladder(entrants: Entrants, source: int) -> tuple[Floats, Ints]:
    """The source's cutoffs in order, and for each segment of the map those that none can clear."""
    links = entrants.hardest_first.shape[1]
    cutoffs = np.full(links + 1, np.inf)
    for rung in range(links):
        link = source * links + entrants.hardest_first[source, rung]
        cutoffs[rung] = item(entrants.log_cutoff, link)
    cubics = entrants.sampler.map.cubics[source]
    out_of_reach = np.zeros(len(cubics), np.int64)
    for segment in range(1, len(cubics)):
        rung = out_of_reach[segment - 1]
        while cutoffs[rung] < cubics[segment, 0] - 1e-9:
            rung += 1
        out_of_reach[segment] = rung
    return cutoffs, out_of_reach


@inline
def _add_whole_block(rungs: Floats, rung: int, weights: Floats, sizes: Floats) -> None:
    low = load(weights, 0)
    high = load(weights, WIDTH)
    low_sales = low * load(sizes, 0)
    high_sales = high * load(sizes, WIDTH)
    terms = (
        total(low + high),
        total(low_sales + high_sales),
        total(low * low + high * high),
        total(low_sales * low_sales + high_sales * high_sales),
    )
    add_into(rungs, LINK_SUMS * rung, terms)


@inline
def _enter(
    rungs: Floats, firms: RankedBlock, sizes: Floats, cutoffs: Floats, out_of_reach: Ints
) -> None:
    """Add each firm to the sums of the hardest link that it enters."""
    low = load(firms.log_rank, 0)
    high = load(firms.log_rank, WIDTH)
    best = lowest(minimum(low, high))
    rung = item(out_of_reach, lowest(minimum(load(firms.segment, 0), load(firms.segment, WIDTH))))
    while best > item(cutoffs, rung):
        rung += 1
    if highest(maximum(low, high)) <= item(cutoffs, rung):
        _add_whole_block(rungs, rung, firms.weight, sizes)  # as most strided blocks are
        return
    for firm in range(FIRMS):
        log_rank = item(firms.log_rank, firm)
        rung = item(out_of_reach, item(firms.segment, firm))
        rung += log_rank > item(cutoffs, rung)  # mostly enough, and without a branch
        while log_rank > item(cutoffs, rung):
            rung += 1
        weight = item(firms.weight, firm)
        sales = weight * item(sizes, firm)
        add_into(rungs, LINK_SUMS * rung, (weight, sales, weight * weight, sales * sales))


@stage
def _draw_and_enter(
    rungs: Floats, firms: RankedBlock, sizes: Floats, entrants: Entrants, ladder: Any, blocks: Ints
) -> None:
    """One call for many blocks: passing its arguments costs as much as a block does."""
    cutoffs, out_of_reach = ladder
    for number in range(len(blocks)):
        draw_ranks(firms, entrants.sampler, blocks[number, 0], blocks[number, 1])
        if not bitmask(load(firms.weight, 0) + load(firms.weight, WIDTH) > 0.0):
            continue  # the whole block is beyond the widest cutoff
        if has_pieces(entrants.sizes):
            log_firms = item(entrants.log_firms, firms.source)
            fill_log_sizes(sizes, firms.log_rank, log_firms, entrants.sizes)
            for at in range(0, FIRMS, WIDTH):
                store(sizes, at, exp(load(sizes, at)))
        else:
            for at in range(0, FIRMS, WIDTH):
                store(sizes, at, exp(load(firms.log_rank, at) * -entrants.q))
        _enter(rungs, firms, sizes, cutoffs, out_of_reach)


@stage
def _add_up(sums: Floats, rungs: Floats, hardest_first: Ints) -> None:
    """A link's sellers are its own rung's firms, and those of every harder one."""
    for column in range(LINK_SUMS):
        running = 0.0
        for rung in range(len(hardest_first)):
            running += rungs[rung, column]
            store(sums, LINK_SUMS * hardest_first[rung] + column, running)


@stage
def _list_firms(
    rows: Rows, listed: int, firms: RankedBlock, sizes: Floats, entrants: Entrants, block: Any
) -> int:
    scenarios, markets = entrants.log_cutoff.shape[1:]
    first, stride = block
    source = firms.source
    row = rows.end[listed - 1] if listed else 0
    for firm in range(FIRMS):
        if firms.weight[firm] == 0:
            continue
        for market in range(markets):
            sells = False
            for scenario in range(scenarios):
                enters = firms.log_rank[firm] <= entrants.log_cutoff[source, scenario, market]
                sales = entrants.unit_sales[source, scenario, market] * sizes[firm]
                rows.sales[scenario, row] = sales if enters else 0.0
                sells |= enters
            rows.market[row] = market
            row += sells
        rows.draw[listed] = first + firm * stride
        rows.source[listed] = source
        rows.end[listed] = row
        rows.weight[listed] = firms.weight[firm]
        rows.rank[listed] = exp(firms.log_rank[firm])
        listed += 1
    return listed


@kernel
def enter_markets(
    entrants: Entrants, spans: Ints, listed: tuple[int, int], rows: Rows
) -> tuple[Floats, int]:
    """Run one batch, in which each source has the draws of its span, [source, 2].

    A source's weights sum to about 1. Returns the sums over each link's sellers, as
    [source, scenario, market, LINK_SUMS], and the number of firms, from the `listed` range of
    sources, that it wrote to `rows`.
    """
    sums = np.zeros((*entrants.log_cutoff.shape, LINK_SUMS))
    sizes = np.empty(FIRMS)
    written = 0
    for source in range(len(sums)):
        start = spans[source, 0]
        stop = spans[source, 1]
        if start == stop:
            continue
        firms = open_block(entrants.sampler, source, start, stop)
        cutoffs, out_of_reach = _ladder(entrants, source)
        rungs = np.zeros((len(cutoffs), LINK_SUMS))
        blocks = blocks_of(start, stop, entrants.sampler.scrambled)
        ladder = (cutoffs, out_of_reach)
        if listed[0] <= source < listed[1]:
            for number in range(len(blocks)):
                _draw_and_enter(rungs, firms, sizes, entrants, ladder, blocks[number : number + 1])
                block = (blocks[number, 0], blocks[number, 1])
                written = _list_firms(rows, written, firms, sizes, entrants, block)
        else:
            _draw_and_enter(rungs, firms, sizes, entrants, ladder, blocks)
        _add_up(sums[source], rungs, entrants.hardest_first[source])
    return sums, written
