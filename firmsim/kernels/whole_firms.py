"""Finite worlds: how whole Melitz and EKK firms enter, and how concentrated sales are."""

import math
from typing import Any

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import inline, kernel, stage
from firmsim.kernels.rows import Rows

BISECTIONS = 16  # any number gives the same entrants
TOP = 5
# A market's or an exporter's tally is its total, its sum of squares and its TOP largest sales.
_TOTAL, _SQUARES, _LARGEST = range(3)
TALLY = _LARGEST + TOP


@inline
def _first_below(sizes: Floats, start: int, stop: int, least: float) -> int:
    """Among falling sizes."""
    while start < stop:
        middle = (start + stop) // 2
        if sizes[middle] >= least:
            start = middle + 1
        else:
            stop = middle
    return start


@stage
def _skip_ahead(
    places: Ints, sizes: Floats, running: Floats, edges: Ints, appeal: Floats, reach: Floats
) -> float:
    """Admit most of a market's entrants at once, and return their Σ price^(1−σ).

    If the firms whose limit is at least t add up to no more than t, the queue would admit them
    all. So t is bisected. `places[0]` ends as each source's next firm.
    """
    admitted = places[0]
    doubtful = places[1]
    trial = places[2]
    low = np.inf
    high = 0.0
    for source in range(len(appeal)):
        admitted[source] = edges[source]
        doubtful[source] = edges[source + 1] if reach[source] > 0 else edges[source]
        if admitted[source] < doubtful[source]:
            low = min(low, sizes[doubtful[source] - 1] * reach[source])
            high = max(high, sizes[admitted[source]] * reach[source])
    index = 0.0
    for _ in range(BISECTIONS if high > 0 else 0):
        limit = np.sqrt(low) * np.sqrt(high)
        total = 0.0
        for source in range(len(appeal)):
            least = limit / reach[source]
            trial[source] = _first_below(sizes, admitted[source], doubtful[source], least)
            if trial[source] > edges[source]:
                total += appeal[source] * running[trial[source] - 1]
        if total <= limit:
            index = total
            high = limit
        else:
            low = limit
        for source in range(len(appeal)):
            places[0 if total <= limit else 1, source] = trial[source]
    return index


@kernel
def queue_for_entry(
    sizes: Floats, running: Floats, edges: Ints, appeal: Floats, reach: Floats
) -> Ints:
    """How many of each source's firms enter each market.

    A source's `sizes` lie between its two `edges`, largest first, and `running` has their sums so
    far. In a market a firm adds size · `appeal` to Σ price^(1−σ), and covers its fixed cost while
    that sum is at most size · `reach`. Firms come in falling order of that limit, so no entrant
    is ever driven out.
    """
    markets, sources = appeal.shape
    entrants = np.zeros((markets, sources), np.int64)
    limit = np.empty(sources)
    places = np.empty((3, sources), np.int64)
    for market in range(markets):
        index = _skip_ahead(places, sizes, running, edges, appeal[market], reach[market])
        for source in range(sources):
            firm = places[0, source]
            entrants[market, source] = firm - edges[source]
            limit[source] = sizes[firm] * reach[market, source] if firm < edges[source + 1] else 0.0
        while True:
            first = 0
            for source in range(1, sources):
                first = source if limit[source] > limit[first] else first
            if limit[first] <= index:
                break
            firm = edges[first] + entrants[market, first]
            crowded = index + sizes[firm] * appeal[market, first]
            enters = crowded <= limit[first]
            if enters:
                index = crowded
                entrants[market, first] += 1
            # If this firm would lose money, so would every smaller one from its source.
            goes_on = enters and firm + 1 < edges[first + 1]
            limit[first] = sizes[firm + 1] * reach[market, first] if goes_on else 0.0
    return entrants


@kernel
def list_sales(rows: Rows, sizes: Floats, smallest: Floats, unit_sales: Floats) -> None:
    """Give `rows`, whose firms are in place, a row for each market that a firm is large enough for.

    `sizes` is [scenario, firm], 0 for an absent firm. Links are [scenario, market, source].
    """
    scenarios, markets = smallest.shape[:2]
    row = 0
    for firm in range(len(rows.source)):
        source = rows.source[firm]
        for market in range(markets):
            sells = False
            for scenario in range(scenarios):
                size = sizes[scenario, firm]
                enters = size >= smallest[scenario, market, source]
                rows.sales[scenario, row] = enters * size * unit_sales[scenario, market, source]
                sells |= enters
            if sells:
                rows.market[row] = market
                row += 1
        rows.end[firm] = row


@kernel
def reach_consumers(
    link: Ints, log_size: Floats, luck: Floats, break_even: Floats, lambda_: float
) -> Floats:
    """Sums over EKK firms' prospects, as [4, link].

    They are of sellers, of sales over σF, of the fall in those sales as `break_even` rises, and of
    marketing costs over F.
    """
    sums = np.zeros((4, len(break_even)))
    for prospect in range(len(link)):
        at = link[prospect]
        edge = log_size[prospect] - break_even[at]
        if edge > 0:
            to_all = math.exp(edge)
            reach = -math.expm1(-lambda_ * edge)
            exponent = (1 - lambda_) * edge
            # λ (e^x − 1)/(1 − λ), with e^x = to_all · (1 − reach), or its series where x is small.
            marketing = lambda_ * edge * (1 + exponent / 2)
            if abs(exponent) > 1e-5:
                marketing = lambda_ * (to_all * (1 - reach) - 1) / (1 - lambda_)
            sums[0, at] += 1
            sums[1, at] += luck[prospect] * to_all * reach
            sums[2, at] += luck[prospect] * to_all * (reach + lambda_ * (1 - reach))
            sums[3, at] += luck[prospect] * marketing
    return sums


@inline
def _count(tallies: Floats, at: int, sales: float) -> None:
    tallies[at, _TOTAL] += sales
    tallies[at, _SQUARES] += sales * sales
    if sales > tallies[at, TALLY - 1]:
        # Each place keeps the larger of the two, and hands the smaller one down.
        for place in range(_LARGEST, TALLY):
            held = tallies[at, place]
            tallies[at, place] = max(sales, held)
            sales = min(sales, held)


@kernel
def tally_sales(
    links: Floats,
    tallies: Floats,
    end: Ints,
    source: Any,
    market: Any,
    sales: Floats,
    markup: Floats,
    gross: Floats,
) -> None:
    """Add one scenario's rows to `tallies`, and to each link's sellers, sales and variable costs.

    Both of those are with tariffs. The tallies are [0] each market's, of such sales, and [1] each
    source's, of firms' total exports.
    """
    begin = 0
    markets = tallies[0]
    exporters = tallies[1]
    for firm in range(len(end)):
        exports = 0.0
        origin = source[firm]
        for row in range(begin, end[firm]):
            if sales[row] > 0:
                spent = sales[row] * gross[market[row], origin]
                links[0, market[row], origin] += 1
                links[1, market[row], origin] += spent
                links[2, market[row], origin] += spent / markup[row]
                _count(markets, market[row], spent)
                exports += sales[row] * (market[row] != origin)
        _count(exporters, origin, exports)
        begin = end[firm]
