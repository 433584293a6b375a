"""Scrambled Sobol points, a block of 32 at a time.

A draw's number is its scramble, and then its position in that scramble's sequence. Each
coordinate gets Owen's nested scramble, by a hash in which every bit depends on the leading ones
alone (Laine and Karras 2011; Burley 2020). So a coordinate is exactly uniform, scrambles are
independent, and within one the points keep the even spread of the Sobol net.
"""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Ints
from firmsim.kernels.compile import allocator, inline, kernel, stage
from firmsim.kernels.lanes import WIDTH, Vector, item, load, lowest_bit, reverse_bits, store
from firmsim.kernels.philox import block

POINTS = 32  # in one block
POSITION_BITS = 35  # of a draw's number; those above are its scramble
_SEQUENCE_BITS = 32  # after 2³² points a sequence starts again, under a fresh scramble
_SCRAMBLE = 64  # the purpose of the Philox streams that choose the scrambles
_HASH_WORDS = 8


class Sequence(NamedTuple):
    """Where a kernel is in a scrambled sequence. Words have their bits reversed."""

    key: int
    stream: int
    directions: Any  # [dimension, bit]
    hashes: Any  # [dimension, word]: the scramble's own constants
    first_point: Any  # [dimension], unscrambled
    offsets: Any  # [dimension, point]: what tells the block's other points from its first
    place: Ints  # the block's first draw, and the stride between its draws


@allocator
def open_sequence(key: int, stream: int, directions: Any) -> Sequence:
    """Sequences of different keys or streams are scrambled independently."""
    dimensions = len(directions)
    hashes = np.empty((dimensions, _HASH_WORDS), np.uint32)
    first_point = np.zeros(dimensions, np.uint32)
    offsets = np.zeros((dimensions, POINTS), np.uint32)
    place = np.zeros(2, np.int64)
    place[0] = -1 << _SEQUENCE_BITS  # position 0 of no scramble
    return Sequence(
        key=key,
        stream=stream,
        directions=directions,
        hashes=hashes,
        first_point=first_point,
        offsets=offsets,
        place=place,
    )


@allocator
def blocks_of(start: int, stop: int, strided: bool) -> Ints:
    """[block, 2]: the first draw and the stride of blocks that cover the draws once.

    Blocks at the two ends may also hold draws outside the range. Strided blocks are as far apart
    as they can be, which makes their points alike in the first coordinate.
    """
    first = start - start % POINTS
    if start == stop:
        first = stop
    blocks = np.empty((-(-(stop - first) // POINTS), 2), np.int64)
    done = 0
    while first < stop:
        stride = 1
        while strided and first >= start and _can_double(first, stride, stop):
            stride *= 2
        for offset in range(stride):
            blocks[done, 0] = first + offset
            blocks[done, 1] = stride
            done += 1
        first += stride * POINTS
    return blocks


@inline
def _can_double(first: int, stride: int, stop: int) -> bool:
    span = 2 * stride * POINTS
    return first % span == 0 and first + span <= stop


@stage
def _choose_scramble(sequence: Sequence, scramble: int) -> None:
    for dimension in range(len(sequence.hashes)):
        for half in range(2):
            number = (scramble << 20) + 2 * dimension + half
            words = block(sequence.key, number, sequence.stream, _SCRAMBLE)
            for word in range(4):
                sequence.hashes[dimension, 4 * half + word] = words[word]


@stage
def _choose_stride(sequence: Sequence, stride: int) -> None:
    lowest = lowest_bit(stride)
    for dimension in range(len(sequence.offsets)):
        for point in range(1, POINTS):
            without_a_bit = sequence.offsets[dimension, point & (point - 1)]
            direction = sequence.directions[dimension, lowest + lowest_bit(point)]
            sequence.offsets[dimension, point] = without_a_bit ^ direction


@stage
def move_to(sequence: Sequence, first: int, stride: int) -> None:
    """Make the block one of those of `blocks_of`."""
    changed = first ^ sequence.place[0]
    if changed >> _SEQUENCE_BITS:
        _choose_scramble(sequence, first >> _SEQUENCE_BITS)
    if stride != sequence.place[1]:
        _choose_stride(sequence, stride)
    changed &= (1 << _SEQUENCE_BITS) - 1
    while changed:
        bit = lowest_bit(changed)
        changed &= changed - 1
        for dimension in range(len(sequence.first_point)):
            direction = item(sequence.directions, dimension * _SEQUENCE_BITS + bit)
            sequence.first_point[dimension] ^= direction
    sequence.place[0] = first
    sequence.place[1] = stride


@inline
def _scrambled(x: Vector, hashes: Any, at: int) -> Vector:
    """Carries move towards the high bits, which are a reversed word's trailing ones."""
    x = x + item(hashes, at)
    x = x ^ (x * (item(hashes, at + 1) << 1))
    x = x * (item(hashes, at + 2) | 1) + item(hashes, at + 3)
    x = x ^ (x * (item(hashes, at + 4) << 1))
    x = x * (item(hashes, at + 5) | 1) + item(hashes, at + 6)
    return reverse_bits(x)


@inline
def fill_points(words: Any, at: int, sequence: Sequence, dimension: int) -> None:
    """Write one coordinate of the block's 32 points, as words like Philox's, at word `at`."""
    first = item(sequence.first_point, dimension)
    for lane in range(0, POINTS, WIDTH):
        unscrambled = load(sequence.offsets, dimension * POINTS + lane) ^ first
        store(words, at + lane, _scrambled(unscrambled, sequence.hashes, dimension * _HASH_WORDS))


@kernel
def sobol_words(key: int, stream: int, directions: Any, start: int, stop: int) -> Any:
    """The points from draw `start` to `stop`, as [dimension, draw]."""
    sequence = open_sequence(key, stream, directions)
    blocks = blocks_of(start, stop, False)
    words = np.empty((len(directions), len(blocks) * POINTS), np.uint32)
    for number in range(len(blocks)):
        move_to(sequence, blocks[number, 0], 1)
        for dimension in range(len(directions)):
            fill_points(words, dimension * words.shape[1] + number * POINTS, sequence, dimension)
    skipped = start % POINTS
    return words[:, skipped : skipped + stop - start]
