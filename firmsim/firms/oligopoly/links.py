"""One pass over a world's products: what each link's firms sell, and each market's price index."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.firms.oligopoly.products import DrawnProducts, MarketTerms
from firmsim.runtime.parallel import ordered_map

COBB_DOUGLAS = 1 + 1e-8  # up to this η, the geometric mean is the more exact price index
Workers = Mapping[str, Any]  # the threads and the scheduler


class LinkTotals(NamedTuple):
    """Links are [market, source]."""

    shares: Floats  # of the market's spending, tariffs included
    margin: Floats  # operating profit over sales; 0 on an empty link
    sellers: Floats  # over all products
    log_price: Floats  # [market]; inf if it has no index


class _RunSums(NamedTuple):
    spent: Floats
    operating_profit: Floats
    sellers: Floats
    prices: Floats


def link_totals(products: DrawnProducts, terms: MarketTerms, workers: Workers) -> LinkTotals:
    """Runs are added in order, so that the sums have the same bits on any number of workers."""
    runs = products.runs(terms.sellers)
    if len(runs) == 1:
        workers = {"threads": 1}
    each_run = ordered_map(partial(_sum_run, products, terms), runs, **workers)
    sums = next(each_run)
    for more in each_run:
        sums = _RunSums._make(own + added for own, added in zip(sums, more, strict=True))
    spending = sums.spent.sum(axis=1)
    return LinkTotals(
        shares=ratio(sums.spent, spending[:, None], 0.0),
        margin=ratio(sums.operating_profit, sums.spent, 0.0),
        sellers=sums.sellers,
        log_price=sector_log_price(products, sums.prices),
    )


def _sum_run(products: DrawnProducts, terms: MarketTerms, run: range) -> _RunSums:
    sales = products.sell(terms, run)
    spending = products.spending(run, sales.log_index)
    return _RunSums(
        spent=np.einsum("jn,jni->ni", spending, sales.share),
        operating_profit=np.einsum("jn,jni->ni", spending, sales.operating_profit),
        sellers=sales.sellers.sum(axis=0).astype(float),
        prices=price_sum(products, run, sales.log_index),
    )


def price_sum(products: DrawnProducts, run: range, log_index: Floats) -> Floats:
    """[market]: these products' part of Σ P_j^(1−η), or at η = 1 of Σ ln P_j."""
    if products.model.eta > COBB_DOUGLAS:
        return np.asarray(products.spending(run, log_index).sum(axis=0))
    log_prices = log_index / (1 - products.model.sigma)
    return np.asarray((np.exp(products.log_tastes(run))[:, None] * log_prices).sum(axis=0))


def sector_log_price(products: DrawnProducts, prices: Floats) -> Floats:
    """ln P, from the `price_sum` of all products."""
    model = products.model
    if model.eta <= COBB_DOUGLAS:
        return prices / model.products
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(prices / model.products) / (1 - model.eta))


def lumps(products: DrawnProducts, log_fixed_cost: Floats) -> Floats:
    """The share of a market that a firm which just breaks even has, at most.

    The fixed cost is that of a market whose price index is 1.
    """
    model = products.model
    share_of_mean_product = np.exp(np.minimum(np.log(model.sigma) + log_fixed_cost, 0.0))
    return np.asarray(share_of_mean_product / model.products)
