"""What the solver asks of a sector that has no closed form, and what it gets back.

Arrays are [market, source], or broadcast to that.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats


class Barriers(NamedTuple):
    """What stands between firms and markets, as log changes from the baseline."""

    cost: Floats  # ln(ĉ τ̂ T̂ / ẑ): a given firm's delivered cost, tariff included
    fixed_cost: Floats  # ln(T̂ F̂ / X̂): the fixed cost over the market's size
    price: Floats  # ln P̂, as [market, 1]

    @classmethod
    def unchanged(cls, countries: int) -> "Barriers":
        links = np.zeros((countries, countries))
        return cls(cost=links, fixed_cost=links, price=np.zeros((countries, 1)))

    def break_even(self, sigma: float) -> Floats:
        """The log change in the productivity at which operating profit is the fixed cost."""
        return self.cost - self.price + self.fixed_cost / (sigma - 1)


class Answer(NamedTuple):
    """What a sector's firms do, were their number the baseline's. It is finite but for the log."""

    log_pull: Floats  # ln Σ price^(1−σ), which at the baseline is ln π; −inf on an empty link
    access: Floats  # the share of the link's sales, net of tariffs, that pays for access
    profit: Floats  # the share left as profit. The rest is variable cost
    sellers: Floats  # firms, or a share of goods

    def less(self, smooth: "Answer") -> "Answer":
        """The shift that turns a smooth answer into this one."""
        is_open = np.isfinite(smooth.log_pull)
        known = smooth._replace(log_pull=np.where(is_open, smooth.log_pull, 0.0))
        return Answer._make(own - other for own, other in zip(self, known, strict=True))

    def shifted(self, shift: "Answer") -> "Answer":
        return Answer._make(own + other for own, other in zip(self, shift, strict=True))


class Response(NamedTuple):
    """First-order changes in an `Answer`, [direction, market, source]. All are finite."""

    log_pull: Floats
    access: Floats
    profit: Floats


# It takes changes in the barriers, with a first axis of directions. Their `cost` is
# [direction, 1, source], as no unknown moves one link's variable cost alone.
Slopes = Callable[[Barriers], Response]


class Industry(ABC):
    """One sector's firms, as the equations see them."""

    sigma: float  # P^(1−σ) is the sum of the sources' pulls, each times its M̂

    @abstractmethod
    def answer(self, barriers: Barriers) -> Answer:
        """Barriers that are not finite may give an answer that is not, but never an error."""

    @abstractmethod
    def slopes(self, barriers: Barriers) -> Slopes:
        """The derivative of `answer` there."""
