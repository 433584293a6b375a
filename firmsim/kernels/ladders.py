"""One product's firms from each source, drawn best first and only as far as any market needs.

The r-th best has productivity (U_r / T)^(−1/θ), where U_r is a sum of r unit exponentials. Its
*size* is productivity^(σ−1). A firm depends on the key, product, source and r alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import stage
from firmsim.kernels.elementary import log
from firmsim.kernels.lanes import WIDTH, load, store, widen
from firmsim.kernels.philox import WORDS, fill_words, uniform


class Boosts(NamedTuple):
    """Changes in the log sizes of single firms."""

    product: Ints
    source: Ints
    number: Ints  # r − 1
    log_size: Floats

    @classmethod
    def none(cls) -> "Boosts":
        nobody = np.zeros(0, np.int64)
        return cls(product=nobody, source=nobody, number=nobody, log_size=np.zeros(0))


class Ladders(NamedTuple):
    """Room for the firms of one product at a time."""

    key: int
    q: float  # (σ−1)/θ
    log_size: Floats  # [source, place], largest first
    number: Ints  # [source, place]: r − 1, which is the place unless a boost has moved a firm
    drawn: Ints  # [source]
    arrival: Floats  # U of the last firm drawn
    frontier: Floats  # the log size that no firm still to be drawn reaches
    log_technology: Floats  # ln T
    words: Any
    pairs: Any  # the words, as `fill_words` writes them
    boosts: Boosts

    @classmethod
    def room_for(cls, sources: int, firms: int, *, key: int, q: float, boosts: Boosts) -> "Ladders":
        pairs = np.empty(WORDS // 2, np.int64)
        return cls(
            key=key,
            q=q,
            log_size=np.empty((sources, firms + WORDS + WIDTH)),
            number=np.empty((sources, firms + WORDS + WIDTH), np.int64),
            drawn=np.zeros(sources, np.int64),
            arrival=np.zeros(sources),
            frontier=np.zeros(sources),
            log_technology=np.zeros(sources),
            words=pairs.view(np.uint32),
            pairs=pairs,
            boosts=boosts,
        )


@stage
def draw_more(ladders: Ladders, product: int, source: int) -> bool:
    """Draw a source's next 32 firms, if there is room."""
    first = ladders.drawn[source]
    sizes = ladders.log_size[source]
    numbers = ladders.number[source]
    if first + WORDS + WIDTH > len(sizes):
        return False
    fill_words(ladders.pairs, 0, ladders.key, first, source, product)
    for at in range(0, WORDS, WIDTH):
        store(sizes, first + at, log(uniform(widen(load(ladders.words, at)))))
    arrival = ladders.arrival[source]
    for place in range(first, first + WORDS):
        arrival -= sizes[place]
        sizes[place] = arrival
        numbers[place] = place
    for at in range(first, first + WORDS, WIDTH):
        store(sizes, at, ladders.q * (ladders.log_technology[source] - log(load(sizes, at))))
    ladders.arrival[source] = arrival
    ladders.drawn[source] = first + WORDS
    ladders.frontier[source] = sizes[first + WORDS - 1]

    boosts = ladders.boosts
    is_moved = False
    for boost in range(len(boosts.product)):
        if boosts.product[boost] == product and boosts.source[boost] == source:
            is_moved = True
            if first <= boosts.number[boost] < first + WORDS:
                sizes[boosts.number[boost]] += boosts.log_size[boost]
            if boosts.number[boost] >= first + WORDS - 1:
                ladders.frontier[source] = math.inf  # the last firm drawn is no bound on the rest
    if is_moved:
        _sort_in(sizes, numbers, first)
    return True


@stage
def _sort_in(sizes: Floats, numbers: Ints, first: int) -> None:
    """Move the firms that were just drawn up to their places."""
    for newcomer in range(first, first + WORDS):
        place = newcomer
        while place > 0 and sizes[place] > sizes[place - 1]:
            sizes[place - 1], sizes[place] = sizes[place], sizes[place - 1]
            numbers[place - 1], numbers[place] = numbers[place], numbers[place - 1]
            place -= 1
