"""The Pareto: with a true minimum, or going on below it as the closed forms do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firmsim.arrays import Floats
from firmsim.distributions.base import Distribution, Setting, Shape, require_summable


@dataclass(frozen=True)
class ParetoShape(Shape):
    """The fraction of firms above φ is φ^−θ."""

    theta: float

    def log_productivity(self, log_fraction: Floats) -> Floats:
        return -log_fraction / self.theta

    def log_fraction(self, log_productivity: Floats) -> Floats:
        return np.minimum(-self.theta * log_productivity, self.last_log_fraction)


class EndlessParetoShape(ParetoShape):
    """It goes on below its minimum, as in the closed forms."""

    last_log_fraction = 7.0


@dataclass(frozen=True)
class Pareto(Distribution):
    """A Pareto of the model's `theta` with a true minimum: the fraction above φ ≥ 1 is φ^−θ.

    The closed forms let the Pareto go on below its minimum, so a link can have more sellers than
    its source has firms. Here it cannot. Once every firm sells, the last one earns a rent, and the
    link's trade elasticity is σ − 1. This is the capacity constraint of Balistreri, Hillberry and
    Rutherford (2007, eq. 20). Where it does not bind, the results are those of the closed forms.
    (σ−1)/θ must be below 0.986, or the largest firms are too large to sum.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> model = fs.Melitz(theta=4.5, sigma=3.8, entry="fixed", distribution=fs.Pareto())
    >>> flows = fs.solve(world, model, shocks=fs.FixedCost(1e-6)).flows
    >>> unlimited = fs.Melitz(theta=4.5, sigma=3.8, entry="fixed")
    >>> closed_form = fs.solve(world, unlimited, shocks=fs.FixedCost(1e-6)).flows
    >>> bool(flows["sellers_ratio"].max() < closed_form["sellers_ratio"].max())
    True
    """

    def _shape(self, setting: Setting) -> Shape:
        require_summable(setting)
        return ParetoShape(setting.theta)

    def _keys(self, shape: Shape | None) -> dict[str, Any]:
        return {"distribution": "pareto"}


@dataclass(frozen=True)
class EndlessPareto(Pareto):
    """The closed forms' own distribution, for firms that are drawn without them."""

    def _shape(self, setting: Setting) -> Shape:
        require_summable(setting)
        return EndlessParetoShape(setting.theta)
