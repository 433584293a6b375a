"""Eaton-Kortum and BEJK goods under any distribution: each market buys from the cheapest source.

The distribution is that of a source's best idea. Its other ideas are the rest of the Poisson
process that has this maximum, as they are under the Fréchet.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.distributions.base import Shape, log_complement
from firmsim.distributions.quadrature import Tail
from firmsim.distributions.ranking import AmongIdeas
from firmsim.errors import ConvergenceError
from firmsim.industries.base import Answer, Barriers, Response, Slopes
from firmsim.industries.calibrated import CalibratedIndustry, arc_elasticity, could_open
from firmsim.kernels.frontier import CELLS, Frontier, integrate_markets
from firmsim.messages import listed
from firmsim.models.ricardian import RicardianModel
from firmsim.world import World

# The ideas that are expected to beat the bottom of the quadrature's grid, its top, and its end.
CERTAIN = 40.0
LONELY = 1e-7
RAREST = 1e-30


@dataclass(frozen=True, eq=False, kw_only=True)
class CompetitiveIndustry(CalibratedIndustry):
    """In each market, Newton's method finds the costs that give the observed shares."""

    selects: ClassVar[bool] = False

    sigma: float
    highest_markup: float
    shape: Shape
    frontier: Frontier
    firms: Floats
    log_cost: Floats
    accuracy: float = 3e-5

    @classmethod
    def calibrate(cls, world: World, sector: int, model: RicardianModel, shape: Shape) -> Self:
        frontier = _frontier(shape, model)
        log_cost = _calibrated(frontier, world, sector)
        if shape.cut_that_opens is not None:
            # A link opens when its best idea beats the cheapest source's worst.
            opens = log_cost.min(axis=1, keepdims=True) + CELLS * frontier.step
            shut = could_open(world, sector)
            log_cost = np.where(shut, opens - np.log1p(-shape.cut_that_opens), log_cost)
        return cls(
            sigma=float(model.sigma),
            highest_markup=model.highest_markup,
            shape=shape,
            frontier=frontier,
            firms=np.ones(len(log_cost)),
            log_cost=log_cost,
        )

    @property
    def ranking(self) -> AmongIdeas:
        return AmongIdeas(self.shape)

    def rebased(self, barriers: Barriers, mass: Floats) -> Self:
        return replace(self, log_cost=self.log_cost + barriers.cost - barriers.price)

    def alone(self, country: int) -> Self:
        one = slice(country, country + 1)
        return replace(self, firms=self.firms[one], log_cost=self.log_cost[one, one])

    def answer(self, barriers: Barriers) -> Answer:
        return self.priced(_integrate(self.frontier, self.log_cost + barriers.cost))

    @np.errstate(divide="ignore")
    def priced(self, sums: Floats) -> Answer:
        """From Σ price^(1−σ), the same over markups, and the share of goods won."""
        at_price, at_cost, won = sums
        profit = ratio(at_price - at_cost, at_price, 0.0) * (self.highest_markup > 1)
        return Answer(log_pull=np.log(at_price), access=0 * won, profit=profit, sellers=won)

    @np.errstate(invalid="ignore")
    def slopes(self, barriers: Barriers) -> Slopes:
        nudge = 1e-7
        now = np.array(self.answer(barriers)[:3])
        moves = nudge * np.eye(len(self.firms))
        moved = [self.answer(barriers._replace(cost=barriers.cost + move))[:3] for move in moves]
        slopes = np.nan_to_num((np.array(moved) - now) / nudge, posinf=0, neginf=0)

        def respond(change: Barriers) -> Response:
            return Response._make(np.tensordot(change.cost[:, 0], slopes, axes=1).swapaxes(0, 1))

        return respond

    def elasticities(self, barriers: Barriers) -> Floats:
        # Whole cells, so that the grid's own kinks cancel.
        step = self.frontier.step * math.ceil(self.shape.window / self.frontier.step)
        log_cost = self.log_cost + barriers.cost
        own = np.eye(len(self.firms))

        def odds(price_sums: Floats) -> Floats:
            return ratio((price_sums * own).sum(axis=1), (price_sums * (1 - own)).sum(axis=1))

        cheaper = odds(_each_source(self.frontier, log_cost, -step))
        now = odds(_integrate(self.frontier, log_cost)[0][..., None])
        dearer = odds(_each_source(self.frontier, log_cost, step))
        return arc_elasticity(cheaper, now, dearer, step)

    def log_average_productivity(self, barriers: Barriers) -> Floats:
        return np.full_like(self.log_cost, np.nan)


def _integrate(frontier: Frontier, log_cost: Floats) -> Floats:
    is_supplied = np.isfinite(log_cost).any(axis=1, keepdims=True)
    cheapest = np.where(is_supplied, log_cost.min(axis=1, keepdims=True), 0.0)
    farthest = len(frontier.beyond) - CELLS - 64
    cells_behind = np.fmin((log_cost - cheapest) / frontier.step, farthest)
    sums = integrate_markets(frontier, cells_behind)
    sums[:2] *= np.exp((1 - frontier.sigma) * cheapest)
    return sums


def _each_source(frontier: Frontier, log_cost: Floats, step: float) -> Floats:
    """Σ price^(1−σ) as [market, source, the source whose log cost is moved by `step`]."""
    moves = step * np.eye(log_cost.shape[1])
    return np.stack([_integrate(frontier, log_cost + move)[0] for move in moves], axis=2)


@np.errstate(divide="ignore", invalid="ignore")  # a step too far shuts a link, and is halved
def _calibrated(frontier: Frontier, world: World, sector: int) -> Floats:
    shares = world.shares[sector]
    trades = world.flows[sector] > 0
    # Every source starts within reach of the cheapest, since a shut link shows no slope.
    start = np.tanh(-np.log(shares / shares.max(axis=1, keepdims=True)) / 8)
    log_cost = np.where(trades, start * CELLS / 4 * frontier.step, np.inf)
    nudge = 1e-7

    def log_gaps(price_sums: Floats, markets: Any = ...) -> Floats:
        return np.where(trades[markets], np.log(price_sums / shares[markets]), 0.0)

    gap = log_gaps(_integrate(frontier, log_cost)[0])
    for _ in range(60):
        markets = np.flatnonzero(~(abs(gap).max(axis=1) < 1e-10))
        if not len(markets):
            return log_cost
        cheaper = np.moveaxis(_each_source(frontier, log_cost[markets], -nudge), 2, 0)
        slopes = np.moveaxis(gap[markets] - log_gaps(cheaper, markets), 0, 2) / nudge
        step = _newton_steps(slopes, gap[markets], trades[markets])
        for _ in range(30):
            trial = log_gaps(_integrate(frontier, log_cost[markets] + step)[0], markets)
            better = np.linalg.norm(trial, axis=1) < np.linalg.norm(gap[markets], axis=1)
            log_cost[markets[better]] += step[better]
            gap[markets[better]] = trial[better]
            markets = markets[~better]
            step = step[~better] / 2
            if not len(markets):
                break
    unmet = np.flatnonzero(~(abs(gap).max(axis=1) < 1e-7))
    if len(unmet):
        names = listed(world.countries[n] for n in unmet)
        raise ConvergenceError(
            f"No costs were found that give the shares of {names} under this distribution. "
            "Try a smoother or wider one, or aggregate small partners."
        )
    return log_cost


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
