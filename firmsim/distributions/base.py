"""What the rest of firmsim knows about a distribution of productivity.

A firm's *fraction* is the share of its source's firms that are more productive, so the best firm
is at 0 and the worst at 1. Fractions and productivities are in logs, which keeps the tail precise.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.errors import InputError

# The largest (σ−1)/θ. Sums stop at a fraction of e⁻⁶⁰⁰, which leaves out e^(−600(1−q)) of sales.
HEAVIEST_TAIL = 0.986


@np.errstate(divide="ignore")
def log_complement(log_chance: Floats) -> Floats:
    """ln(1 − p) from ln p, precise at both ends."""
    near_one = np.log(-np.expm1(log_chance))
    near_zero = np.log1p(-np.exp(log_chance))
    return np.where(log_chance > -1, near_one, near_zero)


class Shape(ABC):
    """A distribution with every parameter known, up to each source's scale."""

    last_log_fraction = -1e-15  # of the least productive firm
    window = 1e-6  # in log productivity: how far to look for the density

    @abstractmethod
    def log_productivity(self, log_fraction: Floats) -> Floats:
        """ln φ of the firm that this fraction of firms beat."""

    @abstractmethod
    def log_fraction(self, log_productivity: Floats) -> Floats:
        """The inverse of `log_productivity`. It is −inf above the best firm."""

    @property
    def knots(self) -> Floats:
        """The log fractions at which the density jumps."""
        return np.empty(0)

    @property
    def cut_that_opens(self) -> float | None:
        """The cut in costs that opens a link with no trade, or None if no cut does."""
        return None

    @property
    def highest(self) -> float:
        """The log productivity of the best firm, if there is a bound."""
        return float(self.log_productivity(np.array(-np.inf)))

    def spread_out(self, points: Floats) -> tuple[Floats, Floats]:
        """Log fractions for points of [0, 1), and the log of the firms for each unit of point.

        Depth in log fraction has a polynomial tail, so it outlasts any tail of sales with a mean.
        """
        depth = self._median_depth * points / (1 - points)
        log_fraction = self.last_log_fraction - depth
        log_firms = log_fraction + math.log(self._median_depth) - 2 * np.log1p(-points)
        return log_fraction, log_firms

    def point_of(self, log_productivity: Floats) -> Floats:
        """Where `spread_out` puts the firm of this productivity."""
        depth = self.last_log_fraction - self.log_fraction(log_productivity)
        return 1 - self._median_depth / (self._median_depth + depth)

    @property
    def _median_depth(self) -> float:
        return 6 + self.last_log_fraction

    def _fingerprint(self) -> Floats:
        """For a checkpoint. A shape can be any class, so it is known by its quantiles."""
        spread = self.last_log_fraction - np.geomspace(1e-6, 500, 200)
        return self.log_productivity(np.append(spread, self.knots))


class Setting(NamedTuple):
    """What a distribution may use to settle the parameters that the user left open."""

    theta: float
    sigma: float
    mean_elasticity: Callable[[Shape], float]  # of trade, if firms had this shape


def require_summable(setting: Setting) -> None:
    """For a distribution whose tail is a power law."""
    q = (setting.sigma - 1) / setting.theta
    if q > HEAVIEST_TAIL:
        raise InputError(
            f"With (sigma − 1)/theta = {q:.4g}, the firms that make much of total sales are too "
            f"large to draw or to sum. Keep it below {HEAVIEST_TAIL}, or use solve and simulate "
            "with no distribution."
        )


class Distribution(ABC):
    """Productivity up to a scale. Each country's scale is calibrated with its trade costs."""

    @property
    def _uses_theta(self) -> bool:
        return True

    def _fingerprint(self) -> dict[str, Any]:
        """For a checkpoint."""
        return self._keys(None)

    @abstractmethod
    def _shape(self, setting: Setting) -> Shape:
        """The distribution with every parameter settled."""

    @abstractmethod
    def _keys(self, shape: Shape | None) -> dict[str, Any]:
        """What a saved run records of it: as it was given or, with a `shape`, as it was settled.

        The latter has the reader's `notes` and `checksums`, if any.
        """
