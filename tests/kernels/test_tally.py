"""The records that a batch hands to the fine histograms."""

import numpy as np
import pytest

from firmsim.kernels.tally import FINE, FINE_BINS, OCTAVES, Scales, add_cells, tally_firms

MARKETS = 5


def tallied(seed, firms=300):
    """Random firms, with market 0 as their home. Some sell nowhere, and some only abroad."""
    rng = np.random.default_rng(seed)
    sales = rng.lognormal(0, 2, (firms, MARKETS)) * (rng.random((firms, MARKETS)) < 0.5)
    weight = rng.random(firms)
    scales = Scales(0, np.zeros(MARKETS, np.int64), np.ones(MARKETS), 1.0, 1.0, 1.0, 1.0)
    end = MARKETS * np.arange(1, firms + 1)
    market = np.tile(np.arange(MARKETS, dtype=np.int32), firms)
    markup = np.full(sales.size, 1.3)
    rank = rng.random(firms)
    _, *records = tally_firms(weight, rank, rank, end, market, sales.ravel(), markup, scales)
    return sales, weight, records


@pytest.mark.parametrize("seed", range(5))
def test_fine_histograms_match_numpys(seed):
    sales, weight, records = tallied(seed)
    fine = np.zeros((3 * MARKETS + 4, FINE_BINS))
    add_cells(fine, *records)

    octaves = 2.0 ** np.arange(-OCTAVES // 2, OCTAVES // 2)
    edges = np.append(np.outer(octaves, 1 + np.arange(FINE) / FINE), np.inf)

    def check(histogram, values, counted):
        expected = np.histogram(values[counted], edges, weights=weight[counted])[0]
        np.testing.assert_allclose(fine[histogram], expected, atol=1e-11)

    home = sales[:, 0]
    per_home = 1 / np.where(home > 0, home, np.nan)
    for market, sold in enumerate(sales.T):
        check(market, sold, sold > 0)
        check(MARKETS + market, home, (sold > 0) & (home > 0))
        check(2 * MARKETS + market, sold * per_home, (sold > 0) & (home > 0))
    exports = sales[:, 1:].sum(axis=1)
    active = home + exports > 0
    check(3 * MARKETS, home + exports, active)
    check(3 * MARKETS + 1, exports, exports > 0)
    check(3 * MARKETS + 2, np.full(len(sales), 0.3), active)


def test_a_batch_that_waits_to_be_merged_takes_8_bytes_a_sale_and_16_a_firm():
    sales, _, records = tallied(seed=1)
    assert sum(array.nbytes for array in records) <= 8 * np.count_nonzero(sales) + 16 * len(sales)
