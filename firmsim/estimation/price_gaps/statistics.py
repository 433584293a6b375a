"""Price gaps, and Eaton and Kortum's estimators of θ from them. Data and simulation share these."""

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.kernels.price_gaps import two_lowest

ORDERS = ("first", "second")


def price_gaps(log_prices: Floats, priced: Bools) -> Floats:
    """[order, panel, market, source] from [panel, good, country], where [good, country] is priced.

    A gap is the largest, or second largest, of ln p_n − ln p_i over the goods priced in both,
    less their mean. It stands for ln(τ_ni P_i / P_n): Simonovska and Waugh (2010), equation 10,
    takes the largest for ln τ_ni.
    """
    largest = -two_lowest(
        np.where(priced, -log_prices, np.inf).transpose(0, 2, 1),
        np.where(priced, log_prices, np.inf),
    )
    is_priced = priced.astype(float)
    goods_in_common = np.maximum(is_priced.T @ is_priced, 1)
    # [panel, n, i]: the sum of ln p_n over the goods that i prices too.
    sums = np.where(priced, log_prices, 0.0).transpose(0, 2, 1) @ is_priced
    mean = (sums - sums.transpose(0, 2, 1)) / goods_in_common
    return np.asarray(largest - mean)


def relative_shares(log_ratios: Floats) -> Floats:
    """ln(π_ni / π_ii) from ln(X_ni / X_nn), for [..., market, source]."""
    log_home_share = -np.log(np.exp(log_ratios).sum(axis=-1))
    return np.asarray(log_ratios + log_home_share[..., :, None] - log_home_share[..., None, :])


def regression_line(shares: Floats, gaps: Floats) -> Floats:
    """[intercept and slope, ...] of shares on gaps, each [..., pair]: the paper's equation 13."""
    spread = gaps - gaps.mean(axis=-1, keepdims=True)
    slope = np.sum(spread * shares, axis=-1) / np.sum(spread**2, axis=-1)
    intercept = shares.mean(axis=-1) - slope * gaps.mean(axis=-1)
    return np.array([intercept, slope])


def uncorrected(shares: Floats, gaps: Floats) -> dict[str, float]:
    """Each estimator, averaged over panels, from shares [panel, pair] and gaps [order, ...]."""
    with np.errstate(divide="ignore", invalid="ignore"):  # second gaps may all be zero
        estimators = {
            "moments": -shares.mean(axis=-1) / gaps.mean(axis=-1),
            "least_squares": -np.sum(shares * gaps, axis=-1) / np.sum(gaps**2, axis=-1),
            "with_constant": -regression_line(shares, gaps)[1],
        }
    return {
        f"theta_{name}_{order}": float(np.mean(values[index]))
        for index, order in enumerate(ORDERS)
        for name, values in estimators.items()
    }
