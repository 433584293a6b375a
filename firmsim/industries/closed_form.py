"""The gravity equation as an `Industry`, so that drawn firms can correct it."""

from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.industries.base import Answer, Barriers, Industry, Response, Slopes


@dataclass(frozen=True, eq=False, kw_only=True)
class ClosedForm(Industry):
    """Exact under the Pareto and the Fréchet, and a cheap guide under any other distribution.

    It does not count sellers.
    """

    sigma: float
    epsilon: float  # ε, the trade elasticity
    eta: float  # η, the elasticity of trade to fixed costs
    log_shares: Floats  # the baseline's
    access: Floats  # [source], as shares of sales
    profit: Floats

    @property
    def _crowding(self) -> float:
        """How a market's total gravity scales each pull: 0 under Melitz, and q − 1 under EK."""
        return (self.sigma - 1) * (1 + self.eta) / self.epsilon - 1

    def _gravity(self, barriers: Barriers) -> Floats:
        entry_barrier = barriers.fixed_cost - (self.sigma - 1) * barriers.price
        return -self.epsilon * barriers.cost - self.eta * entry_barrier

    @np.errstate(invalid="ignore")
    def _shares_and_total(self, gravity: Floats) -> tuple[Floats, Floats]:
        strongest = np.nan_to_num(gravity.max(axis=1, keepdims=True), neginf=0.0)
        weights = np.exp(gravity - strongest)
        total = weights.sum(axis=1, keepdims=True)
        return ratio(weights, total, 0.0), strongest + np.log(np.where(total > 0, total, 1.0))

    def answer(self, barriers: Barriers) -> Answer:
        gravity = self.log_shares + self._gravity(barriers)
        log_total = self._shares_and_total(gravity)[1]
        return Answer(
            log_pull=gravity + self._crowding * log_total,
            access=np.full_like(gravity, self.access),
            profit=np.full_like(gravity, self.profit),
            sellers=np.zeros_like(gravity),
        )

    def slopes(self, barriers: Barriers) -> Slopes:
        shares = self._shares_and_total(self.log_shares + self._gravity(barriers))[0]

        def respond(change: Barriers) -> Response:
            gravity = self._gravity(change)
            log_total = (shares * gravity).sum(axis=-1, keepdims=True)
            unmoved = np.zeros_like(gravity)
            return Response(gravity + self._crowding * log_total, access=unmoved, profit=unmoved)

        return respond
