"""Eaton-Kortum and BEJK markets from the textbook densities of the best two ideas.

It shares no code with firmsim's quadrature, which integrates by parts and takes no density.
"""

from itertools import pairwise

import numpy as np
from scipy import stats


def gauss(edges, order):
    """Nodes and weights on the panels between these edges, which are on the last axis."""
    points, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[..., None] / 2
    flat = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + half * (1 + points)).reshape(flat), (half * weights).reshape(
        flat
    )


def market(law, log_cost, sigma, cap, edges, order=8):
    """By source: Σ price^(1−σ), Σ that over the markup, goods, Σ log efficiency and Σ markup.

    `law` has the `cdf` and `pdf` of a source's best log efficiency. `edges` are panels of
    delivered log efficiency, with one at each corner of each source's law.
    """
    log_cap = np.log(cap)

    def at(x):
        """Each source's density of ideas, and the chance that no idea is better."""
        below = law.cdf(np.add.outer(log_cost, x))
        return law.pdf(np.add.outer(log_cost, x)) / np.maximum(below, 1e-300), below.prod(axis=0)

    sums = np.zeros((5, len(log_cost)))
    for ends in pairwise(np.union1d(edges, edges + log_cap)):
        best, weights = gauss(np.array(ends), order)
        # The second best is within the cap of the best, or else the cap sets the price.
        second, widths = gauss(np.clip(edges, best[:, None] - log_cap, best[:, None]), order)
        density, none_better = at(second)
        chances = np.column_stack([widths * density.sum(0) * none_better, at(best - log_cap)[1]])
        priced_at = np.column_stack([second, best - log_cap])
        markup = np.exp(best[:, None] - priced_at)
        sales = np.exp((sigma - 1) * priced_at)
        winners = at(best)[0] * weights
        for row, values in enumerate([sales, sales / markup, 1, best[:, None], markup]):
            sums[row] += winners @ (chances * values).sum(axis=1)
    sums[3] += log_cost * sums[2]
    return sums


def lognormal_market(log_cost, sd, sigma, cap):
    """Σ price^(1−σ), Σ that over the markup, and goods. Quick enough for a root finder."""
    step = sd / 4
    best = np.arange(-7 * sd, (8 + sigma * sd) * sd, step) - log_cost.min()
    margins, widths = gauss(np.array([0, np.log(cap)]), 12)
    second = best[:, None] - np.concatenate([[0], margins, [np.log(cap)]])
    scores = np.add.outer(log_cost, second) / sd
    log_below = stats.norm.logcdf(scores)
    density = np.exp(-(scores**2) / 2 - log_below) / np.sqrt(2 * np.pi) / sd
    chances = np.exp(log_below.sum(axis=0))[:, 1:]
    chances[:, :-1] *= widths * density.sum(axis=0)[:, 1:-1]
    sales = np.exp((sigma - 1) * second[:, 1:])
    at_cost = sales * np.exp(second[:, 1:] - best[:, None])
    return [step * density[..., 0] @ (chances * each).sum(axis=1) for each in (sales, at_cost, 1)]


class Histogram:
    """A law whose distribution function is straight between points."""

    def __init__(self, points, below):
        self.points, self.below = points, below

    def cdf(self, y):
        return np.interp(y, self.points, self.below)

    def pdf(self, y):
        heights = np.concatenate([[0], np.diff(self.below) / np.diff(self.points), [0]])
        return heights[np.searchsorted(self.points, y)]
