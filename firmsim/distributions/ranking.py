"""From a drawn firm's rank to its productivity.

A firm's *rank* is a count: how many of its source's firms, or of the ideas for its good, are
expected to be better. Kernels list ranks. Moments, outcomes and firm tables ask a `Ranking` for
the productivity, and so assume no distribution.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from firmsim.arrays import Floats
from firmsim.distributions.base import Shape, log_complement


class Ranking(ABC):
    """Productivity at each rank, over a level that each source has."""

    @abstractmethod
    def log_productivity(self, rank: Floats, source: ArrayLike) -> Floats:
        """For firms of these ranks and sources."""

    @property
    def exponent(self) -> float:
        """The power of productivity in `inefficiency`."""
        return 1.0

    def inefficiency(self, rank: Floats, source: ArrayLike) -> Floats:
        """Productivity^−exponent. Moments use it, since a power law gives it at no cost."""
        return np.exp(-self.exponent * self.log_productivity(rank, source))


@dataclass(frozen=True)
class PowerLaw(Ranking):
    """φ = rank^(−1/θ): Pareto firms, or the Pareto ideas whose best is Fréchet."""

    theta: float

    def log_productivity(self, rank: Floats, source: ArrayLike) -> Floats:
        return -np.log(rank) / self.theta

    @property
    def exponent(self) -> float:
        return self.theta

    def inefficiency(self, rank: Floats, source: ArrayLike) -> Floats:
        return rank


@dataclass(frozen=True, eq=False)
class AmongFirms(Ranking):
    """Any distribution over a known number of firms."""

    shape: Shape
    firms: Floats  # [source]

    def log_productivity(self, rank: Floats, source: ArrayLike) -> Floats:
        log_fraction = np.log(rank / np.take(self.firms, np.asarray(source)))
        # The last firm's rank may pass the number of firms by a rounding.
        return self.shape.log_productivity(np.minimum(log_fraction, self.shape.last_log_fraction))


@dataclass(frozen=True, eq=False)
class AmongIdeas(Ranking):
    """Any distribution of a good's best idea, with ideas arriving as a Poisson process."""

    shape: Shape

    def log_productivity(self, rank: Floats, source: ArrayLike = 0) -> Floats:
        # With `rank` better ideas expected, a fraction 1 − exp(−rank) of goods have one.
        return self.shape.log_productivity(log_complement(-rank))
