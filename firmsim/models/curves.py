"""What a source's firms do on a link, as a function of its cutoff, under any distribution.

The cutoff φ* is the productivity at which a firm with no shocks just covers the fixed cost F. For
each potential firm the link then has sales of σ F · size / φ*^(σ−1), and spends F · access.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.distributions.base import Shape
from firmsim.distributions.quadrature import Tail

_NUDGE = 1e-8  # in log productivity; below the gap between a sample's closest firms


class Selected(NamedTuple):
    """Means over potential firms."""

    selling: Floats  # p, the fraction that sell
    size: Floats  # H, their productivity^(σ−1), with any shocks and reach
    access: Floats  # their spending on the market, over F


@np.errstate(invalid="ignore", over="ignore")
def access_share(selected: Selected, log_cutoff: Floats, sigma: float) -> Floats:
    """The share of a link's sales that pays for access, or 0 where nobody sells."""
    at_cutoff = np.exp((sigma - 1) * log_cutoff)
    share = ratio(selected.access * at_cutoff, sigma * selected.size, 0.0)
    return np.where(selected.access > 0, share, 0.0)


class Curve(ABC):
    """Every method takes ln φ*, which is +inf on a link where nobody sells."""

    @abstractmethod
    def at(self, log_cutoff: Floats) -> Selected:
        """Zeros where nobody sells."""

    @abstractmethod
    def hazard(self, log_cutoff: Floats, selected: Selected) -> Floats:
        """−d ln H / d ln φ*, which under the Pareto is θ − (σ−1). It is 0 where nobody sells."""

    @abstractmethod
    def log_cutoff(self, selling: Floats) -> Floats:
        """The cutoff at which this fraction of firms sell."""

    @abstractmethod
    def size_of_best(self, log_cutoff: Floats, log_higher: Floats) -> Floats:
        """The part of H that is made by the firms that would also sell at a higher cutoff."""

    @abstractmethod
    def log_average_productivity(self, log_cutoff: Floats) -> Floats:
        """Melitz's average: the sellers' mean φ^(σ−1), to the power 1/(σ−1). NaN with none."""

    def shock_variance(self, log_cutoff: Floats) -> Floats:
        """The variance of the sellers' log sales, less that of sales without the demand shock."""
        return np.zeros_like(log_cutoff)


@dataclass(frozen=True, eq=False)
class MelitzCurve(Curve):
    """Every firm above the cutoff sells, and pays F."""

    shape: Shape
    sigma: float

    @cached_property
    def _tail(self) -> Tail:
        return Tail(self.shape, self.sigma - 1)

    def at(self, log_cutoff: Floats) -> Selected:
        selling, size = self._tail.above(log_cutoff)
        return Selected(selling=selling, size=size, access=selling)

    @np.errstate(invalid="ignore", over="ignore")
    def hazard(self, log_cutoff: Floats, selected: Selected) -> Floats:
        more = np.exp(self.shape.log_fraction(log_cutoff - _NUDGE))
        fewer = np.exp(self.shape.log_fraction(log_cutoff + _NUDGE))
        density = (more - fewer) / (2 * _NUDGE)
        at_margin = density * np.exp((self.sigma - 1) * log_cutoff)
        return ratio(at_margin, selected.size, 0.0)

    def log_cutoff(self, selling: Floats) -> Floats:
        return self.shape.log_productivity(np.log(selling))

    def size_of_best(self, log_cutoff: Floats, log_higher: Floats) -> Floats:
        return self.at(log_higher).size

    def log_average_productivity(self, log_cutoff: Floats) -> Floats:
        selected = self.at(log_cutoff)
        return np.log(ratio(selected.size, selected.selling)) / (self.sigma - 1)
