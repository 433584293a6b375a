"""Mergeable sums over one country's firms, simulated or observed, from which moments follow."""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import allocator, inline, kernel
from firmsim.kernels.elementary import log
from firmsim.kernels.lanes import add_into, as_bits, item, prefetch, store

# A histogram's bins are the leading bits of a float: 256 to each doubling, from 2⁻²⁴ to 2²⁴.
OCTAVES, FINE, COARSE = 48, 256, 4
FINE_BINS, COARSE_BINS = OCTAVES * FINE, OCTAVES * COARSE
RANK_BINS = 256  # 8 to each doubling, up to 1
STRING_MARKETS = 7
# A record is its kind and three fine bins, 16 bits each. Records are kept small because batches
# queue to be merged, and the allocator keeps the most memory that each thread's queue ever took.
RECORD = 4
AHEAD = 64  # records whose cells are fetched together: the histograms are larger than the cache


class Scales(NamedTuple):
    """What the tally needs to know about the markets."""

    home: int  # −1 if the home market is not among them
    string_bit: Ints  # [market], its bit in a string of top markets, or 0
    per_sales: Floats  # [market], one over typical sales, which centres its histograms
    per_total: float  # the same for a firm's total sales
    per_net_markup: float
    per_rank: float
    labour_share: float  # of variable cost


class Tally(NamedTuple):
    """Weighted sums. Histograms are, for each market, sales, home sales and export intensity;
    then total sales, exports, the net markup, and one for values that do not apply."""

    # 1, sales, foreign markets, home sales, sells at home, x, x², x·r, r, r², with x and r the
    # logs of sales and inefficiency
    by_market: Floats
    by_count: Floats  # [foreign markets]: 1, home sales, sells at home, log productivity
    # ln sales, its square, ln home sales, its square, ln² productivity, markup, sales, exports
    overall: Floats
    intensity: Floats  # exporters by tenth of sales exported
    strings: Floats
    entry: Floats  # [rank bin, market], then all firms in the last column
    coarse: Floats  # [histogram, bin]


@inline
def fine_bin(value: float) -> Any:
    return min(max((as_bits(value) >> 44) - (1023 - OCTAVES // 2) * FINE, 0), FINE_BINS - 1)


@allocator
def _histograms(markets: int) -> Ints:
    """[kind of record, value]: the histograms that a record's three values go to.

    A sale is of kind 2·market, plus 1 if the firm sells at home. A whole firm is of kind
    2·markets, plus 1 if it exports.
    """
    unused = 3 * markets + 3
    histograms = np.full((2 * markets + 2, 3), unused)
    for market in range(markets):
        histograms[2 * market, 0] = market
        for value in range(3):
            histograms[2 * market + 1, value] = value * markets + market
    for value in range(3):
        histograms[2 * markets, value] = 3 * markets + value
        histograms[2 * markets + 1, value] = 3 * markets + value
    histograms[2 * markets, 1] = unused
    return histograms


@inline
def _record(
    records: Any, at: int, coarse: Floats, histograms: Ints, kind: int, values: Any, mass: float
) -> None:
    store(records, RECORD * at, np.uint16(kind))
    places = (fine_bin(values[0]), fine_bin(values[1]), fine_bin(values[2]))
    for value in range(3):
        store(records, RECORD * at + 1 + value, np.uint16(places[value]))
        histogram = item(histograms, 3 * kind + value)
        add_into(coarse, histogram * COARSE_BINS + (places[value] >> 6), (mass,))


@inline
def _cell(records: Any, at: int, histograms: Ints, value: int) -> Any:
    histogram = item(histograms, 3 * item(records, RECORD * at) + value)
    return histogram * FINE_BINS + item(records, RECORD * at + 1 + value)


@kernel
def tally_firms(
    weight: Floats,
    rank: Floats,
    inefficiency: Floats,
    end: Ints,
    market: Any,
    sales: Floats,
    markup: Floats,
    at: Scales,
) -> tuple[Tally, Any, Floats]:
    """Sum one scenario's rows. Fine histograms are too large to fill for each batch, so `add_cells`
    gets a record for each firm and each of its sales, and the firms' weights."""
    markets, room = len(at.per_sales), len(market) + len(end)
    sums = Tally(
        np.zeros((markets, 10)), np.zeros((markets + 1, 4)), np.zeros(8), np.zeros(10),
        np.zeros(1 << STRING_MARKETS), np.zeros((RANK_BINS, markets + 1)),
        np.zeros((3 * markets + 4, COARSE_BINS)),
    )  # fmt: skip
    by_market, by_count, overall, intensity, strings, entry, coarse = sums
    home, string_bit, per_sales = at.home, at.string_bit, at.per_sales
    histograms = _histograms(markets)
    records = np.empty(RECORD * room, np.uint16)
    masses = np.empty(len(end))
    log_sales = np.empty(len(sales))
    used = active = stop = 0
    for row in range(len(sales)):
        log_sales[row] = log(sales[row])

    for firm in range(len(end)):
        begin, stop, mass = stop, end[firm], weight[firm]
        at_home = exports = cost = 0.0
        abroad = string = 0
        for row in range(begin, stop):
            sold, where = item(sales, row), item(market, row)
            foreign = (sold > 0) & (where != home)
            at_home += sold if where == home else 0.0
            exports += sold if foreign else 0.0
            cost += sold / item(markup, row)
            abroad += foreign
            string |= item(string_bit, where) if foreign else 0
        turnover = at_home + exports
        if turnover == 0:
            continue

        firm_markup, sells_home = turnover / cost, 1.0 if at_home > 0 else 0.0
        productivity = log(max(firm_markup - 1 + at.labour_share, 1e-300) / at.labour_share)
        log_total, r = log(turnover * at.per_total), log(inefficiency[firm] * at.per_rank)
        log_home = log(at_home * at.per_total) if at_home > 0 else 0.0
        add_into(
            by_count, 4 * abroad, (mass, mass * at_home, mass * sells_home, mass * productivity)
        )
        add_into(
            overall, 0, (mass * log_total, mass * log_total**2, mass * log_home, mass * log_home**2)
        )
        add_into(
            overall,
            4,
            (mass * productivity**2, mass * firm_markup, mass * turnover, mass * exports),
        )
        if abroad:
            intensity[min(int(10 * exports / turnover), 9)] += mass
            strings[string] += mass if at_home > 0 or home < 0 else 0.0
        rank_bin = (as_bits(rank[firm] * at.per_rank) >> 49) - (1023 * 8 - RANK_BINS)
        rank_row = min(max(rank_bin, 0), RANK_BINS - 1) * (markets + 1)
        add_into(entry, rank_row + markets, (mass,))
        net_markup = max(firm_markup - 1, 0.0) * at.per_net_markup
        values = (turnover * at.per_total, exports * at.per_total, net_markup)
        _record(records, used, coarse, histograms, 2 * markets + (abroad > 0), values, mass)
        used += 1
        masses[active] = mass
        active += 1

        relative_home = at_home * per_sales[home]
        per_home = 1 / relative_home if at_home > 0 else 0.0
        for row in range(begin, stop):
            sold, where = item(sales, row), item(market, row)
            if sold == 0:
                continue
            x, relative = item(log_sales, row), sold * item(per_sales, where)
            add_into(by_market, 10 * where, (mass, mass * sold, mass * abroad, mass * at_home))
            add_into(
                by_market,
                10 * where + 4,
                (mass * sells_home, mass * x, mass * x * x, mass * x * r),
            )
            add_into(by_market, 10 * where + 8, (mass * r, mass * r**2))
            add_into(entry, rank_row + where, (mass,))
            values = (relative, relative_home, relative * per_home)
            _record(records, used, coarse, histograms, 2 * where + (at_home > 0), values, mass)
            used += 1
    return sums, records[: RECORD * used], masses[:active]


@kernel
def add_cells(fine: Floats, records: Any, masses: Floats) -> None:
    """Add a batch's records to the fine histograms. A firm's record comes before its sales'."""
    markets = (len(fine) - 4) // 3
    histograms = _histograms(markets)
    count = len(records) // RECORD
    firm = -1
    cells = np.empty(3 * AHEAD, np.int64)
    for first in range(0, count, AHEAD):
        size = min(AHEAD, count - first)
        for record in range(size):
            for value in range(3):
                cell = _cell(records, first + record, histograms, value)
                store(cells, 3 * record + value, cell)
                prefetch(fine, cell)
        for record in range(size):
            firm += item(records, RECORD * (first + record)) >= 2 * markets
            mass = item(masses, firm)
            for value in range(3):
                add_into(fine, item(cells, 3 * record + value), (mass,))


@kernel
def home_and_exports(end: Ints, market: Any, sales: Floats, home: int) -> Floats:
    """Each firm's home sales and exports, as [2, firm]."""
    totals, begin = np.zeros((2, len(end))), 0
    for firm in range(len(end)):
        for row in range(begin, end[firm]):
            totals[int(market[row] != home), firm] += sales[row]
        begin = end[firm]
    return totals
