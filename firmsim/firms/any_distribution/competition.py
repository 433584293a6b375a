"""Eaton-Kortum and BEJK goods under any distribution: each market buys from the cheapest source.

The distribution is that of a source's best idea. Its other ideas are the rest of the Poisson
process that has this maximum, as they are under the Fréchet.
"""

import math
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.distributions.base import Frechet, Shape, Tail, log_complement
from firmsim.errors import ConvergenceError, InputError
from firmsim.firms.any_distribution.industry import (
    BATCHES,
    Barriers,
    Draws,
    Industry,
    arc_elasticity,
    strata_for,
)
from firmsim.kernels.any_goods import LOG_RANKS, MOST_SOURCES, Auction, auction_goods, bid_offsets
from firmsim.kernels.frontier import CELLS, Frontier, integrate_markets
from firmsim.messages import listed
from firmsim.models.ricardian import RicardianModel
from firmsim.runtime import ordered_map, progress
from firmsim.world import World

CERTAIN, LONELY, RAREST = 40.0, 1e-7, 1e-30  # expected ideas above the grid's bottom, top and end
BIDS_IN_TASK = 2**27
usual_shape = Frechet


class Competition(Industry):
    """In each market, Newton's method finds the costs that give the observed shares."""

    selects, accuracy, settled = False, 3e-5, 0.1

    def __init__(self, world: World, model: RicardianModel, shape: Shape) -> None:
        countries = len(world.countries)
        if countries > MOST_SOURCES:
            raise InputError(f"This takes at most {MOST_SOURCES:,} countries. Aggregate the data.")
        self.shape, self.fee, self.firms = shape, np.zeros_like(world.flows[0]), np.ones(countries)
        self.frontier = _frontier(shape, model)
        self.log_cost = self._calibrated(world)
        if shape.opening_cut is not None:
            # Its best idea must beat the cheapest source's worst.
            opens = self.log_cost.min(axis=1, keepdims=True) + CELLS * self.frontier.step
            shut = np.isinf(self.log_cost) & ~np.eye(countries, dtype=bool)
            self.log_cost = np.where(shut, opens - np.log1p(-shape.opening_cut), self.log_cost)

    def _integrate(self, log_cost: Floats) -> Floats:
        frontier, cheapest = self.frontier, log_cost.min(axis=1, keepdims=True)
        farthest = len(frontier.beyond) - CELLS - 64
        sums = integrate_markets(frontier, np.fmin((log_cost - cheapest) / frontier.step, farthest))
        sums[:2] *= np.exp((1 - frontier.sigma) * cheapest)
        return sums

    def _each_source(self, log_cost: Floats, step: float) -> Floats:
        """Σ price^(1−σ) as [market, source, the source whose log cost is moved by `step`]."""
        moves = step * np.eye(log_cost.shape[1])
        return np.stack([self._integrate(log_cost + move)[0] for move in moves], axis=2)

    @np.errstate(divide="ignore", invalid="ignore")  # a step too far shuts a link, and is halved
    def _calibrated(self, world: World) -> Floats:
        shares, trades = world.shares[0], world.flows[0] > 0
        # Every source starts within reach of the cheapest, since a shut link shows no slope.
        start = np.tanh(-np.log(shares / shares.max(axis=1, keepdims=True)) / 8)
        log_cost, step = np.where(trades, start * CELLS / 4 * self.frontier.step, np.inf), 1e-7

        def gaps(index: Floats, rows: Any = ...) -> Floats:
            return np.where(trades[rows], np.log(index / shares[rows]), 0.0)

        gap = gaps(self._integrate(log_cost)[0])
        for _ in range(60):
            rows = np.flatnonzero(~(abs(gap).max(axis=1) < 1e-10))
            if not len(rows):
                return log_cost
            moved = np.moveaxis(self._each_source(log_cost[rows], -step), 2, 0)
            slopes = np.moveaxis(gap[rows] - gaps(moved, rows), 0, 2) / step
            move = _newton_steps(slopes, gap[rows], trades[rows])
            for _ in range(30):
                trial = gaps(self._integrate(log_cost[rows] + move)[0], rows)
                better = np.linalg.norm(trial, axis=1) < np.linalg.norm(gap[rows], axis=1)
                log_cost[rows[better]] += move[better]
                gap[rows[better]] = trial[better]
                rows, move = rows[~better], move[~better] / 2
                if not len(rows):
                    break
        unmet = np.flatnonzero(~(abs(gap).max(axis=1) < 1e-7))
        if len(unmet):
            names = listed(world.countries[n] for n in unmet)
            raise ConvergenceError(
                f"No costs were found that give the shares of {names} under this distribution. "
                "Try a smoother or wider one, or aggregate small partners."
            )
        return log_cost

    def sums(self, barriers: Barriers) -> Floats:
        return self._integrate(self.log_cost + barriers.cost)

    def elasticities(self, barriers: Barriers) -> Floats:
        # Whole cells, so that the grid's own kinks cancel.
        step = self.frontier.step * math.ceil(self.shape.window / self.frontier.step)
        log_cost, own = self.log_cost + barriers.cost, np.eye(len(self.firms))

        def odds(index: Floats) -> Floats:
            return ratio((index * own).sum(axis=1), (index * (1 - own)).sum(axis=1))

        now = odds(self._integrate(log_cost)[0][..., None])
        cheaper, dearer = (odds(self._each_source(log_cost, side * step)) for side in (-1, 1))
        return arc_elasticity(cheaper, now, dearer, step)

    def draw(self, draws: int, key: int, workers: dict[str, Any]) -> Draws:
        sources, frontier = len(self.firms), self.frontier
        # More batches keep each task short. They are summed into the usual number.
        rounds = max(min(draws * sources**2 // (BIDS_IN_TASK * BATCHES), draws // 2**16), 1)
        strata = -(-strata_for(draws, 2 * sources, 8) // rounds)
        table = _efficiency(self.shape, np.exp(np.linspace(*LOG_RANKS, 2**15 + 1)))

        def sums(barriers: Barriers) -> Floats:
            offsets = bid_offsets(self.log_cost + barriers.cost)
            auction = Auction(key, frontier.sigma, frontier.log_cap, table, offsets)
            task, tasks = partial(_batch, auction, strata), range(rounds * BATCHES)
            out, drawn = np.zeros((BATCHES, *offsets.shape, 3)), ordered_map(task, tasks, **workers)
            with progress("Selling goods", len(tasks)) as advance, closing(drawn):
                for batch, each in enumerate(drawn):
                    out[batch % BATCHES] += each / rounds
                    advance()
            return np.moveaxis(out, -1, 2)

        tilted = strata * rounds * BATCHES  # goods, for each source
        return Draws(2 * sources * tilted, sums, grain=4 / math.sqrt(tilted))


def _batch(auction: Auction, strata: int, batch: int) -> Floats:
    return auction_goods(auction, batch, strata)


def _newton_steps(slopes: Floats, gap: Floats, trades: Bools) -> Floats:
    slopes = np.where(trades[:, None] & trades[..., None], slopes, np.eye(gap.shape[1]))
    inverse = np.linalg.pinv(np.nan_to_num(slopes, posinf=0, neginf=0))
    return np.asarray(-(inverse @ gap[..., None])[..., 0])


def _efficiency(shape: Shape, ideas: Any) -> Floats:
    """The log efficiency that this many of a source's ideas are expected to beat."""
    return shape.log_productivity(log_complement(-np.asarray(ideas)))


def _frontier(shape: Shape, model: RicardianModel) -> Frontier:
    bottom, top, end = _efficiency(shape, [CERTAIN, LONELY, RAREST])
    step = (top - bottom) / CELLS
    edges = bottom + step * np.arange(math.ceil((end - bottom) / step) + 1)
    padding = np.zeros(CELLS + 65)
    beyond = np.append(np.minimum(-log_complement(shape.log_rank(edges)), CERTAIN), padding)
    tail = np.append(Tail(shape, model.sigma - 1).above(edges)[1], padding)
    powers = np.exp(np.outer([model.sigma - 1, model.sigma], edges[:CELLS] + step / 2))
    sigma, log_cap = float(model.sigma), math.log(model.highest_markup)
    return Frontier(step, sigma, log_cap, beyond, -np.diff(beyond), tail, powers)
