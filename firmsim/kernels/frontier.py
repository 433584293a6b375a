"""Eaton-Kortum and BEJK under any distribution of efficiency, by quadrature.

All sources' ideas together are one Poisson process. If Λ(z) of them are expected to beat the
delivered log efficiency z, the best is below z with chance G(z) = exp(−Λ(z)). An idea's best rival
has that same distribution. So each of a link's sums is ∫ T(z + its log cost) dG(z), where the table
T says what a source's ideas come to against a given rival.

The rule is Gauss-Lobatto on panels, with dG from the polynomial through a panel's own nodes. It
takes no density, so it is continuous in costs even where the density jumps.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import allocator, inline, kernel, stage
from firmsim.kernels.lanes import WIDTH, fma, item, load, store, total

TERMS = 8  # of a table's polynomial in each cell
STEPS = 8  # from node to node across a panel, whose last node is the next one's first


class Tables(NamedTuple):
    """Functions of a rival's log efficiency. The first is the ideas expected to beat it."""

    edges: Floats  # of the cells. Every function is 0 above the last
    coefficients: Floats  # [function, cell, power], of a place in the cell from −1 to 1


class Rule(NamedTuple):
    """Gauss-Lobatto on [0, 1]."""

    nodes: Floats
    weights: Floats
    slopes: Floats  # from values at the nodes to their derivatives there


class _Market(NamedTuple):
    """Working arrays. Those by node are padded to whole lanes."""

    nodes: Floats  # log efficiencies of the market's cheapest source
    cells: Ints
    places: Floats
    values: Floats  # [function, source, node]
    none_better: Floats  # G
    chances: Floats  # that the best rival is at each node


@allocator
def _market(tables: Tables, sources: int, panels: int) -> _Market:
    length = (panels * STEPS // WIDTH + 1) * WIDTH
    return _Market(
        np.zeros(length),
        np.zeros(length, np.int64),
        np.zeros(length),
        np.zeros((len(tables.coefficients), sources, length)),
        np.zeros(length),
        np.zeros(length),
    )


@stage
def _place_nodes(nodes: Floats, breaks: Floats, rule: Rule) -> int:
    """Returns their number. Panels of no width are left out."""
    count = 0
    for panel in range(len(breaks) - 1):
        width = breaks[panel + 1] - breaks[panel]
        if width > 0:
            for step in range(STEPS):
                nodes[count + step] = breaks[panel] + width * rule.nodes[step]
            count += STEPS
    nodes[count] = breaks[-1]
    return count + 1


@stage
def _look_up(market: _Market, count: int, tables: Tables, source: int, handicap: float) -> None:
    edges = tables.edges
    inside = 0
    cell = 0
    while inside < count and item(market.nodes, inside) + handicap < edges[-1]:
        efficiency = item(market.nodes, inside) + handicap
        while item(edges, cell + 1) <= efficiency:
            cell += 1
        low = item(edges, cell)
        store(market.cells, inside, cell * TERMS)
        store(market.places, inside, 2 * (efficiency - low) / (item(edges, cell + 1) - low) - 1)
        inside += 1
    for function in range(len(tables.coefficients)):
        terms = tables.coefficients[function]
        values = market.values[function, source]
        for node in range(inside):
            first = item(market.cells, node)
            place = item(market.places, node)
            value = item(terms, first + TERMS - 1)
            for power in range(TERMS - 2, -1, -1):
                value = fma(value, place, item(terms, first + power))
            store(values, node, value)
        for node in range(inside, len(values)):
            store(values, node, 0.0)


@inline
def _slope(values: Floats, first: int, step: int, rule: Rule) -> Any:
    """At one node of the panel that starts at `first`, for each unit of its width."""
    slope = 0.0
    for other in range(1, STEPS + 1):
        rise = item(values, first + other) - item(values, first)
        slope = fma(item(rule.slopes, step * (STEPS + 1) + other), rise, slope)
    return slope


@stage
def _weigh_rivals(market: _Market, count: int, rule: Rule) -> None:
    none_better = market.none_better
    chances = market.chances
    for at in range(0, len(chances), WIDTH):
        ideas = load(market.values, at) * 0.0
        store(chances, at, ideas)
        for source in range(market.values.shape[1]):
            ideas = ideas + load(market.values, source * len(chances) + at)
        store(none_better, at, ideas)
    for node in range(count):
        none_better[node] = math.exp(-none_better[node])
    for first in range(0, count - 1, STEPS):
        for step in range(STEPS + 1):
            chances[first + step] += rule.weights[step] * _slope(none_better, first, step, rule)
    # The rare rivals beyond either end count as being at it.
    chances[0] += none_better[0]
    chances[count - 1] += 1 - none_better[count - 1]


@inline
def _dot(left: Floats, right: Floats, count: int) -> Any:
    sums = load(left, 0) * load(right, 0)
    for at in range(WIDTH, count, WIDTH):
        sums = fma(load(left, at), load(right, at), sums)
    return total(sums)


@stage
def _retreats(out: Floats, market: _Market, count: int, source: int, rule: Rule) -> None:
    """∂G / ∂(the source's log cost), times the rule's weight, at each panel's own nodes."""
    ideas = market.values[0, source]
    below = market.places  # which has no other use by now
    for panel in range(count // STEPS):
        first = panel * STEPS
        width = market.nodes[first + STEPS] - market.nodes[first]
        # Ideas have a pole at a true minimum, where the chance of having none is smooth.
        is_crowded = ideas[first] > 1
        if is_crowded:
            for node in range(first, first + STEPS + 1):
                below[node] = math.exp(-ideas[node])
        for step in range(STEPS + 1):
            if is_crowded:
                density = _slope(below, first, step, rule) / below[first + step]
            else:
                density = -_slope(ideas, first, step, rule)
            weight = rule.weights[step] / width
            out[panel * (STEPS + 1) + step] = weight * density * market.none_better[first + step]


@stage
def _cross_slopes(out: Floats, market: _Market, count: int, rule: Rule, work: Floats) -> None:
    """By parts, a sum is −∫ G dT. Another source's cost moves only G."""
    functions, sources = market.values.shape[:2]
    panels = count // STEPS
    falls = work[sources]
    for at in range(work.size):
        store(work, at, 0.0)
    for source in range(sources):
        _retreats(work[source], market, count, source, rule)
    for function in range(1, functions):
        for source in range(sources):
            values = market.values[function, source]
            for panel in range(panels):
                for step in range(STEPS + 1):
                    falls[panel * (STEPS + 1) + step] = -_slope(values, panel * STEPS, step, rule)
            for other in range(sources):
                if other != source:
                    out[function - 1, source, other] = _dot(
                        falls, work[other], panels * (STEPS + 1)
                    )


@kernel
def integrate_markets(
    tables: Tables, rule: Rule, breaks: Floats, handicaps: Floats, with_slopes: bool
) -> tuple[Floats, Floats]:
    """Each function's mean over rivals, as [market, function, source], and its slopes.

    `breaks` [market, edge] are the panels' edges, in order. `handicaps` [market, source] are log
    costs above the market's lowest, and inf on a shut link. The slopes leave out the first
    function, and are in each other source's log cost: [market, function, source, other].
    """
    markets, sources = handicaps.shape
    functions = len(tables.coefficients)
    panels = breaks.shape[1] - 1
    market = _market(tables, sources, panels)
    means = np.zeros((markets, functions, sources))
    slopes = np.zeros((markets * with_slopes, functions - 1, sources, sources))
    work = np.zeros(((sources + 1) * with_slopes, (panels * (STEPS + 1) // WIDTH + 1) * WIDTH))
    for n in range(markets):
        count = _place_nodes(market.nodes, breaks[n], rule)
        for source in range(sources):
            _look_up(market, count, tables, source, handicaps[n, source])
        _weigh_rivals(market, count, rule)
        for function in range(functions):
            for source in range(sources):
                values = market.values[function, source]
                means[n, function, source] = _dot(values, market.chances, count)
        if with_slopes:
            _cross_slopes(slopes[n], market, count, rule, work)
    return means, slopes
