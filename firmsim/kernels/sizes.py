"""A firm's log size, (σ−1) ln φ, from the log of the fraction of firms that beat it.

Any distribution reaches the kernels as this table of polynomials. The Pareto of the closed forms
needs none, as its log size is −q times the log rank.
"""

from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.compile import inline
from firmsim.kernels.lanes import (
    WIDTH,
    Vector,
    count_up,
    fma,
    gather,
    highest,
    item,
    load,
    lowest,
    maximum,
    minimum,
    store,
    where,
)

TERMS = 8  # of each polynomial


class SizeTable(NamedTuple):
    starts: Floats  # [piece], rising log fractions; then +inf, up to a power of two
    terms: Floats  # [piece, TERMS], in the distance from the piece's start, from the constant up
    last: float  # the log fraction of the least productive firm


def no_size_table() -> SizeTable:
    return SizeTable(np.zeros(0), np.zeros((0, TERMS)), 0.0)


@inline
def has_pieces(table: SizeTable) -> bool:
    return len(table.starts) > 0


@inline
def _piece_of(starts: Floats, log_fraction: float) -> int:
    piece = 0
    step = len(starts) >> 1
    while step:
        piece += step * (item(starts, piece + step) <= log_fraction)
        step >>= 1
    return piece


@inline
def _on_one_piece(table: SizeTable, log_fraction: Vector, piece: int) -> Vector:
    distance = log_fraction - item(table.starts, piece)
    top = TERMS * piece + TERMS - 1
    value = fma(distance, item(table.terms, top), item(table.terms, top - 1))
    for lower in range(2, TERMS):
        value = fma(value, distance, item(table.terms, top - lower))
    return value


@inline
def _on_any_pieces(table: SizeTable, log_fraction: Vector, first: int, last: int) -> Vector:
    """Each lane looks for its own piece, between the `first` and the `last`."""
    piece = (count_up(16) & 0) + first
    left = last - first + 1
    while left > 1:
        half = left >> 1
        further = piece + half
        piece = where(gather(table.starts, further) <= log_fraction, further, piece)
        left -= half
    distance = log_fraction - gather(table.starts, piece)
    top = piece * TERMS + (TERMS - 1)
    value = gather(table.terms, top)
    for lower in range(1, TERMS):
        value = fma(value, distance, gather(table.terms, top - lower))
    return value


@inline
def _log_fraction(table: SizeTable, log_ranks: Floats, at: int, log_firms: float) -> Vector:
    return minimum(maximum(load(log_ranks, at) - log_firms, item(table.starts, 0)), table.last)


@inline
def fill_log_sizes(sizes: Floats, log_ranks: Floats, log_firms: float, table: SizeTable) -> None:
    """For a block of two sets of lanes, whose ranks are among e^`log_firms` firms."""
    low = _log_fraction(table, log_ranks, 0, log_firms)
    high = _log_fraction(table, log_ranks, WIDTH, log_firms)
    first = _piece_of(table.starts, lowest(minimum(low, high)))
    worst = highest(maximum(low, high))
    if worst < item(table.starts, first + 1):  # as in most strided blocks
        store(sizes, 0, _on_one_piece(table, low, first))
        store(sizes, WIDTH, _on_one_piece(table, high, first))
        return
    last = _piece_of(table.starts, worst)
    store(sizes, 0, _on_any_pieces(table, low, first, last))
    store(sizes, WIDTH, _on_any_pieces(table, high, first, last))
