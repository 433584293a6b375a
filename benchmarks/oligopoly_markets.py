"""The markets of Gaubert and Itskhoki's economy, beside the textbook loop. It needs FIRMSIM_DATA.

Our time includes drawing the firms and listing every seller. The textbook loop is handed its
candidates: each market's entrants, and as many again.
"""

import argparse
import time

import numpy as np
import textbook_oligopoly
from firmsim.validation._granular import economy

from firmsim.arrays import Floats
from firmsim.firms.oligopoly.products import DrawnProducts, MarketTerms
from firmsim.kernels.oligopoly import ProductSales

ROUNDS = 5


def all_sales(products: DrawnProducts, terms: MarketTerms) -> list[ProductSales]:
    return [products.sell(terms, run, listed=True) for run in products.runs(terms.sellers)]


def by_market(parts: list[ProductSales], field: str) -> list[Floats]:
    counts = np.concatenate([part.sellers.sum(axis=2).ravel() for part in parts])
    values = np.concatenate([getattr(part, field) for part in parts])
    return np.split(values, np.cumsum(counts)[:-1])


def compare(conduct: str, every: int) -> None:
    products, terms = economy(seed=1, conduct=conduct)
    model = products.model
    ours = all_sales(products, terms)
    seconds = np.inf
    for _ in range(ROUNDS):
        started = time.process_time()
        all_sales(products, terms)
        seconds = min(seconds, time.process_time() - started)

    # With a tenth of the fixed cost, the same firms and many more are listed.
    crowded = all_sales(products, terms._replace(log_fixed_cost=terms.log_fixed_cost - np.log(10)))
    candidates = by_market(crowded, "firm_log_appeal")
    shares = by_market(ours, "firm_share")
    fixed_costs = (np.exp(terms.log_fixed_cost[:, 0]) / products.tastes[:, None]).ravel()
    parameters = (float(model.sigma), float(model.eta), conduct == "cournot")
    textbook_oligopoly.market(np.array([1.0, 2.0, 3.0]), *parameters, 0.1)  # compile
    chosen = range(0, len(shares), every)
    textbook_seconds = 0.0
    same_entrants = 0
    gap = 0.0
    for market in chosen:
        costs = np.exp(candidates[market] / (1 - model.sigma)) / model.lowest_markup
        costs = costs[costs <= np.sort(costs)[: 2 * len(shares[market])][-1]]
        started = time.process_time()
        theirs = textbook_oligopoly.market(costs, *parameters, fixed_costs[market])[0]
        textbook_seconds += time.process_time() - started
        if len(theirs) == len(shares[market]):
            same_entrants += 1
            gap = max(gap, abs(np.sort(shares[market])[::-1] - theirs).max())
    each = seconds / len(shares)
    textbook_each = textbook_seconds / len(chosen)
    print(
        f"{conduct:<10}{np.mean([len(own) for own in shares]):>8.0f}{textbook_each * 1e6:>14.0f}"
        f"{each * 1e6:>13.1f}{textbook_each / each:>7.0f}x{f'{same_entrants} of {len(chosen)}':>15}"
        f"{gap:>11.1e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="give the textbook loop fewer markets")
    every = parser.parse_args().every
    print("conduct    sellers  textbook, µs  firmsim, µs   ratio  same entrants  share gap")
    for conduct in ("bertrand", "cournot"):
        compare(conduct, every)


if __name__ == "__main__":
    main()
