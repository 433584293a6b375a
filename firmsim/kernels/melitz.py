"""Melitz: Pareto firms, each of which sells wherever its rank clears the cutoff.

Ranks are fractions of the source's widest cutoff, so that every draw sells somewhere. Sales are
proportional to a firm's size, rank^−q, in every market.
"""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import inline, kernel, stage
from firmsim.kernels.elementary import exp, log
from firmsim.kernels.lanes import (
    WIDTH,
    add_into,
    count_up,
    fma,
    highest,
    item,
    load,
    lowest,
    maximum,
    minimum,
    store,
    total,
    where,
    widen,
)
from firmsim.kernels.philox import WORDS, fill_words, uniform, word_buffer
from firmsim.kernels.ranks import RANK, SMALLEST_LOG_RANK, stratified, stratum_shift
from firmsim.kernels.rows import Rows

FIRMS = 256  # in one block
_LOG_RANK, _WEIGHT, _SIZE = range(3)  # the rows of a block's array


class Entrants(NamedTuple):
    """One sector's primitives. Arrays are [source, scenario, market]."""

    key: int
    q: float
    weighted: bool  # stratify, and draw the second half of a batch with density ∝ rank^−q
    log_cutoff: Floats  # at most 0; −inf on a closed link
    unit_sales: Floats  # sales of a firm of size 1


@stage
def _draw(
    firms: Floats, buffers: Any, entrants: Entrants, source: int, first: int, batch: Any
) -> None:
    """Fill the log rank, weight and size of a block. Draws outside the batch get weight 0."""
    words, pairs = buffers
    start, stop = batch
    q = entrants.q
    middle = (start + stop + 1) // 2 if entrants.weighted else stop
    even_shift = stratum_shift(entrants.key, start, source)
    tilted_shift = stratum_shift(entrants.key, middle, source)
    for at in range(0, FIRMS, WORDS):
        fill_words(pairs, at, entrants.key, first + at, source, RANK)
    for at in range(0, FIRMS, WIDTH):
        draw = count_up(16) + (first + at)
        word = widen(load(words, at))
        point = uniform(word)
        if entrants.weighted:
            even = stratified(draw - start, middle - start, even_shift, word)
            tilted = stratified(draw - middle, stop - middle, tilted_shift, word)
            point = where(draw >= middle, tilted, even)
        power = where(draw >= middle, 1 / (1 - q), 1.0)
        log_rank = where((draw >= start) & (draw < stop), log(point) * power, 0.0)
        store(firms, at, maximum(log_rank, SMALLEST_LOG_RANK))
    for at in range(0, FIRMS, WIDTH):
        draw = count_up(16) + (first + at)
        size = exp(load(firms, at) * -q)
        # Of the even and the tilted draws together.
        density = fma(size, (stop - middle) * (1 - q), float(middle - start))
        store(
            firms, _WEIGHT * FIRMS + at, where((draw >= start) & (draw < stop), 1.0 / density, 0.0)
        )
        store(firms, _SIZE * FIRMS + at, size)


@inline
def _below(firms: Floats, log_cutoff: float) -> tuple[Any, Any]:
    """The block's weighted count and size of the firms that clear a cutoff."""
    count = sizes = load(firms, 0) * 0.0
    for at in range(0, FIRMS, WIDTH):
        weight = where(load(firms, at) <= log_cutoff, load(firms, _WEIGHT * FIRMS + at), 0.0)
        count = count + weight
        sizes = fma(weight, load(firms, _SIZE * FIRMS + at), sizes)
    return total(count), total(sizes)


@stage
def _enter(sums: Floats, firms: Floats, log_cutoff: Floats) -> None:
    # A stratified block spans few cutoffs: in most markets all of it enters, or none.
    low = high = load(firms, 0)
    for at in range(WIDTH, FIRMS, WIDTH):
        low = minimum(low, load(firms, at))
        high = maximum(high, load(firms, at))
    best = lowest(low)
    worst = highest(high)
    everyone = _below(firms, 0.0)
    for link in range(log_cutoff.size):
        cutoff = item(log_cutoff, link)
        if cutoff >= best:
            add_into(sums, 2 * link, everyone if cutoff >= worst else _below(firms, cutoff))


@stage
def _list_firms(
    rows: Rows, listed: int, firms: Floats, entrants: Entrants, source: int, first: int
) -> int:
    scenarios, markets = entrants.log_cutoff.shape[1:]
    row = rows.end[listed - 1] if listed else 0
    for firm in range(FIRMS):
        log_rank = firms[_LOG_RANK, firm]
        weight = firms[_WEIGHT, firm]
        size = firms[_SIZE, firm]
        if weight == 0:
            continue
        for market in range(markets):
            sells = False
            for scenario in range(scenarios):
                enters = log_rank <= entrants.log_cutoff[source, scenario, market]
                sales = entrants.unit_sales[source, scenario, market] * size
                rows.sales[scenario, row] = sales if enters else 0.0
                sells |= enters
            rows.market[row] = market
            row += sells
        rows.draw[listed] = first + firm
        rows.source[listed] = source
        rows.end[listed] = row
        rows.weight[listed] = weight
        rows.rank[listed] = exp(log_rank)
        listed += 1
    return listed


@kernel
def enter_markets(
    entrants: Entrants, edges: Ints, listed: tuple[int, int], rows: Rows
) -> tuple[Floats, int]:
    """Run one batch, in which a source has the draws between its two `edges`.

    A source's weights sum to about 1. Returns the weighted count and size of each link's sellers,
    as [source, scenario, market, 2], and the number of firms, from the `listed` range of sources,
    that it wrote to `rows`.
    """
    sums = np.zeros((*entrants.log_cutoff.shape, 2))
    firms = np.empty((3, FIRMS))
    buffers = word_buffer(FIRMS)
    written = 0
    for source in range(len(sums)):
        start = edges[source]
        stop = edges[source + 1]
        if start == stop:
            continue
        link_sums = sums[source]
        log_cutoff = entrants.log_cutoff[source]
        for first in range(start - start % 4, stop, FIRMS):
            _draw(firms, buffers, entrants, source, first, (start, stop))
            _enter(link_sums, firms, log_cutoff)
            if listed[0] <= source < listed[1]:
                written = _list_firms(rows, written, firms, entrants, source, first)
    return sums, written
