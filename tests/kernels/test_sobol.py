"""Sobol points against scipy's, and what a scramble must keep and must destroy."""

import numpy as np
import pytest
from scipy import stats
from support import reference_firms as reference

from firmsim.kernels.directions import direction_numbers
from firmsim.kernels.sobol import POSITION_BITS, blocks_of, sobol_words


def points(scramble, count, dimensions, key=7, first=0):
    start = (scramble << POSITION_BITS) + first
    return (sobol_words(key, 3, direction_numbers(dimensions), start, start + count) + 0.5) / 2**32


@pytest.mark.parametrize(("dimensions", "position"), [(2, 2**25 + 12_345), (300, 2**19 + 77)])
def test_direction_numbers_beyond_those_read_give_scipys_points(dimensions, position):
    generator = stats.qmc.Sobol(dimensions, scramble=False, bits=32).fast_forward(position)
    gray = position ^ (position >> 1)
    numbers = direction_numbers(dimensions)[:, [bit for bit in range(32) if gray >> bit & 1]]
    ours = reference.reversed_bits(np.bitwise_xor.reduce(numbers, axis=1)) / 2**32
    np.testing.assert_array_equal(ours, generator.random(1)[0])


def test_points_match_the_numpy_twin():
    draws = (9 << POSITION_BITS) + np.arange(45, 700)
    theirs = reference.sobol(7, 3, draws, 70)
    np.testing.assert_array_equal(points(9, len(draws), 70, first=45).T, theirs)


@pytest.mark.parametrize("first", [0, 3 * 1024, 2**32 + 1024])
def test_a_scramble_keeps_one_point_in_each_box(first):
    x = points(4, 1024, 40, first=first)
    assert (np.sort((x * 1024).astype(int), axis=1) == np.arange(1024)).all()
    for bits in range(11):
        boxes = (x[0] * 2**bits).astype(int) * 1024 + (x[1] * 2 ** (10 - bits)).astype(int)
        assert len(set(boxes)) == 1024


def test_each_point_is_uniform_and_scrambles_are_independent():
    x = np.array([points(scramble, 2, 3).ravel() for scramble in range(4_000)])
    assert min(stats.kstest(each, "uniform").pvalue for each in x.T) > 1e-3 / 6
    first_points = x[:, ::2]
    both = np.hstack([first_points[1:], first_points[:-1]])
    assert abs(np.corrcoef(both.T) - np.eye(6)).max() < 4.5 / np.sqrt(len(both))


def test_a_smooth_integrals_error_is_that_of_owens_scramble():
    """Owen's leaves each point uniform in its own stratum, independently. A linear scramble has
    the same variance, but from rare large errors, which 32 scrambles would not show."""
    count, scrambles = 256, 3_000
    errors = np.array([points(scramble, count, 1).mean() - 0.5 for scramble in range(scrambles)])
    assert errors.var() * 12 * count**3 < 2
    assert stats.kurtosis(errors) < 10


@pytest.mark.parametrize(("start", "stop"), [(0, 0), (5, 9), (13, 5_000), (4_096, 8_192)])
def test_blocks_cover_each_draw_once(start, stop):
    blocks = blocks_of(start, stop, True)
    draws = (blocks[:, :1] + blocks[:, 1:] * np.arange(32)).ravel()
    assert sorted(draws[(draws >= start) & (draws < stop)]) == list(range(start, stop))
