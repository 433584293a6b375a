"""Eaton-Kortum and BEJK goods under any distribution: each market buys from the cheapest source.

The distribution is that of a source's best idea. Its other ideas are the rest of the Poisson
process that has this maximum, as they are under the Fréchet.
"""

import math
from typing import Any

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.distributions.base import Shape, log_complement
from firmsim.distributions.frechet import Frechet
from firmsim.distributions.quadrature import Tail
from firmsim.distributions.ranking import AmongIdeas
from firmsim.errors import ConvergenceError, InputError
from firmsim.firms.any_distribution.auctions import AuctionedGoods
from firmsim.firms.any_distribution.industry import Barriers, FixedDraws, Industry, arc_elasticity
from firmsim.kernels.any_goods import MOST_SOURCES
from firmsim.kernels.frontier import CELLS, Frontier, integrate_markets
from firmsim.messages import listed
from firmsim.models.ricardian import RicardianModel
from firmsim.world import World

# The ideas that are expected to beat the bottom of the quadrature's grid, its top, and its end.
CERTAIN = 40.0
LONELY = 1e-7
RAREST = 1e-30


class CompetitiveIndustry(Industry):
    """In each market, Newton's method finds the costs that give the observed shares."""

    selects = False
    accuracy = 3e-5
    settled = 0.25

    def __init__(self, world: World, model: RicardianModel, shape: Shape) -> None:
        super().__init__(world, model, shape)
        countries = len(world.countries)
        if countries > MOST_SOURCES:
            raise InputError(f"This takes at most {MOST_SOURCES:,} countries. Aggregate the data.")
        self.fixed_costs_of_all = np.zeros_like(world.flows[0])
        self.firms = np.ones(countries)
        self.ranking = AmongIdeas(shape)
        self.frontier = _frontier(shape, model)
        self.log_cost = self._calibrated()
        if shape.cut_that_opens is not None:
            # A link opens when its best idea beats the cheapest source's worst.
            opens = self.log_cost.min(axis=1, keepdims=True) + CELLS * self.frontier.step
            shut = np.isinf(self.log_cost) & ~np.eye(countries, dtype=bool)
            self.log_cost = np.where(shut, opens - np.log1p(-shape.cut_that_opens), self.log_cost)

    @staticmethod
    def usual_shape(theta: float) -> Shape:
        return Frechet(theta)

    def _integrate(self, log_cost: Floats) -> Floats:
        frontier = self.frontier
        cheapest = log_cost.min(axis=1, keepdims=True)
        farthest = len(frontier.beyond) - CELLS - 64
        cells_behind = np.fmin((log_cost - cheapest) / frontier.step, farthest)
        sums = integrate_markets(frontier, cells_behind)
        sums[:2] *= np.exp((1 - frontier.sigma) * cheapest)
        return sums

    def _each_source(self, log_cost: Floats, step: float) -> Floats:
        """Σ price^(1−σ) as [market, source, the source whose log cost is moved by `step`]."""
        moves = step * np.eye(log_cost.shape[1])
        return np.stack([self._integrate(log_cost + move)[0] for move in moves], axis=2)

    @np.errstate(divide="ignore", invalid="ignore")  # a step too far shuts a link, and is halved
    def _calibrated(self) -> Floats:
        shares = self.world.shares[0]
        trades = self.world.flows[0] > 0
        # Every source starts within reach of the cheapest, since a shut link shows no slope.
        start = np.tanh(-np.log(shares / shares.max(axis=1, keepdims=True)) / 8)
        log_cost = np.where(trades, start * CELLS / 4 * self.frontier.step, np.inf)
        nudge = 1e-7

        def log_gaps(price_sums: Floats, markets: Any = ...) -> Floats:
            return np.where(trades[markets], np.log(price_sums / shares[markets]), 0.0)

        gap = log_gaps(self._integrate(log_cost)[0])
        for _ in range(60):
            markets = np.flatnonzero(~(abs(gap).max(axis=1) < 1e-10))
            if not len(markets):
                return log_cost
            cheaper = np.moveaxis(self._each_source(log_cost[markets], -nudge), 2, 0)
            slopes = np.moveaxis(gap[markets] - log_gaps(cheaper, markets), 0, 2) / nudge
            step = _newton_steps(slopes, gap[markets], trades[markets])
            for _ in range(30):
                trial = log_gaps(self._integrate(log_cost[markets] + step)[0], markets)
                better = np.linalg.norm(trial, axis=1) < np.linalg.norm(gap[markets], axis=1)
                log_cost[markets[better]] += step[better]
                gap[markets[better]] = trial[better]
                markets = markets[~better]
                step = step[~better] / 2
                if not len(markets):
                    break
        unmet = np.flatnonzero(~(abs(gap).max(axis=1) < 1e-7))
        if len(unmet):
            names = listed(self.world.countries[n] for n in unmet)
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
        log_cost = self.log_cost + barriers.cost
        own = np.eye(len(self.firms))

        def odds(price_sums: Floats) -> Floats:
            return ratio((price_sums * own).sum(axis=1), (price_sums * (1 - own)).sum(axis=1))

        cheaper = odds(self._each_source(log_cost, -step))
        now = odds(self._integrate(log_cost)[0][..., None])
        dearer = odds(self._each_source(log_cost, step))
        return arc_elasticity(cheaper, now, dearer, step)

    def draw(self, draws: int, key: int, workers: dict[str, Any]) -> FixedDraws:
        return AuctionedGoods(
            draws,
            key=key,
            ranking=AmongIdeas(self.shape),
            log_cost=self.log_cost,
            shares=self.world.shares[0],
            sigma=self.frontier.sigma,
            log_cap=self.frontier.log_cap,
            workers=workers,
        )


def _newton_steps(slopes: Floats, gap: Floats, trades: Bools) -> Floats:
    slopes = np.where(trades[:, None] & trades[..., None], slopes, np.eye(gap.shape[1]))
    inverse = np.linalg.pinv(np.nan_to_num(slopes, posinf=0, neginf=0))
    return np.asarray(-(inverse @ gap[..., None])[..., 0])


def _frontier(shape: Shape, model: RicardianModel) -> Frontier:
    """The distribution on an even grid of log efficiency."""
    bottom, top, end = AmongIdeas(shape).log_productivity(np.array([CERTAIN, LONELY, RAREST]))
    step = (top - bottom) / CELLS
    edges = bottom + step * np.arange(math.ceil((end - bottom) / step) + 1)
    padding = np.zeros(CELLS + 65)
    ideas_beyond = np.minimum(-log_complement(shape.log_fraction(edges)), CERTAIN)
    beyond = np.append(ideas_beyond, padding)
    tail = np.append(Tail(shape, model.sigma - 1).above(edges)[1], padding)
    powers = np.exp(np.outer([model.sigma - 1, model.sigma], edges[:CELLS] + step / 2))
    return Frontier(
        step=step,
        sigma=float(model.sigma),
        log_cap=math.log(model.highest_markup),
        beyond=beyond,
        within=-np.diff(beyond),
        tail=tail,
        powers=powers,
    )
