"""Tests on whole firms, whose counts are too small and shares too skewed for a normal test."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammainc, gammaincc

from firmsim.arrays import Floats, ratio


class ExactTest(NamedTuple):
    quantity: str
    simulated: Floats  # [scenario, market] or [scenario, market, source]
    analytic: Floats
    std_error: Floats  # under the theory
    p_value: Floats


def poisson_test(quantity: str, counts: Floats, expected: Floats) -> ExactTest:
    """Each world's count is Poisson, and so is their total."""
    worlds = len(counts)
    total = counts.sum(axis=0)
    at_least = np.where(total > 0, gammainc(np.maximum(total, 1), worlds * expected), 1.0)
    at_most = gammaincc(total + 1, worlds * expected)
    std_error = np.sqrt(expected / worlds)
    return ExactTest(quantity, total / worlds, expected, std_error, _two_sided(at_least, at_most))


def binomial_test(quantity: str, counts: Floats, *, tries: int, chance: Floats) -> ExactTest:
    """Each world's count is of `tries` independent events."""
    worlds = len(counts)
    hits = counts.sum(axis=0)
    misses = worlds * tries - hits
    at_least = np.where(hits > 0, betainc(np.maximum(hits, 1), misses + 1, chance), 1.0)
    at_most = np.where(misses > 0, betainc(np.maximum(misses, 1), hits + 1, 1 - chance), 1.0)
    std_error = np.sqrt(tries * chance * (1 - chance) / worlds)
    p_value = _two_sided(at_least, at_most)
    return ExactTest(quantity, hits / worlds, tries * chance, std_error, p_value)


def never_test(quantity: str, counts: Floats) -> ExactTest:
    """Theory says that the event cannot happen."""
    total = counts.sum(axis=0)
    zero = np.zeros(total.shape)
    return ExactTest(quantity, total, zero, zero, np.where(total == 0, 1.0, 0.0))


def weighted_share_test(
    quantity: str, shares: Floats, chance: Floats, *, herfindahl: Floats, top_share: Floats
) -> ExactTest:
    """Given the goods' sales, a share is a weighted sum of independent draws of 0 or 1.

    One large good skews it too much for a normal test, so its p-value is Bennett's (1962) bound.
    """
    worlds = len(shares)
    mean = shares.mean(axis=0)
    variance = chance * (1 - chance) * herfindahl.sum(axis=0)[..., None]
    largest_term = top_share.max(axis=0)[..., None] * np.where(mean > chance, 1 - chance, chance)
    gap = np.maximum(abs(mean - chance) - 1e-12, 0) * worlds
    scaled = ratio(largest_term * gap, variance, 0.0)
    exponent = ratio(variance, largest_term**2, 0.0) * ((1 + scaled) * np.log1p(scaled) - scaled)
    p_value = np.where(variance > 0, np.minimum(2 * np.exp(-exponent), 1), gap == 0)
    return ExactTest(quantity, mean, chance, np.sqrt(variance) / worlds, p_value)


def _two_sided(at_least: Floats, at_most: Floats) -> Floats:
    return np.asarray(np.minimum(2 * np.minimum(at_least, at_most), 1))
