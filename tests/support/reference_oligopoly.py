"""Oligopoly markets by brute force: plain root finding, and one entrant at a time."""

import numpy as np
from scipy.optimize import brentq

from firmsim.firms.oligopoly.products import cleared
from firmsim.kernels.ladders import Boosts, Ladders
from firmsim.kernels.oligopoly import ProductMarkets


def markup_at(model, share):
    share = np.minimum(share, 1)
    lerner = {
        "bertrand": 1 / (model.sigma * (1 - share) + model.eta * share),
        "cournot": (1 - share) / model.sigma + share / model.eta,
        "monopolistic": 1 / model.sigma + 0 * share,
    }[model.conduct]
    return 1 / np.maximum(1 - lerner, 1 / model.max_markup)


def shares_at(model, log_cost, log_price_index):
    """By bisection on each firm's markup."""
    low = np.full(np.shape(log_cost), np.log(model.sigma / (model.sigma - 1)))
    high = np.full_like(low, np.log(model.max_markup))
    for _ in range(56):
        middle = (low + high) / 2
        share = np.exp(np.minimum((1 - model.sigma) * (log_cost + middle - log_price_index), 50))
        too_low = np.log(markup_at(model, share)) > middle
        low = np.where(too_low, middle, low)
        high = np.where(too_low, high, middle)
    return share


def log_price_index(model, log_cost):
    def excess(guess):
        return shares_at(model, log_cost, guess).sum() - 1

    reach = np.log(len(log_cost) + 1) / (model.sigma - 1)
    return brentq(excess, log_cost.min() - reach, log_cost.min() + 8, xtol=1e-14)


def log_profit(model, log_cost, log_price):
    share = shares_at(model, log_cost, log_price)
    with np.errstate(divide="ignore"):
        return np.log(share * (1 - 1 / markup_at(model, share))) + (1 - model.eta) * log_price


def entrants(model, log_cost, log_fixed_cost):
    """Positions in the order of the queue: by the price index at which each breaks even."""
    low = np.full(len(log_cost), -40.0)
    high = np.full(len(log_cost), 40.0)
    for _ in range(45):
        middle = (low + high) / 2
        covers = log_profit(model, log_cost, middle) >= log_fixed_cost
        low = np.where(covers, low, middle)
        high = np.where(covers, middle, high)
    queue = np.lexsort((log_cost, high))
    # The last covers its cost if shares at its own break-even index sum to 1 or less.
    count = 0
    while count < len(queue):
        inside = queue[: count + 1]
        if shares_at(model, log_cost[inside], high[queue[count]]).sum() > 1:
            break
        count += 1
    return queue[:count]


def sell_at_costs(model, costs_by_source, log_fixed_costs):
    """The kernel on one market of given firms. Sellers are listed by source, cheapest first."""
    sources = len(costs_by_source)
    firms = sum(map(len, costs_by_source))
    q = (model.sigma - 1) / model.theta
    ladders = Ladders.room_for(sources, firms, key=0, q=q, boosts=Boosts.none())
    ladders.log_size[:] = -np.inf
    for source, costs in enumerate(costs_by_source):
        prices = np.sort(costs) * model.lowest_markup
        ladders.log_size[source, : len(costs)] = (1 - model.sigma) * np.log(prices)
        ladders.drawn[source] = len(costs)
    ladders.number[:] = np.arange(ladders.number.shape[1])
    ladders.frontier[:] = -np.inf
    markets = ProductMarkets(
        first=0,
        log_technology=np.zeros((1, sources)),
        log_taste=np.zeros(1),
        log_appeal=np.zeros((1, sources)),
        log_fixed_cost=np.array([log_fixed_costs], float),
        guess=np.zeros((1, 1)),
    )
    return cleared(model, ladders, markets, firms)
