"""The costs at which one world's firms give the data's trade shares and number of sellers.

A link's cost moves its share, and a market's fixed cost its sellers. Both jump as a firm enters, so
each has a gain that is halved when its gap changes sign. That closes in on a jump by bisection.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from firmsim.arrays import Floats, ratio
from firmsim.firms.oligopoly.links import LinkTotals, Workers, link_totals, lumps
from firmsim.firms.oligopoly.products import DrawnProducts, MarketTerms

SHARE_TARGET = 1e-4  # relative
SELLERS_TARGET = 1e-3
CLOSE_ENOUGH = 1e-5  # in a share, where one firm is as large
SHARE_TOLERANCE = 1e-3  # which is allowed beyond what whole firms force
MOST_PASSES = 400
PATIENCE = 12  # passes without a gain, after which a market keeps its best, or else starts again
LONGEST_GAP = 2.0  # in logs, that one step answers


class Targets(NamedTuple):
    shares: Floats  # [market, source], tariffs included; 0 in a market that buys nothing
    tariffs: Floats  # rates
    sellers: Floats  # [market], in the mean product


class Calibration(NamedTuple):
    terms: MarketTerms  # at which every price index is 1
    totals: LinkTotals
    passes: int


def calibrated(products: DrawnProducts, targets: Targets, workers: Workers) -> Calibration:
    """Each market's nearest pass. Markets are independent, so each stops when it is done."""
    model = products.model
    terms = _first_guess(products, targets)
    markets = len(targets.shares)
    best_terms = MarketTerms(terms.log_cost.copy(), terms.log_fixed_cost.copy(), terms.sellers)
    best = LinkTotals._make([*np.zeros((3, *targets.shares.shape)), np.zeros(markets)])
    best_distance = np.full(markets, np.inf)
    gained_at = np.zeros(markets)
    # Each market's links, and then its fixed cost.
    gain = np.ones((markets, products.sources + 1))
    last_gap = np.zeros_like(gain)

    waiting = np.flatnonzero(targets.shares.any(axis=1))
    passes = 0
    while len(waiting) and passes < MOST_PASSES:
        passes += 1
        totals = link_totals(products, terms.of_markets(waiting), workers)
        # Prices have no unit, and this one makes the index 1.
        log_price = np.nan_to_num(totals.log_price, posinf=0.0)[:, None]
        terms.log_cost[waiting] -= log_price
        terms.log_fixed_cost[waiting] += (model.eta - 1) * log_price

        wanted = Targets._make(each[waiting] for each in targets)
        gap, distance = _gaps(products, terms.log_fixed_cost[waiting], totals, wanted)
        gained_at[waiting[distance < 0.9 * best_distance[waiting]]] = passes
        is_better = distance <= best_distance[waiting]
        better = waiting[is_better]
        best_distance[better] = distance[is_better]
        best_terms.log_cost[better] = terms.log_cost[better]
        best_terms.log_fixed_cost[better] = terms.log_fixed_cost[better]
        for kept, new in zip(best, totals, strict=True):
            kept[better] = new[is_better]

        overshot = gap * last_gap[waiting] < 0
        is_slow = abs(gap) > 0.3 * abs(last_gap[waiting])
        growth = np.where(is_slow & (passes > 1), 1.2, 1.0)
        gain[waiting] = np.minimum(gain[waiting] * np.where(overshot, 0.5, growth), 8.0)
        last_gap[waiting] = gap
        step = gain[waiting] * gap
        dearer = step[:, :-1] / model.theta
        terms.log_cost[waiting] += dearer - (totals.shares * dearer).sum(axis=1, keepdims=True)
        terms.log_fixed_cost[waiting] += step[:, -1:] / _sellers_elasticity(products)

        idle = passes - gained_at[waiting]
        is_near = abs(best.shares - targets.shares).max(axis=1)[waiting] < SHARE_TOLERANCE / 2
        patience = np.where(is_near, PATIENCE, 8 * PATIENCE)
        # Links that push each other back and forth can lose their gains far from their shares.
        restarting = waiting[idle % (2 * PATIENCE) == 2 * PATIENCE - 1]
        gain[restarting] = np.maximum(gain[restarting], 0.2)
        waiting = waiting[(distance > 1) & (idle < patience)]
    log_price = np.where(np.isfinite(best.log_price), 0.0, np.inf)
    return Calibration(best_terms, best._replace(log_price=log_price), passes)


def _gaps(
    products: DrawnProducts, log_fixed_cost: Floats, totals: LinkTotals, wanted: Targets
) -> tuple[Floats, Floats]:
    """The log excess of each share and of the sellers, and each market's distance: 1 will do."""
    lump = lumps(products, log_fixed_cost)
    sellers = totals.sellers.sum(axis=1)
    wanted_sellers = wanted.sellers * products.model.products
    excess = np.column_stack([ratio(totals.shares, wanted.shares, 1.0), sellers / wanted_sellers])
    gap = np.log(np.clip(excess, np.exp(-LONGEST_GAP), np.exp(LONGEST_GAP)))
    # A link that is too small for one firm stays empty, at the cost that gravity gave it.
    is_nearest = (totals.sellers == 0) & (wanted.shares < lump / 2)
    gap[:, :-1][is_nearest] = 0.0

    allowed = SHARE_TARGET * wanted.shares + np.minimum(lump, CLOSE_ENOUGH)
    share_distance = ratio(abs(totals.shares - wanted.shares), allowed, 0.0)
    share_distance[is_nearest] = 0.0
    sellers_distance = abs(sellers - wanted_sellers) / (SELLERS_TARGET * wanted_sellers + 0.5)
    distance = np.maximum(share_distance.max(axis=1), sellers_distance)
    return gap, np.where(np.isfinite(totals.log_price), distance, np.inf)


def _sellers_elasticity(products: DrawnProducts) -> float:
    """How fast a continuum's sellers fall with the fixed cost, at a given sector's price index."""
    model = products.model
    tail = model.theta / (model.sigma - 1)
    crowding = (model.sigma - model.eta) / (model.sigma - 1)
    return tail / (1 + max(tail - 1, 0) * crowding)


def _first_guess(products: DrawnProducts, targets: Targets) -> MarketTerms:
    """Were the r-th firm's U just r, and its markup the lowest."""
    model = products.model
    q = (model.sigma - 1) / model.theta
    log_index = np.array(
        [logsumexp(-q * np.log(np.arange(1, count + 1.5))) for count in targets.sellers]
    )
    log_last_share = -q * np.log(targets.sellers) - log_index
    log_level = log_index / (model.sigma - 1) - np.log(model.lowest_markup)
    # Where spending follows prices, the products with the best technology make the index.
    log_level += (model.eta - 1) / (model.sigma - 1) * model.advantage_sd**2 / (2 * model.theta)
    with np.errstate(divide="ignore"):
        log_cost = log_level[:, None] - np.log(targets.shares) / model.theta
    log_fixed_cost = np.minimum(log_last_share, 0.0) - np.log(model.sigma)
    return MarketTerms(
        log_cost=log_cost,
        log_fixed_cost=log_fixed_cost[:, None] + np.log1p(targets.tariffs),
        sellers=targets.sellers,
    )
