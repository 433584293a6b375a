"""Eaton-Kortum and BEJK goods under any distribution: each market buys from the cheapest source.

The distribution is that of a source's best idea for a good.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.special import softmax

from firmsim.arrays import Floats, ratio
from firmsim.distributions.base import Shape
from firmsim.distributions.ranking import AmongIdeas
from firmsim.errors import ConvergenceError
from firmsim.industries.base import Answer, Barriers, Response, Slopes
from firmsim.industries.calibrated import CalibratedIndustry, could_open
from firmsim.industries.frontier import Frontier
from firmsim.industries.idea_grid import IdeaGrid
from firmsim.industries.source_costs import costs_for
from firmsim.messages import listed
from firmsim.models.ricardian import RicardianModel
from firmsim.world import World

BEST_ACCURACY = 1e-9  # that is ever claimed


@dataclass(frozen=True, eq=False, kw_only=True)
class CompetitiveIndustry(CalibratedIndustry):
    """In each market, the sources' costs are those that give the observed shares."""

    selects: ClassVar[bool] = False

    sigma: float
    shape: Shape
    frontier: Frontier
    firms: Floats
    log_cost: Floats

    @classmethod
    def calibrate(cls, world: World, sector: int, model: RicardianModel, shape: Shape) -> Self:
        sigma = float(model.sigma)
        frontier = Frontier(IdeaGrid.of(shape, sigma), sigma, float(model.highest_markup))
        shares = np.where(world.flows[sector] > 0, world.shares[sector], 0.0)
        log_cost, unmet = costs_for(frontier, shares)
        if unmet.any():
            names = listed(world.countries[n] for n in np.flatnonzero(unmet))
            raise ConvergenceError(
                f"No costs were found that give the shares of {names} under this distribution. "
                "Try a smoother or wider one, or aggregate small partners."
            )
        if shape.cut_that_opens is not None:
            # A link opens when its best idea beats the cheapest source's worst.
            opens = log_cost.min(axis=1, keepdims=True) + frontier.ideas.reach
            shut = could_open(world, sector)
            log_cost = np.where(shut, opens - np.log1p(-shape.cut_that_opens), log_cost)
        return cls(
            sigma=sigma,
            shape=frontier.ideas.shape,
            frontier=frontier,
            firms=np.ones(len(log_cost)),
            log_cost=log_cost,
        )

    @property
    def highest_markup(self) -> float:
        return self.frontier.highest_markup

    @property
    def ranking(self) -> AmongIdeas:
        return AmongIdeas(self.shape)

    @cached_property
    def accuracy(self) -> float:  # type: ignore[override]
        """That of the baseline's worst link."""
        return float(self.errors(self.log_cost).max())

    def finer(self) -> Frontier:
        """The same integrals on a grid that is four times as fine."""
        return replace(self.frontier, ideas=IdeaGrid.of(self.shape, self.sigma, fineness=4))

    @np.errstate(invalid="ignore")
    def errors(self, log_cost: Floats) -> Floats:
        """Relative, by link: twice the largest gap from the finer grid."""
        own = self.frontier.sales(log_cost)
        other = self.finer().sales(log_cost)
        gaps = [
            np.expm1(other.log_pull - own.log_pull),
            ratio(other.goods, own.goods) - 1,
            ratio(other.profit, own.profit, 1.0) - 1,
        ]
        return np.maximum(np.where(own.goods > 0, 2 * np.abs(gaps).max(axis=0), 0), BEST_ACCURACY)

    def rebased(self, barriers: Barriers, mass: Floats) -> Self:
        return replace(self, log_cost=self.log_cost + barriers.cost - barriers.price)

    def alone(self, country: int) -> Self:
        one = slice(country, country + 1)
        return replace(self, firms=self.firms[one], log_cost=self.log_cost[one, one])

    @np.errstate(invalid="ignore")
    def costs(self, barriers: Barriers) -> Floats:
        """`log_cost` under these barriers."""
        return np.where(self.can_trade, self.log_cost + barriers.cost, np.inf)

    def answer(self, barriers: Barriers) -> Answer:
        log_pull, profit, goods = self.frontier.sales(self.costs(barriers))
        return Answer(log_pull=log_pull, access=np.zeros_like(goods), profit=profit, sellers=goods)

    @np.errstate(divide="ignore")
    def priced(self, sums: Floats) -> Answer:
        """From drawn goods' Σ price^(1−σ), the same over markups, and the share of goods won."""
        at_price, at_cost, won = sums
        profit = ratio(at_price - at_cost, at_price, 0.0) * (self.highest_markup > 1)
        return Answer(log_pull=np.log(at_price), access=0 * won, profit=profit, sellers=won)

    def slopes(self, barriers: Barriers) -> Slopes:
        _, slopes = self.frontier.sales_and_slopes(self.costs(barriers))

        def respond(change: Barriers) -> Response:
            cost = change.cost[:, 0]  # [direction, source]
            log_pull = np.tensordot(cost, slopes.log_pull, axes=(1, 2))
            unmoved = np.broadcast_to(0.0, log_pull.shape)
            if self.highest_markup == 1:
                return Response(log_pull=log_pull, access=unmoved, profit=unmoved)
            profit = np.tensordot(cost, slopes.profit, axes=(1, 2))
            return Response(log_pull=log_pull, access=unmoved, profit=profit)

        return respond

    def elasticities(self, barriers: Barriers) -> Floats:
        return self._elasticities(self.costs(barriers))

    def mean_elasticity(self, flows: Floats) -> float:
        """Where no market has two sources, it is that between two sources with equal costs."""
        mean = super().mean_elasticity(flows)
        return float(self._elasticities(np.zeros((1, 2)))[0, 0]) if np.isnan(mean) else mean

    @np.errstate(invalid="ignore")  # a market that no source supplies
    def _elasticities(self, log_cost: Floats) -> Floats:
        sales, slopes = self.frontier.sales_and_slopes(log_cost)
        others = softmax(sales.log_pull, axis=1)[..., None] * (1 - np.eye(log_cost.shape[1]))
        of_others = ratio((others * slopes.log_pull).sum(axis=1), others.sum(axis=1))
        own = slopes.log_pull.diagonal(axis1=1, axis2=2)
        return np.where(sales.goods > 0, of_others - own, np.nan)

    def log_average_productivity(self, barriers: Barriers) -> Floats:
        """The mean log efficiency of the goods that a link sells."""
        return self.frontier.mean_log_efficiency(self.costs(barriers))
