"""Joe and Kuo's (2008) direction numbers for Sobol points, from scipy's public generator."""

from functools import cache
from math import comb
from typing import Any

import numpy as np

BITS = 32  # of a coordinate, and of a point's position in its sequence
_CONFIRMING = 4  # numbers that a recurrence must also give, beyond the one that it was fitted to
# Van der Corput's sequence, and Pascal's triangle modulo 2.
_FIRST_TWO = [
    [1 << (BITS - 1 - k) for k in range(BITS)],
    [sum(comb(k, j) % 2 << (BITS - 1 - j) for j in range(BITS)) for k in range(BITS)],
]


def direction_numbers(dimensions: int) -> Any:
    """[dimension, bit], with each number's bits reversed, as the scramble wants them.

    A point is the exclusive or of the numbers for the bits that are set in its position.
    """
    if dimensions <= len(_FIRST_TWO):
        return _as_words(_FIRST_TWO)[:dimensions]  # which spares the import of scipy.stats
    return _table(1 << max(dimensions - 1, 63).bit_length())[:dimensions].copy()


@cache
def _table(dimensions: int) -> Any:
    # Over GF(2) there are about 2^s / s primitive polynomials of degree s, one for each dimension.
    highest_degree = dimensions.bit_length() + 3
    leading = _leading_numbers(dimensions, highest_degree + 1 + _CONFIRMING)
    return _as_words(_FIRST_TWO + [_continued(own) for own in leading[2:].tolist()])


def _as_words(numbers: list[list[int]]) -> Any:
    reversed_bits = [[int(f"{number:0{BITS}b}"[::-1], 2) for number in own] for own in numbers]
    return np.array(reversed_bits, dtype=np.uint32)


def _leading_numbers(dimensions: int, count: int) -> Any:
    """scipy lists points in Gray's order, so point 2^k differs from the last by number k."""
    from scipy.stats import qmc

    generator = qmc.Sobol(dimensions, scramble=False, bits=BITS)
    numbers = np.empty((dimensions, count), np.int64)
    generator.random(1)
    before = np.zeros(dimensions, np.int64)
    for bit in range(count):
        if 2**bit > generator.num_generated:
            generator.fast_forward(2**bit - 1 - generator.num_generated)
            before = _next_point(generator)
        after = _next_point(generator)
        numbers[:, bit] = before ^ after
        before = after
    return numbers


def _next_point(generator: Any) -> Any:
    return (generator.random(1)[0] * 2.0**BITS).astype(np.int64)


def _continued(leading: list[int]) -> list[int]:
    """All of a dimension's numbers. The generator would take 2³¹ steps to reach the last.

    With a polynomial of degree s, v_k = a_1 v_(k−1) ⊕ ... ⊕ v_(k−s) ⊕ (v_(k−s) >> s).
    """
    for degree in range(1, len(leading) - _CONFIRMING):
        lags = _lags(leading, degree)
        numbers = leading[:degree]
        while len(numbers) < BITS:
            number = numbers[-degree] >> degree
            for lag in lags:
                number ^= numbers[-lag]
            numbers.append(number)
            if len(numbers) <= len(leading) and number != leading[len(numbers) - 1]:
                break
        else:
            return numbers
    raise AssertionError("scipy's Sobol points follow no recurrence of the expected degree")


def _lags(leading: list[int], degree: int) -> list[int]:
    """The lags whose numbers make up number `degree`. Number k ends in bit k, so they peel off."""
    rest = leading[degree] ^ (leading[0] >> degree)
    lags = []
    for lag in range(1, degree + 1):
        if rest >> (BITS - 1 - (degree - lag)) & 1:
            rest ^= leading[degree - lag]
            lags.append(lag)
    return lags
