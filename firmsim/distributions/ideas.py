"""Kortum's (1997) foundations: ideas arrive as a Poisson process, each with a Pareto quality."""

from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints


class Research(NamedTuple):
    """For each good."""

    ideas: Ints
    frontier: Floats  # the best idea's quality; 0 with no idea
    records: Ints  # ideas that were the best so far when they came


def research(goods: int, *, stock: float, theta: float, lowest: float, seed: int) -> Research:
    """Draw every idea of quality above `lowest`. Each good expects stock · lowest^−θ of them."""
    random = np.random.default_rng(seed)
    ideas = random.poisson(stock * lowest**-theta, goods)
    frontier = np.zeros(goods)
    records = np.zeros(goods, np.int64)
    for turn in range(ideas.max()):
        searching = np.flatnonzero(ideas > turn)
        quality = lowest * (1 + random.pareto(theta, len(searching)))
        records[searching] += quality > frontier[searching]
        frontier[searching] = np.maximum(frontier[searching], quality)
    return Research(ideas, frontier, records)
