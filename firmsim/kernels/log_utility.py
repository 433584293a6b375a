"""Log utility: a firm sells wherever its cost is below the choke price.

Its price over the choke price is the square root of its cost over it, which is the firm's `root`,
rank^(1/2θ), times the link's. So no power is taken inside the loop over markets.
"""

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.compile import kernel
from firmsim.kernels.rows import Rows


@kernel
def sum_markets(weight: Floats, root: Floats, log_root: Floats, link_root: Floats) -> Floats:
    """One source's weighted sellers, sales, variable costs and Σ ln(choke price / price).

    Sales and costs are over what a firm with no cost would sell. Then come the squares of the
    terms of sellers and of sales. Returns [6, link].
    """
    sums = np.zeros((6, len(link_root)))
    log_link = np.log(link_root)
    sellers = sums[0]
    sales = sums[1]
    costs = sums[2]
    utility = sums[3]
    squared_weights = sums[4]
    squared_sales = sums[5]
    for firm in range(len(weight)):
        mass = weight[firm]
        own = root[firm]
        log_own = log_root[firm]
        for link in range(len(link_root)):
            price = min(own * link_root[link], 1.0)
            sellers[link] += mass if price < 1 else 0.0
            sales[link] += mass * (1 - price)
            costs[link] += mass * (1 - price) * price
            utility[link] -= mass * min(log_own + log_link[link], 0.0)
            squared_weights[link] += mass * mass if price < 1 else 0.0
            squared_sales[link] += (mass * (1 - price)) ** 2
    return sums


@kernel
def list_markets(rows: Rows, root: Floats, link_root: Floats, most_sales: Floats) -> None:
    """Give `rows`, whose firms are in place, their sales. Links are [scenario, market, source]."""
    scenarios, markets = link_root.shape[:2]
    row = 0
    for firm in range(len(root)):
        source = rows.source[firm]
        for market in range(markets):
            sells = False
            for scenario in range(scenarios):
                price = min(root[firm] * link_root[scenario, market, source], 1.0)
                rows.sales[scenario, row] = (1 - price) * most_sales[scenario, market, source]
                rows.markup[scenario, row] = 1 / price
                sells |= price < 1
            if sells:
                rows.market[row] = market
                row += 1
        rows.end[firm] = row
