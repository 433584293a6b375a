"""Sums over the firms above a cutoff, under any distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmsim.arrays import Floats
from firmsim.distributions.base import Shape

_PANELS = 2048
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


@dataclass(frozen=True, eq=False)
class Tail:
    """H(p) = ∫₀^p φ(r)^power dr, by Gauss-Legendre quadrature over ln r."""

    shape: Shape
    power: float

    def above(self, log_cutoff: Floats) -> tuple[Floats, Floats]:
        """The fraction p of firms that are more productive than the cutoff, and H(p)."""
        edges, sums_to_edges = self._panels
        log_fraction = np.maximum(self.shape.log_fraction(log_cutoff), edges[0])
        panel = np.searchsorted(edges, log_fraction, side="right") - 1
        sums = sums_to_edges[panel] + self._integral(edges[panel], log_fraction)
        return np.exp(log_fraction), sums

    @cached_property
    def _panels(self) -> tuple[Floats, Floats]:
        """The panels' edges, as log fractions, and H at each."""
        even = np.arange(_PANELS) / _PANELS
        # Productivity can fall without limit at the last firm, so panels shrink towards it.
        points = np.append(even, even[1] * 0.5 ** np.arange(1, 30))
        edges = np.union1d(self.shape.spread_out(points)[0], self.shape.knots)
        by_panel = self._integral(edges[:-1], edges[1:])
        return edges, np.append(0, np.cumsum(by_panel))

    def _integral(self, start: Floats, stop: Floats) -> Floats:
        half_width = (stop - start) / 2
        log_fraction = (start + half_width)[..., None] + half_width[..., None] * _NODES
        values = np.exp(log_fraction + self.power * self.shape.log_productivity(log_fraction))
        return np.asarray(half_width * (values @ _WEIGHTS))
