"""A whole distribution in one file: log productivity is uniform, so it has no power law."""

from dataclasses import dataclass

import numpy as np

from firmsim.distributions.base import Distribution, Shape


@dataclass(frozen=True)
class LogUniformShape(Shape):
    width: float

    def log_productivity(self, log_fraction):
        return self.width * (1 - np.exp(log_fraction))

    @np.errstate(divide="ignore")
    def log_fraction(self, log_productivity):
        fraction = np.clip(1 - log_productivity / self.width, 0, 1)
        return np.minimum(np.log(fraction), self.last_log_fraction)


@dataclass(frozen=True)
class LogUniform(Distribution):
    """ln φ is uniform between 0 and `width`."""

    width: float

    def _shape(self, setting):
        return LogUniformShape(self.width)

    def _keys(self, shape):
        return {"distribution": "log_uniform", "width": self.width}
