"""What the fold needs from any kind of firm: batches of draws, their sums, and their targets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from firmsim.arrays import Floats
from firmsim.firms.continuum.batches import Batch as Batch
from firmsim.firms.continuum.batches import Batches
from firmsim.kernels.rows import Rows
from firmsim.moments.sums import HomeMarkets

BATCHES = 128  # enough for standard errors that are themselves good to 6%
ROWS_IN_BATCH = 2**21  # bounds a batch's memory and time, however many draws there are
NO_SOURCES = range(0)

Ratios = dict[str, tuple[Floats, Floats]]  # a numerator and a denominator for each quantity


@dataclass(frozen=True)
class Target:
    """The analytic value of a ratio of sums. Arrays are [scenario, ...] as `by` says."""

    quantity: str
    by: Literal["link", "market", "source"]
    analytic: Floats  # NaN where the quantity is not defined
    draws: Floats  # about how many draws will carry each cell
    is_share: bool = False
    adds_up: bool = False  # over a market's sources, so that thin cells can be pooled
    transform: Callable[[Floats], Floats] = field(default=np.asarray)


@dataclass(frozen=True, eq=False, kw_only=True)
class Population(ABC):
    """One sector's firms in each scenario. They get costs and demand, and then choose."""

    sector: str
    markets: tuple[str, ...]
    sources: tuple[str, ...]
    key: int
    tail: bool  # weighted draws, rather than plain ones
    home: int | None  # the source whose firms get moments
    theta: float
    sigma: float
    log_cost: Floats  # [scenario, market, source]: delivered, at rank 1, over the baseline index
    log_productivity: Floats  # [scenario, source], at rank 1
    has_prices: bool = True

    @property
    def q(self) -> float:
        return (self.sigma - 1) / self.theta

    @property
    def scenarios(self) -> int:
        return len(self.log_cost)

    def primitives(self) -> dict[str, Any]:
        """What tells this population from any other. A checkpoint is tied to it."""
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        conditions = given.pop("conditions", None)
        return given | (
            {"flows": conditions.flows, "price": conditions.price} if conditions else {}
        )

    @abstractmethod
    def batches(self, draws: int) -> Batches:
        """Independent ranges of draws. They depend on nothing but the problem and `draws`."""

    @abstractmethod
    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[Ratios, Rows]:
        """A batch's sums, and the firms of the `listed` sources, weighted for the whole run."""

    @abstractmethod
    def targets(self, batches: Batches) -> Iterator[Target]:
        """What the sums should come to. The first is the headline quantity."""

    @abstractmethod
    def home_markets(self, source: int) -> HomeMarkets:
        """What moments need to know about a source's markets."""

    @abstractmethod
    def heaviest(self, batch: Batch, source: int) -> float:
        """A bound on the weight of a source's firm under plain draws."""
