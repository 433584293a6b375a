"""The Fréchet, which the closed forms of Eaton-Kortum and BEJK assume."""

from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats
from firmsim.distributions.base import Shape, log_complement

_PARETO_BELOW = -40  # a log fraction below which the Fréchet is its Pareto tail, to rounding


@dataclass(frozen=True)
class Frechet(Shape):
    """The fraction of goods with a best idea above z is 1 − exp(−z^−θ)."""

    theta: float

    def log_productivity(self, log_fraction: Floats) -> Floats:
        better_ideas = -log_complement(np.maximum(log_fraction, _PARETO_BELOW))
        log_ideas = np.where(log_fraction < _PARETO_BELOW, log_fraction, np.log(better_ideas))
        return -log_ideas / self.theta

    def log_fraction(self, log_productivity: Floats) -> Floats:
        better_ideas = np.exp(-self.theta * log_productivity)
        return log_complement(-better_ideas)
