"""Stratified uniforms, from which Pareto firms' ranks are drawn."""

from typing import Any

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import inline, kernel
from firmsim.kernels.lanes import Vector, as_float, maximum, where
from firmsim.kernels.philox import block, uniform

# Near q = 1 ranks would underflow. Weight times sales has reached its limit long before this.
SMALLEST_LOG_RANK = -500.0
RANK, SHIFT, SHOCKS, HURDLES, EXISTENCE, THINNING = range(6)  # the streams' purposes


@inline
def to_float(whole: Vector) -> Vector:
    """A non-negative integer below 2⁵² as a float; AVX2 has no instruction for it."""
    return as_float(whole | 0x4330000000000000) - 2.0**52


@inline
def stratum_shift(key: int, start: int, source: int) -> Any:
    """How far, in strata, to rotate the strata of the draws from `start` on.

    Without it a cutoff near a stratum's edge would fall the same way in every batch, and the
    spread between batches would hide the error.
    """
    return uniform(block(key, start, source, SHIFT)[0])


@inline
def stratified(stratum: Vector, strata: int, shift: float, word: Vector) -> Vector:
    """A uniform point of (0, 1], in its own one of `strata` equal arcs of the circle."""
    point = (to_float(stratum) + uniform(word) + shift) * (1.0 / strata)
    return maximum(where(point > 1.0, point - 1.0, point), 1e-30)


@kernel
def uniforms(key: int, draws: Ints, sources: Any, purpose: int) -> Floats:
    """One more uniform for each firm."""
    out = np.empty(len(draws))
    for firm in range(len(draws)):
        out[firm] = uniform(block(key, draws[firm], sources[firm], purpose)[0])
    return out
