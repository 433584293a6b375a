"""Whole EKK firms and BEJK plants in plain NumPy, from the equations of Kortum's lectures."""

import numpy as np
import pandas as pd

FRENCH = {"theta_tilde": 2.46, "lambda": 0.91, "sigma_alpha": 1.69, "sigma_eta": 0.34, "rho": -0.65}
# Sales have infinite variance in the first. The second has thin tails and a loose hierarchy.
HEAVY = {"theta_tilde": 1.5, "lambda": 2.0, "sigma_alpha": 0.8, "sigma_eta": 0.4, "rho": 0.4}
LOOSE = {"theta_tilde": 4.0, "lambda": 0.5, "sigma_alpha": 1.1, "sigma_eta": 0.35, "rho": 0.0}
# A start that is distant from all three.
FAR = {"theta_tilde": 8.0, "lambda": 6.0, "sigma_alpha": 0.3, "sigma_eta": 0.04, "rho": 0.8}


def french_markets(markets=113, size=1.0):
    """Sellers by market: EKK's Table 1, then invented markets down to 43 sellers."""
    table_1 = {
        "FR": 230_000, "BE": 17_699, "DE": 14_579, "CH": 14_173, "IT": 10_643, "UK": 9_752,
        "NL": 8_294, "US": 7_608,
    }  # fmt: skip
    others = {f"M{k:03}": n for k, n in enumerate(np.geomspace(6_000, 43, max(markets - 8, 0)))}
    return size * pd.Series(table_1 | others).iloc[:markets]


def ekk_firms(parameters, sellers, rng):
    """firm, importer, sales: a Poisson draw of firms, with `sellers` expected in each market.

    Each market in turn draws its sellers, and keeps those that sell in no earlier market.
    """
    shape, reach, sd_alpha, sd_eta, rho = (parameters[name] for name in FRENCH)
    spread, markets = shape * sd_eta, len(sellers)
    log_hurdle = np.log(sellers.to_numpy()) - spread**2 / 2
    entry_cost = rng.lognormal(10, 1, markets)  # any level will do, and the estimator is not told
    parts, numbered = [], 0
    for first, expected in enumerate(sellers):
        h = rng.standard_normal((rng.poisson(expected), markets))
        h[:, first] += spread  # among a market's sellers, its entry shock is shifted up
        log_u = np.log(1 - rng.random(len(h))) + log_hurdle[first] + spread * h[:, first]
        log_v = log_u[:, None] - log_hurdle - spread * h
        sells = log_v < 0
        firm, market = np.nonzero(sells & ~sells[:, :first].any(axis=1, keepdims=True))
        v, h = np.exp(log_v[firm, market]), h[firm, market]
        log_alpha = sd_alpha * (rho * h + np.sqrt(1 - rho**2) * rng.standard_normal(len(h)))
        sales = np.exp(log_alpha - sd_eta * h) * (1 - v ** (reach / shape)) * v ** (-1 / shape)
        rows = {"firm": numbered + firm, "importer": sellers.index[market]}
        parts.append(pd.DataFrame(rows).assign(sales=sales * entry_cost[market]))
        numbered += len(sells)
    return pd.concat(parts, ignore_index=True)


def bejk_plants(theta, sigma, flows, home, goods, rng):
    """Sales and cost, as [market, plant], among plain draws. Flows are [market, source]."""
    spending = flows.sum(axis=1)
    shares, cap = flows / spending[:, None], sigma / (sigma - 1)
    best = rng.exponential(size=(goods, len(flows)))
    runner_up = best[:, home] + rng.exponential(size=goods)
    sales, cost = np.zeros((2, len(flows), goods))
    for market, share in enumerate(shares):
        ranks = best / share
        rival = np.minimum(np.delete(ranks, home, axis=1).min(axis=1), runner_up / share[home])
        markup = np.minimum((rival / ranks[:, home]) ** (1 / theta), cap)
        price = markup * ranks[:, home] ** (1 / theta)
        sales[market] = (markup > 1) * spending[market] * price ** (1 - sigma)
        cost[market] = sales[market] / markup
    plant = sales.any(axis=0)
    return sales[:, plant], cost[:, plant]


def bejk_census(theta, sigma, flows, home, labour_share, goods, rng):
    """One row for each of those plants, whose workers are all paid the same."""
    sales, cost = bejk_plants(theta, sigma, flows, home, goods, rng)
    wages = labour_share * cost.sum(axis=0)
    return pd.DataFrame(
        {
            "plant": np.arange(sales.shape[1]),
            "sales": sales.sum(axis=0),
            "exports": np.delete(sales, home, axis=0).sum(axis=0),
            "employment": wages / 0.03,
            "wages": wages,
            "materials": cost.sum(axis=0) - wages,
        }
    )


def bejk_advantages(theta, sigma, flows, home, labour_share, goods, rng):
    """Exporters' size and productivity advantages among those plants."""
    sales, cost = bejk_plants(theta, sigma, flows, home, goods, rng)
    exports = np.delete(sales, home, axis=0).any(axis=0)
    per_worker = np.log((sales.sum(axis=0) / cost.sum(axis=0) - 1 + labour_share) / labour_share)
    return {
        "size_advantage": sales[home, exports].mean() / sales[home, ~exports].mean(),
        "productivity_advantage": np.expm1(
            per_worker[exports].mean() - per_worker[~exports].mean()
        ),
    }
