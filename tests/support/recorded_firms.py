"""EKK firms with lognormal productivity in plain NumPy, and data sets cut at a threshold."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

# sd_tilde is the standard deviation of (σ−1)·ln φ.
LOGNORMAL = {"sd_tilde": 1.2, "lambda": 0.91, "sigma_alpha": 1.69, "sigma_eta": 0.34, "rho": -0.65}


def lognormal_firms(parameters, sellers, potential_firms, rng):
    """firm, importer, sales: a Poisson draw of firms, with `sellers` expected in each market.

    A firm sells where its (σ−1)·ln φ + ln η passes the market's hurdle.
    """
    sd, reach, sd_alpha, sd_eta, rho = (parameters[name] for name in LOGNORMAL)
    hurdle = -np.hypot(sd, sd_eta) * ndtri(sellers.to_numpy() / potential_firms)
    entry_cost = rng.lognormal(10, 1, len(sellers))
    hopeful = ndtr(-(hurdle.min() - 7 * sd_eta) / sd)  # the others sell nowhere
    efficiency = -sd * ndtri(hopeful * (1 - rng.random(rng.poisson(potential_firms * hopeful))))
    parts = []
    for market, label in enumerate(sellers.index):
        firm = np.flatnonzero(efficiency > hurdle[market] - 7 * sd_eta)
        h, other = rng.standard_normal((2, len(firm)))
        margin = efficiency[firm] + sd_eta * h - hurdle[market]
        log_alpha = sd_alpha * (rho * h + np.sqrt(1 - rho**2) * other)
        sales = np.exp(log_alpha - sd_eta * h + margin) * (1 - np.exp(-reach * margin))
        rows = {"firm": firm, "importer": label, "sales": sales * entry_cost[market]}
        parts.append(pd.DataFrame(rows)[margin > 0])
    return pd.concat(parts, ignore_index=True)


def without_lowest(firms, share, spared="FR"):
    """The firms without the lowest share of each market's sales, and each market's threshold."""
    cut = firms[firms["importer"] != spared]
    threshold = cut.groupby("importer")["sales"].quantile(share).to_dict()
    return firms[firms["sales"] >= firms["importer"].map(threshold).fillna(0)], threshold


def public_table(firms, threshold):
    """What public sources give of customs data, by pandas: a table of moments, and the sellers."""
    firms = firms[firms["sales"] >= threshold]
    sales = firms.groupby("importer")["sales"]
    served = firms.groupby("firm")["sales"].transform("size")
    columns = {
        ("sales_percentile", "50"): sales.median() / sales.mean(),
        ("top_share", "5"): sales.apply(lambda x: x.nlargest(round(len(x) / 20)).sum() / x.sum()),
        ("mean_markets", ""): served.groupby(firms["importer"]).mean(),
    }
    table = pd.concat(columns, names=["moment", "group", "market"]).reset_index(name="value")
    counts = sales.agg(firms="size", mean_sales="mean").reset_index().assign(exporter="MX")
    return table, counts
