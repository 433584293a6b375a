"""What theory predicts for a finite world, and exact tests of it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammainc, gammaincc

from firmsim.arrays import Floats, ratio
from firmsim.firms.whole.melitz import WholeGoods, WholeMelitz

Worlds = Mapping[str, Floats]  # each measure as [world, scenario, ...]


class Test(NamedTuple):
    quantity: str
    simulated: Floats  # [scenario, market] or [scenario, market, source]
    analytic: Floats
    std_error: Floats  # under the theory
    p_value: Floats


def melitz_tests(firms: WholeMelitz, worlds: Worlds) -> Iterator[Test]:
    """At given price indices a link's sellers are Poisson. At the drawn ones entry is a Nash
    equilibrium: no entrant loses money, and no outsider would make any."""
    given, expected = worlds["given"], firms.population.sellers
    count, total = len(given), given.sum(axis=0)
    at_least = np.where(total > 0, gammainc(np.maximum(total, 1), count * expected), 1.0)
    p_value = _two_sided(at_least, gammaincc(total + 1, count * expected))
    std_error = np.sqrt(expected / count)
    yield Test("sellers_at_given_prices", total / count, expected, std_error, p_value)
    yield _binomial("empty_at_given_prices", given == 0, 1, np.exp(-expected))
    mistakes = worlds["mistakes"].sum(axis=0)
    yield Test("entry_mistakes", mistakes, 0.0 * mistakes, 0.0 * mistakes, 1.0 * (mistakes == 0))


def goods_tests(goods: WholeGoods, worlds: Worlds) -> Iterator[Test]:
    """Each good comes from a source with the chance of its trade share, whatever its price."""
    shares = goods.population.conditions.shares
    yield _binomial("sellers", worlds["sellers"], goods.count, shares)
    yield _binomial("empty", worlds["sellers"] == 0, 1, (1 - shares) ** goods.count)
    yield _mean_share(worlds, shares)


def _two_sided(at_least: Floats, at_most: Floats) -> Floats:
    return np.asarray(np.minimum(2 * np.minimum(at_least, at_most), 1))


def _binomial(quantity: str, outcomes: Floats, tries: int, chance: Floats) -> Test:
    count, hits = len(outcomes), outcomes.sum(axis=0)
    misses = count * tries - hits
    at_least = np.where(hits > 0, betainc(np.maximum(hits, 1), misses + 1, chance), 1.0)
    at_most = np.where(misses > 0, betainc(np.maximum(misses, 1), hits + 1, 1 - chance), 1.0)
    std_error = np.sqrt(tries * chance * (1 - chance) / count)
    return Test(quantity, hits / count, tries * chance, std_error, _two_sided(at_least, at_most))


def _mean_share(worlds: Worlds, shares: Floats) -> Test:
    """Given the goods' sales, a share is a weighted sum of independent draws of 0 or 1. One large
    good skews it too much for a normal test, so its p-value is Bennett's upper bound."""
    count, mean = len(worlds["trade_share"]), worlds["trade_share"].mean(axis=0)
    variance = shares * (1 - shares) * worlds["herfindahl"].sum(axis=0)[..., None]
    largest = worlds["top_share"].max(axis=0)[..., None] * np.where(
        mean > shares, 1 - shares, shares
    )
    gap = np.maximum(abs(mean - shares) - 1e-12, 0) * count
    scaled = ratio(largest * gap, variance, 0.0)
    exponent = ratio(variance, largest**2, 0.0) * ((1 + scaled) * np.log1p(scaled) - scaled)
    p_value = np.where(variance > 0, np.minimum(2 * np.exp(-exponent), 1), gap == 0)
    return Test("trade_share", mean, shares, np.sqrt(variance) / count, p_value)
