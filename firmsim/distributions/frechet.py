"""The Fréchet, which the closed forms of Eaton-Kortum and BEJK assume."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firmsim.arrays import Floats
from firmsim.distributions.base import (
    Distribution,
    Setting,
    Shape,
    log_complement,
    require_summable,
)

_PARETO_BELOW = -40  # a log fraction below which the Fréchet is its Pareto tail, to rounding


@dataclass(frozen=True)
class FrechetShape(Shape):
    """The fraction of goods with a best idea above z is 1 − exp(−z^−θ)."""

    theta: float

    def log_productivity(self, log_fraction: Floats) -> Floats:
        better_ideas = -log_complement(np.maximum(log_fraction, _PARETO_BELOW))
        log_ideas = np.where(log_fraction < _PARETO_BELOW, log_fraction, np.log(better_ideas))
        return -log_ideas / self.theta

    def log_fraction(self, log_productivity: Floats) -> Floats:
        better_ideas = np.exp(-self.theta * log_productivity)
        return log_complement(-better_ideas)


@dataclass(frozen=True)
class Frechet(Distribution):
    """A Fréchet of the model's `theta`: the fraction of firms above φ is 1 − exp(−φ^−θ).

    Under `EK` and `BEJK` it is the closed forms' own distribution, taken by quadrature. Under
    `Melitz` and `EKK` it has the Pareto's tail and fewer small firms. As for `Pareto`, (σ−1)/θ
    must be below 0.986.

    Examples
    --------
    >>> import firmsim as fs
    >>> model = fs.Melitz(theta=4.5, sigma=3.8, distribution=fs.Frechet())
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), model, shocks=fs.Iceberg(0.9))
    >>> bool((equilibrium.countries["welfare"] > 1).all())
    True
    """

    def _shape(self, setting: Setting) -> Shape:
        require_summable(setting)
        return FrechetShape(setting.theta)

    def _keys(self, shape: Shape | None) -> dict[str, Any]:
        return {"distribution": "frechet"}
