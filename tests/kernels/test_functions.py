import numba
import numpy as np
import pytest
from scipy.special import ndtri
from support import reference_firms

from firmsim.kernels import elementary
from firmsim.kernels.lanes import WIDTH, load, store
from firmsim.kernels.philox import fill_words, make_key, philox, uniform, word_buffer

RNG = np.random.default_rng(0)
SIZE = 2**17
NEAR_ZERO = np.exp(RNG.uniform(-36, 0, SIZE)) * RNG.choice([-0.5, 0.5], SIZE)
CASES = {
    "log": (
        np.log,
        [np.exp(RNG.uniform(-708, 709, SIZE)), RNG.uniform(0.5, 2, SIZE), 1 + NEAR_ZERO],
    ),
    "exp": (np.exp, [RNG.uniform(-700, 700, SIZE), NEAR_ZERO]),
    "exp2": (np.exp2, [RNG.uniform(-1020, 1020, SIZE), np.linspace(-0.5, 0.5, SIZE)]),
    "normal_quantile": (
        ndtri,
        [RNG.random(SIZE), (tail := 2 ** RNG.uniform(-50, -1, SIZE)), 1 - tail, 0.5 + NEAR_ZERO],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_polynomials_match_libm_over_their_whole_range(name):
    function, (reference, ranges) = getattr(elementary, name), CASES[name]

    @numba.njit
    def apply(x):
        in_lanes, one_by_one = np.empty_like(x), np.empty_like(x)
        for at in range(0, len(x), WIDTH):
            store(in_lanes, at, function(load(x, at)))
        for at in range(len(x)):
            one_by_one[at] = function(x[at])
        return in_lanes, one_by_one

    x = np.concatenate(ranges)
    for ours in apply(x):
        np.testing.assert_allclose(ours, reference(x), rtol=1e-12, atol=0)


@numba.njit
def _philox(key, c0, c1, c2, c3):
    return philox(key, c0, c1, c2, c3)


# The known answers published with Random123 for Philox4x32-10: counter, key, result.
@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_its_published_answers(counter, key, answer):
    key = int(np.array(key, np.uint32).view(np.int64)[0])
    assert list(_philox(key, *counter)) == answer
    assert reference_firms.philox(key, *counter).tolist() == answer


def test_lanes_of_words_follow_the_stream_past_32_bit_counters():
    @numba.njit
    def words(key, first):
        words, pairs = word_buffer(32)
        fill_words(pairs, 0, key, first, 7, 3)
        return words, uniform(0), uniform(2**32 - 1)

    key, first = make_key(1, "all"), 2**34 - 16
    ours, lowest, highest = words(key, first)
    assert ours.tolist() == reference_firms.stream(key, first + np.arange(32), 7, 3).tolist()
    assert (lowest, highest) == (2.0**-33, 1 - 2.0**-33)


def test_keys_differ_between_seeds_and_sectors():
    assert len({make_key(seed, sector) for seed in (1, 2, 12) for sector in ("a", "2:a")}) == 6
