"""One source's ideas for a good, under any distribution of its best, as piecewise polynomials.

The other ideas are the rest of the Poisson process that has this maximum, as they are under the
Fréchet. So if a fraction F of goods have no idea above y, R(y) = −ln F are expected to be.

Grids are even in the log odds of having a better idea. That is ln R in the tail, and R among the
worst, where it crowds cells towards a true minimum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import legendre, polynomial

from firmsim.arrays import Floats
from firmsim.distributions.base import Shape, log_complement
from firmsim.kernels.frontier import STEPS, TERMS, Rule, Tables

# The log odds at the edges of the tables' cells, and of the panels over a market's best rival.
CELL_ODDS = np.append(np.arange(34, -60, -0.4), np.arange(-60, -601, -1.0))
PANEL_ODDS = np.concatenate(
    [
        [34, 29, 24, 20, 17, 14, 12, 10, 8.5, 7, 5.5],
        np.arange(4, -8, -1.0),
        [-8.5, -10.5, -13, -16, -20, -24],
    ]
)
NARROWEST = 1e-12  # a cell or a panel, in log efficiency
# A sample's density jumps at every firm. Its best and worst firms decide the thinnest links, so
# they are followed one by one. The rest are followed at the edges of even cells.
EXTREME_KNOTS = 8
EVEN_CELLS = 384
EVEN_PANELS = 160


def _lobatto(count: int) -> Rule:
    last = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1], np.sort(last.deriv().roots().real), [1]])
    heights = last(nodes)
    slopes = np.outer(heights, 1 / heights) / (nodes[:, None] - nodes + np.eye(count))
    slopes -= np.diag(slopes.sum(axis=1))
    weights = 1 / (count * (count - 1) * heights**2)
    return Rule(nodes=(nodes + 1) / 2, weights=weights, slopes=2 * slopes)


PANEL_RULE = _lobatto(STEPS + 1)
_CELL_NODES = _lobatto(TERMS).nodes  # with both ends, so that the tables are continuous
_PLACES = 2 * _CELL_NODES - 1
_TO_COEFFICIENTS = np.linalg.inv(polynomial.polyvander(_PLACES, TERMS - 1)).T
# From values at a cell's nodes to their integrals from each node to the cell's end, over its width.
_TO_INTEGRALS = -polynomial.polyval(_PLACES, polynomial.polyint(_TO_COEFFICIENTS.T, lbnd=1)) / 2


@dataclass(frozen=True, eq=False)
class IdeaGrid:
    """A function of log efficiency is held as its values at `nodes`, [cell, node]."""

    shape: Shape  # the one given or, if that has knots, its outline
    edges: Floats  # of the cells, from the worst idea that can be a good's best
    better: Floats  # R
    panels: Floats  # their edges, for a market's cheapest source
    corners: Floats  # where a source's density jumps enough to need a panel's edge

    @classmethod
    def of(cls, shape: Shape, sigma: float, fineness: int = 1) -> Self:
        """`fineness` cuts every cell and panel into so many parts."""
        if len(shape.knots):
            shape = _Outline.of(shape)
        edges = _at_odds(shape, CELL_ODDS)
        panels = _at_odds(shape, PANEL_ODDS)
        with np.errstate(divide="ignore"):
            highest = shape.highest
        corners = np.array([highest] if highest - edges[-1] < NARROWEST else [])
        panels = _cut(panels, fineness * np.ceil((sigma - 1) * np.diff(panels) / 4))
        if isinstance(shape, _Outline):
            knots = shape.log_productivities[1:]
            edges = np.union1d(edges, knots)
            corners = knots[-EXTREME_KNOTS * fineness :]
            even = np.linspace(knots[0], corners[0], EVEN_PANELS * fineness)
            panels = np.unique(np.concatenate([panels, knots[: EXTREME_KNOTS * fineness], even]))

        edges = _apart(edges)
        if len(corners):
            # BEJK's tables bend where the best idea of all just reaches the cap.
            at_cap = max(highest - math.log(sigma / (sigma - 1)), edges[0])
            edges = np.union1d(edges[:-1], [at_cap, highest])
        # Sales rise as efficiency^(σ−1), however slowly ideas thin out.
        edges = _cut(edges, fineness * np.ceil(2 * sigma * np.diff(edges)))
        better = -log_complement(shape.log_fraction(_nodes(edges)))
        if len(corners):
            better[-1, -1] = 0.0
        return cls(shape, edges, better, _apart(panels.clip(edges[0], edges[-1])), corners)

    @property
    def is_bounded(self) -> bool:
        """Whether the last edge is the best idea that there is."""
        return len(self.corners) > 0

    @property
    def is_rough(self) -> bool:
        """Whether the density jumps below the best idea, as a sample's does."""
        return len(self.corners) > 1

    @cached_property
    def nodes(self) -> Floats:
        return _nodes(self.edges)

    @property
    def reach(self) -> float:
        """A source whose log cost is this far above the market's lowest sells nothing."""
        return float(self.edges[-1] - self.panels[0 if self.is_bounded else -1])

    def shifted(self, values: Floats, shift: Floats | float) -> Floats:
        """A function at log efficiencies that are higher than the nodes' by `shift`."""
        points = self.nodes + shift
        inside = np.minimum(points, self.edges[-1])
        cell = np.minimum(np.searchsorted(self.edges, inside, side="right"), len(values)) - 1
        place = 2 * (inside - self.edges[cell]) / np.diff(self.edges)[cell] - 1
        terms = _coefficients(values).T[:, cell]
        return np.where(points <= inside, polynomial.polyval(place, terms, tensor=False), 0.0)

    def onwards(self, power: float) -> Floats:
        """∫ exp(power · u) R(y + u) du, over all u > 0."""
        widths = np.diff(self.edges)
        growth = np.exp(power * widths[:, None] * _CELL_NODES)  # since the cell's start
        within = widths[:, None] * ((growth * self.better) @ _TO_INTEGRALS)
        beyond = 0.0
        if not self.is_bounded:
            # A power law can leave much of its sales beyond any table, so it is summed as one.
            hazard = math.log(self.better[-1, 0] / self.better[-1, -1]) / widths[-1]
            beyond = self.better[-1, -1] / (hazard - power)
        later = np.empty(len(widths))  # over the later cells, as seen from each cell's start
        for cell in reversed(range(len(widths))):
            later[cell] = beyond * growth[cell, -1]
            beyond = within[cell, 0] + later[cell]
        return np.asarray((within + later[:, None]) / growth)

    def tables(self, functions: Sequence[Floats]) -> Tables:
        """R, and then these."""
        return Tables(self.edges, _coefficients(np.array([self.better, *functions])))


@dataclass(frozen=True, eq=False)
class _Outline(Shape):
    """A shape with many knots, followed exactly at some points and evenly between them."""

    log_productivities: Floats  # rising
    fractions: Floats

    @classmethod
    def of(cls, shape: Shape) -> Self:
        knots = np.sort(shape.log_productivity(np.append(shape.knots, [0.0, -np.inf])))
        points = knots
        if len(knots) > 2 * EXTREME_KNOTS:
            even = np.linspace(knots[EXTREME_KNOTS], knots[-EXTREME_KNOTS - 1], EVEN_CELLS)
            points = np.concatenate([knots[:EXTREME_KNOTS], even, knots[-EXTREME_KNOTS:]])
        # Near ties would make shares all but jump, so they are spread over a small part of a cell.
        least = (knots[-1] - knots[0]) / EVEN_CELLS / 16
        kept = [points[0]]
        for point in points[points < points[-1] - least]:
            if point > kept[-1] + least:
                kept.append(point)
        points = np.append(kept, points[-1])
        fractions = np.exp(shape.log_fraction(points))
        fractions[0] = 1.0
        return cls(points, fractions)

    def log_productivity(self, log_fraction: Floats) -> Floats:
        fraction = np.exp(log_fraction)
        return np.asarray(np.interp(-fraction, -self.fractions, self.log_productivities))

    @np.errstate(divide="ignore")
    def log_fraction(self, log_productivity: Floats) -> Floats:
        fractions = np.interp(log_productivity, self.log_productivities, self.fractions)
        return np.asarray(np.minimum(np.log(fractions), self.last_log_fraction))


def _at_odds(shape: Shape, log_odds: Floats) -> Floats:
    return shape.log_productivity(-np.logaddexp(0, -log_odds))


def _nodes(edges: Floats) -> Floats:
    return edges[:-1, None] + np.diff(edges)[:, None] * _CELL_NODES


def _coefficients(values: Floats) -> Floats:
    first = values[..., :1]
    coefficients = (values - first) @ _TO_COEFFICIENTS  # a narrow cell keeps its small rise
    coefficients[..., :1] += first
    return np.asarray(coefficients)


def _apart(edges: Floats) -> Floats:
    """Without the edges that rounding cannot tell from the next."""
    return np.asarray(edges[np.append(np.diff(edges) > NARROWEST, True)])


def _cut(edges: Floats, parts: Floats) -> Floats:
    """Each interval in so many equal parts."""
    ends = np.append(0, np.cumsum(np.maximum(parts, 1)))
    return np.asarray(np.interp(np.arange(ends[-1] + 1), ends, edges))
