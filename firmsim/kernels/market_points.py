"""Sobol points for EKK's two shocks in every market, a block of 32 firms at a time.

A firm has two coordinates for each market, but needs few of them in full. So in place of
sobol.py's nested scramble they get a random digital shift, which is one exclusive or. Each point
is still exactly uniform, and scrambles are still independent.

A market's two 32-bit words are held in one integer, the entry shock's above the demand shock's.
"""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Ints
from firmsim.kernels.compile import allocator, stage
from firmsim.kernels.directions import BITS
from firmsim.kernels.lanes import WIDTH, count_up, load, lowest_bit, store
from firmsim.kernels.philox import block
from firmsim.kernels.sobol import POINTS

_DIGITAL_SHIFT = 65  # the purpose of the Philox streams that choose the shifts
_TO_LEADING = 48  # the shift that leaves the entry shock's first 16 bits


class MarketNet(NamedTuple):
    """The points before any shift, which every source shares."""

    directions: Ints  # [bit, market]
    offsets: Ints  # [point, market]: what tells a block's other points from its first
    leading_offsets: Any  # their first 16 bits


class MarketPoints(NamedTuple):
    """Where a kernel is in a source's shifted sequence."""

    first_point: Ints  # [market]
    leading: Any  # its first 16 bits
    place: Ints  # the block's first draw


def market_net(directions: Any, padded_markets: int) -> MarketNet:
    """From `direction_numbers`' rows, two for each market. No rows give a net of zeros."""
    bits = np.arange(BITS, dtype=np.uint64)
    reversed_digits = (directions.astype(np.uint64)[..., None] >> bits) & np.uint64(1)
    words = (reversed_digits << bits[::-1]).sum(axis=-1, dtype=np.uint64)
    both = (words[0::2] << np.uint64(BITS)) | words[1::2]
    by_bit = np.zeros((BITS, padded_markets), np.int64)
    by_bit[:, : len(both)] = both.view(np.int64).T
    offsets = np.zeros((1, padded_markets), np.int64)
    for direction in by_bit[: POINTS.bit_length() - 1]:
        offsets = np.concatenate([offsets, offsets ^ direction])
    return MarketNet(by_bit, offsets, (offsets >> _TO_LEADING).astype(np.int16))


@allocator
def open_market_points(padded_markets: int) -> MarketPoints:
    first_point = np.zeros(padded_markets, np.int64)
    leading = np.zeros(padded_markets, np.int16)
    return MarketPoints(first_point, leading, np.full(1, -1, np.int64))


@stage
def move_markets_to(
    points: MarketPoints, net: MarketNet, key: int, source: int, first: int
) -> None:
    """Make the block the one from draw `first` on, which is a multiple of `POINTS`."""
    padded = len(points.first_point)
    changed = first ^ points.place[0]
    if changed >> BITS:
        for at in range(0, padded, WIDTH):
            number = count_up(16) + (((first >> BITS) << 20) + at)
            entry, demand, _, _ = block(key, number, source, _DIGITAL_SHIFT)
            store(points.first_point, at, (entry << BITS) | demand)
        changed = first
    changed &= (1 << BITS) - 1
    while changed:
        row = lowest_bit(changed) * padded
        changed &= changed - 1
        for at in range(0, padded, WIDTH):
            moved = load(points.first_point, at) ^ load(net.directions, row + at)
            store(points.first_point, at, moved)
    for market in range(padded):
        points.leading[market] = points.first_point[market] >> _TO_LEADING
    points.place[0] = first


@stage
def fill_leading(words: Any, points: MarketPoints, net: MarketNet) -> None:
    """Write the first 16 bits of the block's entry shocks, as [firm, market]."""
    padded = len(points.leading)
    for at in range(0, padded, WIDTH):
        leading = load(points.leading, at)
        for row in range(at, POINTS * padded, padded):
            store(words, row, load(net.leading_offsets, row) ^ leading)
