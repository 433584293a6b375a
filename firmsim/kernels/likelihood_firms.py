"""Each firm's likelihood under EKK: one integral over its log rank, and the slopes of its log.

The integrand starts from that of a firm with no record anywhere. Each recorded sale then puts its
density in place of its market's chance of no record. The density is read from one table of cubic
B-splines, whose lags are as far apart as the nodes of the integral. So in one market every node
has the same spline weights, and a vector of nodes is a run of the table.
"""

import math
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import inline, kernel
from firmsim.kernels.elementary import exp
from firmsim.kernels.lanes import WIDTH, Vector, fma, highest, item, load, maximum, store, total
from firmsim.kernels.likelihood_sales import BY_LAG, BY_SALES, SLOPES

_NEGLIGIBLE = 13.0  # the integral stops where the log of its integrand is this far below its peak

_Weights = tuple[float, float, float, float]


class RecordedSales(NamedTuple):
    """Firms, each with a run of rows."""

    start: Ints  # [firm + 1]
    weight: Floats  # [firm]
    market: Ints  # [row]
    log_sales: Floats  # [row]


class Integrand(NamedTuple):
    """The nodes are a whole number of vectors."""

    log_unrecorded: Floats  # [node]: the log of the expected firms with no record
    log_miss: Floats  # [market, VALUE to BY_SALES, node]: the log chance of no record there
    density: Floats  # [log sales, VALUE to BY_LOG_OWN, lag]: the splines' coefficients
    lag_place: Floats  # [market]: where in the table the first node lies
    sales_origin: Floats  # [market]: the log sales at the table's first row
    lag_step: float
    sales_step: float
    likely_node: Ints  # [number of markets served]: where to begin the integral


class FirmScores(NamedTuple):
    """What the firms' recorded sales add. The first axis is the firm, or one sum over them."""

    log_likelihood: Floats
    by_parameter: Floats  # [firm, the five parameters]
    by_lag: Floats  # [firm, market]
    by_sales: Floats  # [firm, market]
    posterior: Floats  # [firm, node]


def score_firms(
    firms: RecordedSales, integrand: Integrand, chosen: range, *, separately: bool
) -> FirmScores:
    """The `chosen` firms one by one, or else their weighted sum."""
    count = len(chosen) if separately else 1
    markets, _, nodes = integrand.log_miss.shape
    scores = FirmScores(
        log_likelihood=np.zeros(count),
        by_parameter=np.zeros((count, SLOPES)),
        by_lag=np.zeros((count, markets)),
        by_sales=np.zeros((count, markets)),
        posterior=np.zeros((count, nodes)),
    )
    scratch = np.zeros((2, max(nodes, SLOPES * WIDTH) + WIDTH))
    _score_firms(firms, integrand, (chosen.start, chosen.stop), separately, scores, scratch)
    return scores


@inline
def _spline(place: float) -> tuple[int, _Weights, _Weights]:
    """The first of the four coefficients round a place, their weights, and the weights' slopes."""
    whole = int(place)
    after = place - whole
    before = 1 - after
    weights = (
        before**3 / 6,
        2 / 3 - after * after * (1 - after / 2),
        2 / 3 - before * before * (1 - before / 2),
        after**3 / 6,
    )
    slopes = (
        -before * before / 2,
        after * (1.5 * after - 2),
        before * (2 - 1.5 * before),
        after * after / 2,
    )
    return whole - 1, weights, slopes


@inline
def _mixed(values: Floats, first: int, stride: int, weights: _Weights) -> Vector:
    mix = load(values, first) * weights[0]
    mix = fma(load(values, first + stride), weights[1], mix)
    mix = fma(load(values, first + 2 * stride), weights[2], mix)
    return fma(load(values, first + 3 * stride), weights[3], mix)


@inline
def _sales_place(firms: RecordedSales, integrand: Integrand, row: int) -> float:
    origin = item(integrand.sales_origin, item(firms.market, row))
    return float((item(firms.log_sales, row) - origin) / integrand.sales_step)


@inline
def _fill_logs(
    firms: RecordedSales, integrand: Integrand, firm: int, node: int, logs: Floats
) -> float:
    """Store the integrand's logs at one vector of nodes, and give the highest."""
    _, miss_rows, nodes = integrand.log_miss.shape
    _, density_rows, lags = integrand.density.shape
    stride = density_rows * lags
    log_terms = load(integrand.log_unrecorded, node)
    for row in range(item(firms.start, firm), item(firms.start, firm + 1)):
        market = item(firms.market, row)
        first_lag, lag_weights, _ = _spline(item(integrand.lag_place, market))
        first_sales, sales_weights, _ = _spline(_sales_place(firms, integrand, row))
        corner = first_sales * stride + first_lag + node
        swap = 0.0 - load(integrand.log_miss, market * miss_rows * nodes + node)
        for shift in range(4):
            column = _mixed(integrand.density, corner + shift, stride, sales_weights)
            swap = fma(column, lag_weights[shift], swap)
        log_terms = log_terms + swap
    store(logs, node, log_terms)
    return float(highest(log_terms))


@inline
def _add_sale(
    firms: RecordedSales,
    integrand: Integrand,
    row: int,
    window: tuple[int, int],
    posterior: Floats,
    sums: Floats,
) -> tuple[float, float]:
    """Add a sale's expected slopes in the parameters to `sums`. Give those in its lag and sales.

    `posterior` begins one vector before the first node. It takes the weights of the lags, once,
    in place of each of the tables.
    """
    _, miss_rows, nodes = integrand.log_miss.shape
    _, density_rows, lags = integrand.density.shape
    stride = density_rows * lags
    market = item(firms.market, row)
    first_lag, lag_weights, lag_slopes = _spline(item(integrand.lag_place, market))
    first_sales, sales_weights, sales_slopes = _spline(_sales_place(firms, integrand, row))
    by_lag = by_sales = 0.0 * load(posterior, WIDTH + window[0])
    for node in range(window[0], window[1], WIDTH):
        chance = load(posterior, WIDTH + node)
        on_table = _mixed(posterior, WIDTH + node, -1, lag_weights)
        on_lag = _mixed(posterior, WIDTH + node, -1, lag_slopes) * (1 / integrand.lag_step)
        corner = first_sales * stride + first_lag + node
        miss = market * miss_rows * nodes + node

        by_lag = fma(on_lag, _mixed(integrand.density, corner, stride, sales_weights), by_lag)
        by_lag = by_lag - chance * load(integrand.log_miss, miss + BY_LAG * nodes)
        rise = _mixed(integrand.density, corner, stride, sales_slopes) * (1 / integrand.sales_step)
        by_sales = fma(on_table, rise, by_sales)
        by_sales = by_sales - chance * load(integrand.log_miss, miss + BY_SALES * nodes)
        for parameter in range(SLOPES):
            table_row = 1 + parameter
            slope = _mixed(integrand.density, corner + table_row * lags, stride, sales_weights)
            term = on_table * slope - chance * load(integrand.log_miss, miss + table_row * nodes)
            store(sums, parameter * WIDTH, load(sums, parameter * WIDTH) + term)
    return total(by_lag), total(by_sales)


@kernel
def _score_firms(
    firms: RecordedSales,
    integrand: Integrand,
    chosen: tuple[int, int],
    separately: bool,
    scores: FirmScores,
    scratch: Floats,
) -> None:
    nodes = len(integrand.log_unrecorded)
    posterior = scratch[0]
    sums = scratch[1]
    logs = posterior[WIDTH:]  # each log is replaced by its node's chance
    for firm in range(chosen[0], chosen[1]):
        slot = firm - chosen[0] if separately else 0
        weight = 1.0 if separately else firms.weight[firm]
        first_row = firms.start[firm]
        last_row = firms.start[firm + 1]

        low = integrand.likely_node[last_row - first_row] // WIDTH * WIDTH
        high = low + WIDTH
        peak = _fill_logs(firms, integrand, firm, low, logs)
        # The splines reach three nodes on, so the last three must be negligible.
        while high < nodes and max(logs[high - 3], logs[high - 1]) > peak - _NEGLIGIBLE:
            peak = max(peak, _fill_logs(firms, integrand, firm, high, logs))
            high += WIDTH
        while low > 0 and logs[low] > peak - _NEGLIGIBLE:
            low -= WIDTH
            peak = max(peak, _fill_logs(firms, integrand, firm, low, logs))

        mass = 0.0
        store(posterior, low, 0.0 * load(logs, low))
        for node in range(low, high, WIDTH):
            terms = exp(maximum(load(logs, node) - peak, -100.0))
            store(logs, node, terms)
            mass += total(terms)
        for node in range(low, high, WIDTH):
            chance = load(logs, node) * (weight / mass)
            store(logs, node, chance)
            at = slot * nodes + node
            store(scores.posterior, at, load(scores.posterior, at) + chance)
        scores.log_likelihood[slot] += weight * (peak + math.log(mass))

        for at in range(SLOPES * WIDTH):
            sums[at] = 0.0
        for row in range(first_row, last_row):
            by_lag, by_sales = _add_sale(firms, integrand, row, (low, high), posterior, sums)
            scores.by_lag[slot, firms.market[row]] += by_lag
            scores.by_sales[slot, firms.market[row]] += by_sales
        for parameter in range(SLOPES):
            scores.by_parameter[slot, parameter] += total(load(sums, parameter * WIDTH))
