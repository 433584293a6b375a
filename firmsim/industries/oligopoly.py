"""Gravity, as a smooth stand-in for an oligopoly's drawn firms.

It gives Newton's method a start and its slopes, and none of its answers is a result. They are
those that a continuum of the same Pareto firms would give at a constant markup.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from firmsim.arrays import Floats
from firmsim.distributions.ranking import PowerLaw
from firmsim.industries.base import Answer, Barriers, Response, Slopes
from firmsim.industries.calibrated import CalibratedIndustry
from firmsim.models.oligopoly import Oligopoly
from firmsim.world import World


@dataclass(frozen=True, eq=False, kw_only=True)
class StandIn(CalibratedIndustry):
    """Its `sigma` is no elasticity of demand, which at η = 1 would leave no price index.

    It is the exponent at which gravity's pulls add up to the sector's price index.
    """

    selects: ClassVar[bool] = True

    model: Oligopoly
    sigma: float
    log_cost: Floats  # −ln(share) / θ
    access: Floats
    profit: Floats
    firms: Floats
    moved: Barriers  # from the data to this baseline, with `cost` over the price index
    accuracy: float = 0.0

    @classmethod
    def calibrate(cls, world: World, sector: int, model: Oligopoly, shape: Any = None) -> Self:
        """Until firms are drawn, with the least markup that they can charge."""
        model.sellers_in(world.countries)  # a wrong label should not have to wait for the draws
        trades = world.flows[sector] > 0
        log_shares = np.log(np.where(trades, world.shares[sector], 1.0))
        half_the_margin = np.full(trades.shape, 0.5 / model.sigma)
        return cls(
            model=model,
            sigma=1 + model.theta - _fixed_cost_elasticity(model) * (model.eta - 1),
            log_cost=np.where(trades, -log_shares / model.theta, np.inf),
            access=half_the_margin,
            profit=half_the_margin,
            firms=np.ones(len(trades)),
            moved=Barriers.unchanged(len(trades)),
        )

    @property
    def ranking(self) -> PowerLaw:
        return PowerLaw(self.model.theta)

    def _gravity(self, barriers: Barriers) -> Floats:
        # Spending on a product, at its own price, rises with the sector's index to the η − 1.
        fixed_cost = barriers.fixed_cost - (self.model.eta - 1) * barriers.price
        return -self.model.theta * barriers.cost - _fixed_cost_elasticity(self.model) * fixed_cost

    def answer(self, barriers: Barriers) -> Answer:
        return Answer(
            log_pull=self._gravity(barriers) - self.model.theta * self.log_cost,
            access=self.access,
            profit=self.profit,
            sellers=np.zeros_like(self.access),
        )

    def slopes(self, barriers: Barriers) -> Slopes:
        def respond(change: Barriers) -> Response:
            gravity = self._gravity(change)
            unmoved = np.zeros_like(gravity)
            return Response(gravity, access=unmoved, profit=unmoved)

        return respond

    def rebased(self, barriers: Barriers, mass: Floats) -> Self:
        log_shares = self.answer(barriers).log_pull + (self.sigma - 1) * barriers.price
        moved = self.moved._replace(
            cost=self.moved.cost + barriers.cost - barriers.price,
            fixed_cost=self.moved.fixed_cost + barriers.fixed_cost,
        )
        return replace(self, log_cost=-log_shares / self.model.theta, moved=moved)

    def alone(self, country: int) -> Self:
        raise NotImplementedError("Only its drawn firms can say what a country's autarky is.")

    def elasticities(self, barriers: Barriers) -> Floats:
        return np.full_like(self.log_cost, self.model.theta)

    def log_average_productivity(self, barriers: Barriers) -> Floats:
        return np.full_like(self.log_cost, np.nan)


def _fixed_cost_elasticity(model: Oligopoly) -> float:
    """Melitz's. With a fatter tail the smallest firms sell next to nothing."""
    return max(model.theta / (model.sigma - 1) - 1, 0.0)
