"""Mergeable sums over one country's firms, simulated or observed, from which moments follow."""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import allocator, inline, kernel, stage
from firmsim.kernels.elementary import log
from firmsim.kernels.lanes import add_into, as_bits, item, prefetch, store

# A histogram's bins are the leading bits of a float: 256 to each doubling, from 2⁻²⁴ to 2²⁴.
OCTAVES = 48
FINE = 256
COARSE = 4
FINE_BINS = OCTAVES * FINE
COARSE_BINS = OCTAVES * COARSE
RANK_BINS = 256  # 8 to each doubling, up to 1
STRING_MARKETS = 7
# A record is its kind and three fine bins, 16 bits each. Records are kept small because batches
# queue to be merged, and the allocator keeps the most memory that each thread's queue ever took.
RECORD = 4
AHEAD = 20  # records, whose cells are fetched early: the histograms are larger than the cache


class Scales(NamedTuple):
    """What the tally needs to know about the markets."""

    home: int  # −1 if the home market is not among them
    string_bit: Ints  # [market], its bit in a string of top markets, or 0
    per_sales: Floats  # [market], one over typical sales, which centres its histograms
    per_total: float  # the same for a firm's total sales
    per_net_markup: float
    per_rank: float
    labour_share: float  # of variable cost


# The columns of `Tally.by_market`, over a market's sellers. X is the log of a firm's sales there,
# and R the log of its inefficiency. The kernel adds neighbouring columns in one operation.
MARKET_COLUMNS = 10
SELLERS, SALES, FOREIGN_MARKETS, HOME_SALES, SELLS_AT_HOME, X, XX, XR, R, RR = range(MARKET_COLUMNS)
# Those of `Tally.by_count`: firms, home sales, firms that sell at home, and log productivity.
COUNT_COLUMNS = 4
# Those of `Tally.overall`, over all firms.
OVERALL_COLUMNS = 8
(
    LOG_SALES,
    LOG_SALES_SQUARED,
    LOG_HOME_SALES,
    LOG_HOME_SALES_SQUARED,
    LOG_PRODUCTIVITY_SQUARED,
    MARKUP,
    TOTAL_SALES,
    EXPORTS,
) = range(OVERALL_COLUMNS)
INTENSITY_BINS = 10


class Tally(NamedTuple):
    """Weighted sums over firms.

    Histograms are, for each market, sales, home sales and export intensity; then total sales,
    exports, the net markup, and one for values that do not apply.
    """

    by_market: Floats  # [market, MARKET_COLUMNS]
    by_count: Floats  # [foreign markets served, COUNT_COLUMNS]
    overall: Floats  # [OVERALL_COLUMNS]
    intensity: Floats  # exporters by tenth of sales exported
    strings: Floats  # exporters by the set of top markets that they serve
    entry: Floats  # [rank bin, market], then all firms in the last column
    coarse: Floats  # [histogram, bin]: 1, and the value


class _Ledger(NamedTuple):
    """Where values for the histograms are written."""

    records: Any
    coarse: Floats
    histograms: Ints  # `_histograms`


@inline
def fine_bin(value: float) -> Any:
    leading = as_bits(value) >> 44  # the exponent, whose bias is 1023, and 8 bits more
    return min(max(leading - (1023 - OCTAVES // 2) * FINE, 0), FINE_BINS - 1)


@inline
def _rank_bin(relative_rank: float) -> Any:
    leading = as_bits(relative_rank) >> 49  # the exponent, and 3 bits more
    return min(max(leading - (1023 * 8 - RANK_BINS), 0), RANK_BINS - 1)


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
def _record(ledger: _Ledger, at: int, kind: int, values: Any, mass: float) -> None:
    """Count three values in the coarse histograms, and note their fine bins as record `at`."""
    records, coarse, histograms = ledger
    store(records, RECORD * at, np.uint16(kind))
    places = (fine_bin(values[0]), fine_bin(values[1]), fine_bin(values[2]))
    for value in range(3):
        store(records, RECORD * at + 1 + value, np.uint16(places[value]))
        histogram = item(histograms, 3 * kind + value)
        coarse_bin = histogram * COARSE_BINS + (places[value] >> 6)
        add_into(coarse, 2 * coarse_bin, (mass, mass * values[value]))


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
    """Sum one scenario's rows.

    Fine histograms are too large to fill for each batch, so this also returns what `add_cells`
    needs: a record for each firm and each of its sales, and the firms' weights.
    """
    markets = len(at.per_sales)
    sums = Tally(
        by_market=np.zeros((markets, MARKET_COLUMNS)),
        by_count=np.zeros((markets + 1, COUNT_COLUMNS)),
        overall=np.zeros(OVERALL_COLUMNS),
        intensity=np.zeros(INTENSITY_BINS),
        strings=np.zeros(1 << STRING_MARKETS),
        entry=np.zeros((RANK_BINS, markets + 1)),
        coarse=np.zeros((3 * markets + 4, COARSE_BINS, 2)),
    )
    by_market, by_count, overall, intensity, strings, entry, coarse = sums
    home = at.home
    string_bit = at.string_bit
    per_sales = at.per_sales
    histograms = _histograms(markets)
    records = np.empty(RECORD * (len(market) + len(end)), np.uint16)
    ledger = _Ledger(records, coarse, histograms)
    masses = np.empty(len(end))
    log_sales = np.empty(len(sales))
    used = active = stop = 0
    for row in range(len(sales)):
        log_sales[row] = log(sales[row])

    for firm in range(len(end)):
        begin = stop
        stop = end[firm]
        mass = weight[firm]
        at_home = exports = cost = 0.0
        abroad = string = 0
        for row in range(begin, stop):
            sold = item(sales, row)
            where = item(market, row)
            foreign = (sold > 0) & (where != home)
            at_home += sold if where == home else 0.0
            exports += sold if foreign else 0.0
            cost += sold / item(markup, row)
            abroad += foreign
            string |= item(string_bit, where) if foreign else 0
        turnover = at_home + exports
        if turnover == 0:
            continue

        # The firm as a whole.
        firm_markup = turnover / cost
        sells_home = 1.0 if at_home > 0 else 0.0
        value_added = max(firm_markup - 1 + at.labour_share, 1e-300)  # over variable cost
        log_productivity = log(value_added / at.labour_share)  # value added per worker, in wages
        log_total = log(turnover * at.per_total)
        r = log(inefficiency[firm] * at.per_rank)
        log_home = log(at_home * at.per_total) if at_home > 0 else 0.0
        counts = (mass, mass * at_home, mass * sells_home, mass * log_productivity)
        add_into(by_count, COUNT_COLUMNS * abroad, counts)
        logs = (mass * log_total, mass * log_total**2, mass * log_home, mass * log_home**2)
        add_into(overall, LOG_SALES, logs)
        others = (mass * log_productivity**2, mass * firm_markup, mass * turnover, mass * exports)
        add_into(overall, LOG_PRODUCTIVITY_SQUARED, others)
        if abroad:
            tenth = int(INTENSITY_BINS * exports / turnover)
            intensity[min(tenth, INTENSITY_BINS - 1)] += mass
            strings[string] += mass if at_home > 0 or home < 0 else 0.0
        rank_row = _rank_bin(rank[firm] * at.per_rank) * (markets + 1)
        add_into(entry, rank_row + markets, (mass,))
        net_markup = max(firm_markup - 1, 0.0) * at.per_net_markup
        values = (turnover * at.per_total, exports * at.per_total, net_markup)
        _record(ledger, used, 2 * markets + (abroad > 0), values, mass)
        used += 1
        masses[active] = mass
        active += 1

        # Each of its markets.
        relative_home = at_home * per_sales[home]
        per_home = 1 / relative_home if at_home > 0 else 0.0
        for row in range(begin, stop):
            sold = item(sales, row)
            where = item(market, row)
            if sold == 0:
                continue
            x = item(log_sales, row)
            relative = sold * item(per_sales, where)
            first = MARKET_COLUMNS * where
            add_into(by_market, first + SELLERS, (mass, mass * sold, mass * abroad, mass * at_home))
            terms = (mass * sells_home, mass * x, mass * x * x, mass * x * r)
            add_into(by_market, first + SELLS_AT_HOME, terms)
            add_into(by_market, first + R, (mass * r, mass * r**2))
            add_into(entry, rank_row + where, (mass,))
            values = (relative, relative_home, relative * per_home)
            _record(ledger, used, 2 * where + (at_home > 0), values, mass)
            used += 1
    return sums, records[: RECORD * used], masses[:active]


@stage
def _add_records(fine: Floats, records: Any, masses: Floats, histograms: Ints) -> None:
    whole_firm = len(histograms) - 2  # the first kind of record that is not a sale
    count = len(records) // RECORD
    firm = -1
    for record in range(count):
        later = min(record + AHEAD, count - 1)
        for value in range(3):
            prefetch(fine, _cell(records, later, histograms, value))
        firm += item(records, RECORD * record) >= whole_firm
        mass = item(masses, firm)
        for value in range(3):
            add_into(fine, _cell(records, record, histograms, value), (mass,))


@kernel
def add_cells(fine: Floats, records: Any, masses: Floats) -> None:
    """Add a batch's records to the fine histograms. A firm's record comes before its sales'."""
    markets = (len(fine) - 4) // 3
    _add_records(fine, records, masses, _histograms(markets))


@kernel
def home_and_exports(end: Ints, market: Any, sales: Floats, home: int) -> Floats:
    """Each firm's home sales and exports, as [2, firm]."""
    totals = np.zeros((2, len(end)))
    begin = 0
    for firm in range(len(end)):
        for row in range(begin, end[firm]):
            totals[int(market[row] != home), firm] += sales[row]
        begin = end[firm]
    return totals
