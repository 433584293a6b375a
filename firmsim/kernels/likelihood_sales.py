"""The distribution of an EKK firm's sales in one market, given its rank, with its slopes.

A firm's lag is its log rank less the market's log hurdle. With h its standard entry shock, it
sells at the depth w = spread·h − lag, if that is positive. Its log sales are then normal, with the
mean size(w) + common·h and the standard deviation `own`. Each kernel integrates over w.
"""

import math
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, divide_up
from firmsim.kernels.compile import inline, kernel
from firmsim.kernels.elementary import exp, log
from firmsim.kernels.lanes import WIDTH, Vector, fma, item, load, maximum, store, where

# A table's rows: its value, its slopes in the five parameters, and then in its two arguments.
VALUE, BY_SLOPE, BY_CURVATURE, BY_LOG_SPREAD, BY_COMMON, BY_LOG_OWN, BY_LAG, BY_SALES = range(8)
SLOPES = 5

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Chebyshev fit of Mills's ratio over u, in 2u − 1, where u = 1/(1 + x/4). Within 1e-11 for x ≥ 0.
_MILLS = (
    0.47330476582712033, 0.38094272768994997, 0.2426023887216664, 0.11688524147414059,
    0.03784794035115497, 0.004725102492765327, -0.0021805706068513003, -0.0010218988031944697,
    8.35404545484661e-05, 0.00014459561988295112, -1.1237880316936828e-06, -2.1590214134368164e-05,
    3.0285032300008205e-07, 3.215845357280202e-06, -2.164967672395868e-07, -3.254477850057649e-07,
    4.134478163746462e-08,
)  # fmt: skip


class SalesLaw(NamedTuple):
    """The shocks, and nodes for the integral over depth."""

    spread: float
    common: float
    own: float
    depth: Floats  # [node]
    log_weight: Floats
    size: Floats
    size_by_slope: Floats
    size_by_curvature: Floats


def log_density(law: SalesLaw, lag: Floats, log_sales: Floats) -> Floats:
    """[VALUE to BY_LOG_OWN, ...]: the log density of selling that much, and its slopes."""
    table, lags, sales = _flat(lag, log_sales, rows=1 + SLOPES)
    _log_density(law, lags, sales, table)
    return _unflattened(table, lag, log_sales)


def chance_below(law: SalesLaw, lag: Floats, log_sales: Floats) -> Floats:
    """[VALUE to BY_SALES, ...]: the chance of selling, but less than that, and its slopes."""
    table, lags, sales = _flat(lag, log_sales, rows=BY_SALES + 1)
    _chance_below(law, lags, sales, table)
    return _unflattened(table, lag, log_sales)


def _flat(lag: Floats, log_sales: Floats, *, rows: int) -> tuple[Floats, Floats, Floats]:
    """Room for the table, and its arguments, in whole vectors."""
    lag, log_sales = np.broadcast_arrays(lag, log_sales)
    cells = divide_up(lag.size, WIDTH) * WIDTH
    arguments = np.zeros((2, cells))
    arguments[0, : lag.size] = lag.ravel()
    arguments[1, : lag.size] = log_sales.ravel()
    return np.empty((rows, cells)), arguments[0], arguments[1]


def _unflattened(table: Floats, lag: Floats, log_sales: Floats) -> Floats:
    shape = np.broadcast_shapes(np.shape(lag), np.shape(log_sales))
    return table[:, : math.prod(shape)].reshape(len(table), *shape)


@inline
def _shocks(law: SalesLaw, node: int, lag: Vector, log_sales: Vector) -> tuple[Vector, Vector]:
    """The two standard normals that would give this depth and these sales."""
    entry = (lag + item(law.depth, node)) * (1 / law.spread)
    demand = (log_sales - item(law.size, node) - law.common * entry) * (1 / law.own)
    return entry, demand


@kernel
def _log_density(law: SalesLaw, lags: Floats, sales: Floats, table: Floats) -> None:
    cells = len(lags)
    for cell in range(0, cells, WIDTH):
        lag = load(lags, cell)
        log_sales = load(sales, cell)
        zero = 0.0 * lag
        # The largest term is taken out, so that an outlier's density does not underflow.
        peak = zero - np.inf
        for node in range(len(law.depth)):
            entry, demand = _shocks(law, node, lag, log_sales)
            squares = entry * entry + demand * demand
            peak = maximum(peak, item(law.log_weight, node) - 0.5 * squares)

        mass = by_slope = by_curvature = entry_squared = product = demand_squared = zero
        for node in range(len(law.depth)):
            entry, demand = _shocks(law, node, lag, log_sales)
            squares = entry * entry + demand * demand
            # Smaller terms are nothing, and their products would be slow subnormal numbers.
            term = exp(maximum(item(law.log_weight, node) - 0.5 * squares - peak, -100.0))
            pull = term * demand
            mass = mass + term
            by_slope = fma(pull, item(law.size_by_slope, node), by_slope)
            by_curvature = fma(pull, item(law.size_by_curvature, node), by_curvature)
            entry_squared = fma(term * entry, entry, entry_squared)
            product = fma(pull, entry, product)
            demand_squared = fma(pull, demand, demand_squared)

        per_own = 1.0 / (mass * law.own)
        by_common = product * per_own
        by_log_spread = entry_squared / mass - 1.0 - law.common * by_common
        scale = 2 * math.pi * law.spread * law.own
        store(table, VALUE * cells + cell, peak + log(mass / scale))
        store(table, BY_SLOPE * cells + cell, by_slope * per_own)
        store(table, BY_CURVATURE * cells + cell, by_curvature * per_own)
        store(table, BY_LOG_SPREAD * cells + cell, by_log_spread)
        store(table, BY_COMMON * cells + cell, by_common)
        store(table, BY_LOG_OWN * cells + cell, demand_squared / mass - 1.0)


@inline
def _normal(x: Vector) -> tuple[Vector, Vector]:
    """The standard normal's density and distribution function."""
    density = exp(maximum(-0.5 * x * x, -300.0)) * (1 / _ROOT_TWO_PI)
    u = 1.0 / fma(maximum(x, 0.0 - x), 0.25, 1.0)
    centred = 2.0 * u - 1.0
    mills = fma(centred, _MILLS[-1], _MILLS[-2])
    for power in range(len(_MILLS) - 3, -1, -1):
        mills = fma(mills, centred, _MILLS[power])
    tail = density * mills * u
    return density, where(x < 0.0, tail, 1.0 - tail)


@kernel
def _chance_below(law: SalesLaw, lags: Floats, sales: Floats, table: Floats) -> None:
    cells = len(lags)
    for cell in range(0, cells, WIDTH):
        lag = load(lags, cell)
        log_sales = load(sales, cell)
        zero = 0.0 * lag
        # Sums over the sales that are below the limit, and over those that are just at it.
        below = below_entry = below_entry_squared = zero
        edge = edge_slope = edge_curvature = edge_entry = edge_demand = zero
        for node in range(len(law.depth)):
            entry, demand = _shocks(law, node, lag, log_sales)
            term = exp(maximum(item(law.log_weight, node) - 0.5 * entry * entry, -300.0))
            density, chance = _normal(demand)
            under = term * chance
            below = below + under
            below_entry = fma(under, entry, below_entry)
            below_entry_squared = fma(under * entry, entry, below_entry_squared)
            at_limit = term * density
            edge = edge + at_limit
            edge_slope = fma(at_limit, item(law.size_by_slope, node), edge_slope)
            edge_curvature = fma(at_limit, item(law.size_by_curvature, node), edge_curvature)
            edge_entry = fma(at_limit, entry, edge_entry)
            edge_demand = fma(at_limit, demand, edge_demand)

        scale = 1 / (_ROOT_TWO_PI * law.spread)
        per_own = scale / law.own
        by_common = -per_own * edge_entry
        by_sales = per_own * edge
        by_log_spread = scale * (below_entry_squared - below) - law.common * by_common
        by_lag = (-scale * below_entry - law.common * by_sales) / law.spread
        store(table, VALUE * cells + cell, scale * below)
        store(table, BY_SLOPE * cells + cell, -per_own * edge_slope)
        store(table, BY_CURVATURE * cells + cell, -per_own * edge_curvature)
        store(table, BY_LOG_SPREAD * cells + cell, by_log_spread)
        store(table, BY_COMMON * cells + cell, by_common)
        store(table, BY_LOG_OWN * cells + cell, -scale * edge_demand)
        store(table, BY_LAG * cells + cell, by_lag)
        store(table, BY_SALES * cells + cell, by_sales)
