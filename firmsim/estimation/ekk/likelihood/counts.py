"""The likelihood's test of fit: counts of firms in a few cells, against the model's.

It is a χ² test on cells whose covariance is cleared of what the estimation explains: each firm's
place in the cells is regressed on its scores.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.special import chdtrc

from firmsim.arrays import Floats, Ints
from firmsim.estimation.core.smm import moment_table
from firmsim.estimation.ekk.likelihood.function import Likelihood
from firmsim.estimation.ekk.likelihood.ranks import RankGrid
from firmsim.estimation.ekk.likelihood.records import Records
from firmsim.estimation.ekk.likelihood.sandwich import free_directions
from firmsim.estimation.ekk.likelihood.search import Summit
from firmsim.estimation.ekk.noise.verdict import FitTest

_PERCENTILES = np.array([1, 5, 10, 25, 50, 75, 90, 95, 99])
_FEWEST = 100  # in a cell, whose variance is taken from the data
_LEAST_UNEXPLAINED = 0.02  # of a mix of cells' variance. The fit all but matches the others


class _Bands(NamedTuple):
    """Sales in some markets, pooled over their scales, between percentiles of the data."""

    name: str
    markets: Ints
    with_others: bool  # only of the firms that are recorded in another market too
    percentiles: Ints
    edges: Floats


def count_test(
    likelihood: Likelihood, records: Records, summit: Summit, markets: tuple[str, ...]
) -> tuple[FitTest, pd.DataFrame, Floats]:
    """The test, the `moment_fit` table, and the scores' variance. `records` are not merged."""
    grid = likelihood.grid(summit.point, summit.mesh)
    fewest_markets = _market_groups(records)
    bands = _bands(records, grid)
    counts = _cells(records, grid, fewest_markets, bands).sum(axis=0)
    by_set = [_expected_by_markets(grid, fewest_markets)]
    by_set += [_expected_in_bands(grid, each) for each in bands]
    expected = np.concatenate(by_set)

    # Sums of products of each firm's cells and scores.
    cells = _cells(likelihood.records, grid, fewest_markets, bands)
    products = np.zeros((len(counts) + len(summit.point),) * 2)
    for batch in likelihood.by_firm(summit.point, summit.mesh):
        columns = np.column_stack([cells[batch.firms].toarray(), batch.scores])
        columns *= np.sqrt(likelihood.records.firms.weight[batch.firms, None])
        products += columns.T @ columns
    variance = products[: len(counts), : len(counts)]
    score_variance = products[len(counts) :, len(counts) :]

    free = free_directions(summit)
    with_scores = products[: len(counts), len(counts) :] @ free
    loadings = np.linalg.solve(free.T @ score_variance @ free, with_scores.T).T
    unexplained = variance - loadings @ with_scores.T
    # At a bound the gradient is not zero, and explains a part of the gap.
    gap = counts - expected - loadings @ free.T @ summit.near.at.gradient
    shares, mixes = linalg.eigh(unexplained, variance + np.eye(len(counts)))
    kept = shares > _LEAST_UNEXPLAINED
    statistic = float(np.sum((gap @ mixes[:, kept]) ** 2 / shares[kept]))
    freedom = int(kept.sum())
    test = FitTest(statistic, freedom, float(chdtrc(freedom, statistic)) if freedom else np.nan)

    labels = _labels(fewest_markets, bands, markets)
    return test, moment_table(labels, counts, expected, np.sqrt(np.diag(variance))), score_variance


def _market_groups(records: Records) -> Ints:
    """The fewest markets of each group of firms: 1, 2, 3, 5, 9, ..., while there are enough."""
    fewest = [1]
    for start in 2 ** np.arange(12) + 1:
        served = records.markets_served
        in_last = np.sum((served >= fewest[-1]) & (served < start))
        if min(in_last, np.sum(served >= start)) >= _FEWEST:
            fewest.append(int(start))
    return np.array(fewest)


def _bands(records: Records, grid: RankGrid) -> list[_Bands]:
    """The most popular market, usually the home, stands alone: it would swamp the others."""
    by_popularity = np.argsort(-records.sellers, kind="stable")
    sets = [
        ("sales_in_band", by_popularity[:1], False),
        ("pooled_sales_in_band", by_popularity[1:], False),
        ("exporters_sales_in_band", by_popularity[:1], True),
    ]
    bands = []
    for name, markets, with_others in sets:
        _, sales = _rows(records, grid, markets, with_others)
        in_tail = len(sales) * np.minimum(_PERCENTILES, 100 - _PERCENTILES) / 100
        percentiles = _PERCENTILES[in_tail >= _FEWEST]
        if percentiles.size:
            edges = np.percentile(sales, percentiles)
            bands.append(_Bands(name, markets, with_others, percentiles, edges))
    return bands


def _rows(
    records: Records, grid: RankGrid, markets: Ints, with_others: bool
) -> tuple[Ints, Floats]:
    """Their firms, and their log sales from the market's scale."""
    firms = records.firms
    rows = np.isin(firms.market, markets)
    if with_others:
        rows &= records.markets_served[records.firm] > 1
    return records.firm[rows], firms.log_sales[rows] - grid.scales[firms.market[rows]]


def _cells(
    records: Records, grid: RankGrid, fewest_markets: Ints, bands: list[_Bands]
) -> sparse.csr_array:
    """[firm, cell]: what each firm adds to each count."""
    firms = [np.arange(records.size)]
    cells = [np.searchsorted(fewest_markets, records.markets_served, side="right") - 1]
    first = len(fewest_markets)
    for each in bands:
        firm, sales = _rows(records, grid, each.markets, each.with_others)
        firms.append(firm)
        cells.append(first + np.searchsorted(each.edges, sales))
        first += len(each.edges) + 1
    places = (np.concatenate(firms), np.concatenate(cells))
    return sparse.csr_array((np.ones(len(places[0])), places), shape=(records.size, first))


def _expected_by_markets(grid: RankGrid, fewest_markets: Ints) -> Floats:
    """Given its rank, a firm is recorded in each market independently."""
    chance = np.zeros((len(grid.recorded) + 1, len(grid.log_rank)))  # [markets so far, node]
    chance[0] = 1
    for market, recorded in enumerate(grid.recorded):
        one_more = chance[:-1] * recorded
        chance *= 0 if market == grid.records.required else 1 - recorded
        chance[1:] += one_more
    return np.asarray(np.add.reduceat(chance @ np.exp(grid.log_firms), fewest_markets))


def _expected_in_bands(grid: RankGrid, bands: _Bands) -> Floats:
    required = grid.records.required
    above = np.zeros(len(bands.edges) + 1)
    for market in bands.markets:
        firms = np.exp(grid.log_firms)
        if required not in (None, market):
            firms *= grid.recorded[required]
        elif bands.with_others:
            firms *= -np.expm1(grid.log_miss_everywhere - grid.log_miss[market, 0])
        above[0] += grid.recorded[market] @ firms
        above[1:] += grid.recorded_above(market, bands.edges) @ firms
    return -np.diff(above, append=0)


def _labels(fewest_markets: Ints, bands: list[_Bands], markets: tuple[str, ...]) -> pd.DataFrame:
    most_markets = [*(fewest_markets[1:] - 1), len(markets)]
    rows = [
        ("firms_in_markets", "", f"{fewest}-{most}" if most > fewest else str(fewest))
        for fewest, most in zip(fewest_markets, most_markets, strict=True)
    ]
    for each in bands:
        market = markets[each.markets[0]] if len(each.markets) == 1 else ""
        limits = zip([0, *each.percentiles], [*each.percentiles, 100], strict=True)
        rows += [(each.name, market, f"{low}-{high}") for low, high in limits]
    return pd.DataFrame(rows, columns=["moment", "market", "group"])
