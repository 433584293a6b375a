"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): random words as a function of a counter.

Words are 32 bits, held in 64-bit integers. A stream is a key, a source and a purpose; its word
number j is word j % 4 of the block with counter (j // 4, source, purpose).
"""

import hashlib
from typing import Any

import numpy as np

from firmsim.kernels.compile import allocator, inline
from firmsim.kernels.lanes import Vector, as_float, count_up, interleave, store

WORDS = 32  # that `fill_words` writes in one call
_LOW = 0xFFFFFFFF


def make_key(seed: int, label: str) -> int:
    """A 64-bit key. Hashing keeps neighbouring seeds and sectors unrelated."""
    digest = hashlib.blake2b(f"{seed}:{label}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


@inline
def _round(state: tuple[Vector, ...]) -> tuple[Vector, ...]:
    c0, c1, c2, c3, k0, k1 = state
    # High halves hold rubbish between rounds; the multiplier ignores it for free.
    first = (c0 & _LOW) * 0xD2511F53
    second = (c2 & _LOW) * 0xCD9E8D57
    c0 = (second >> 32) ^ (c1 ^ k0)
    c2 = (first >> 32) ^ (c3 ^ k1)
    return c0, second, c2, first, k0 + 0x9E3779B9, k1 + 0xBB67AE85


@inline
def _five_rounds(state: tuple[Vector, ...]) -> tuple[Vector, ...]:
    # Written out, because LLVM leaves a loop rolled and then spreads the keys anew in each round.
    return _round(_round(_round(_round(_round(state)))))


@inline
def philox(key: int, c0: Vector, c1: Vector, c2: Vector, c3: Vector) -> tuple[Vector, ...]:
    """Four words from four counter words, all scalars or all lanes."""
    state = _five_rounds(_five_rounds((c0, c1, c2, c3, key & _LOW, (key >> 32) & _LOW)))
    return state[0] & _LOW, state[1] & _LOW, state[2] & _LOW, state[3] & _LOW


@inline
def block(key: int, number: Vector, source: Vector, purpose: int) -> tuple[Vector, ...]:
    """The four words of block `number` of a stream."""
    zero = number & 0
    return philox(key, number, number >> 32, zero + source, zero + purpose)


@inline
def fill_words(pairs: Any, at: int, key: int, first: int, source: int, purpose: int) -> None:
    """Write a stream's 32 words from number `first` (a multiple of 4) on, at word `at`.

    `pairs` is the int64 view of the array of words.
    """
    w0, w1, w2, w3 = block(key, count_up(8) + (first >> 2), source, purpose)
    store(pairs, at >> 1, interleave(w0 | (w1 << 32), w2 | (w3 << 32)))


@inline
def uniform(word: Vector) -> Vector:
    """(word + ½) / 2³², which is never 0 or 1."""
    return as_float((word << 20) | 0x3FF0000000080000) - 1.0


@allocator
def word_buffer(words: int) -> tuple[Any, Any]:
    """Room for `words` words, as words and as the pairs that `fill_words` writes."""
    pairs = np.empty(words // 2, np.int64)
    return pairs.view(np.uint32), pairs
