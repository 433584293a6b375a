"""Percentiles of mixtures of normals that share one standard deviation."""

import numpy as np
from scipy.special import ndtr, ndtri

from firmsim.arrays import Floats, ratio

_LEAST_SD = 0.03  # stands in for no shock, which would make the distribution a step function
_MOST_STEPS = 60


def mixture_percentiles(centres: Floats, chance: Floats, sd: float, fractions: Floats) -> Floats:
    """[mixture, fraction]: the cut at which Σ chance · Φ((cut − centre)/sd) is the fraction.

    `centres` and `chance` are [mixture, normal]. Newton's method works on the probit scale, where
    one normal is a straight line, and stays inside a shrinking bracket.
    """
    matters = chance.max(axis=0) > 1e-8
    centres = centres[:, matters]
    chance = chance[:, matters, None]
    sd = max(sd, _LEAST_SD)
    wanted = ndtri(fractions)

    # Start from the normal with the mixture's mean and variance.
    mean = centres[:, None] @ chance
    variance = (centres[:, None] - mean) ** 2 @ chance + sd**2
    cut = mean[:, 0] + np.sqrt(variance[:, 0]) * wanted
    low = centres.min(axis=1)[:, None] + sd * wanted
    high = centres.max(axis=1)[:, None] + sd * wanted
    for _ in range(_MOST_STEPS):
        z = (cut[..., None] - centres[:, None]) / sd
        below = (ndtr(z) @ chance)[..., 0]
        reached = ndtri(np.clip(below, 1e-12, 1 - 1e-12))
        density = (np.exp(-0.5 * z * z) @ chance)[..., 0]  # but for a factor of sd·√(2π)
        slope = density * np.exp(reached**2 / 2) / sd
        low = np.where(reached < wanted, cut, low)
        high = np.where(reached > wanted, cut, high)
        newton = cut + ratio(wanted - reached, np.maximum(slope, 1e-12))
        in_bracket = (low <= newton) & (newton <= high)
        cut = np.where(in_bracket, newton, (low + high) / 2)
        if np.abs(wanted - reached).max() < 1e-3:  # the step just taken squared this error
            break
    return np.asarray(cut)
