"""The Pareto, which the closed forms of Melitz, EKK and log utility assume."""

from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats
from firmsim.distributions.base import Shape


@dataclass(frozen=True)
class Pareto(Shape):
    """The fraction of firms above φ is φ^−θ."""

    theta: float
    last_log_fraction = 7.0  # it goes on below its minimum, as in the closed forms

    def log_productivity(self, log_fraction: Floats) -> Floats:
        return -log_fraction / self.theta

    def log_fraction(self, log_productivity: Floats) -> Floats:
        return np.minimum(-self.theta * log_productivity, self.last_log_fraction)
