"""What the fold needs from any kind of firm: batches of draws, their sums, and predictions."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from firmsim.arrays import Floats
from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.predictions import Prediction
from firmsim.firms.roster import Roster
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.rows import Rows
from firmsim.moments.home import HomeMarkets

BATCHES = 128  # enough for standard errors that are themselves good to 6%
ROWS_IN_BATCH = 2**21  # bounds a batch's memory and time, however many draws there are
NO_SOURCES = range(0)

Ratios = dict[str, tuple[Floats, Floats]]  # a numerator and a denominator for each quantity


class DrawPlan(NamedTuple):
    """How a sector's firms are drawn."""

    key: int  # of the random numbers
    weighted: bool  # whether the tail is drawn more often, rather than plainly
    home: int | None  # the source whose firms get moments


@dataclass(frozen=True, eq=False, kw_only=True)
class Population(ABC):
    """One sector's firms in each scenario. They get costs and demand, and then choose."""

    roster: Roster
    plan: DrawPlan

    @abstractmethod
    def batches(self, draws: int) -> Batches:
        """Independent ranges of draws. They depend on nothing but the problem and `draws`."""

    @abstractmethod
    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[Ratios, Rows]:
        """A batch's sums, and the firms of the `listed` sources, weighted for the whole run."""

    @abstractmethod
    def predictions(self, batches: Batches) -> Iterator[Prediction]:
        """What the sums should come to. The first is the headline quantity, by link."""

    @abstractmethod
    def home_markets(self, source: int) -> HomeMarkets:
        """What moments need to know about a source's markets."""

    @abstractmethod
    def heaviest(self, batch: Batch, source: int) -> float:
        """A bound on the weight of a source's firm under plain draws."""

    @property
    def sales_tail(self) -> float:
        """One over the index of the Pareto tail of sales, or 0 if their tail is thinner."""
        return 0.0

    def rows(self, batch: Batch, sources: range) -> Rows:
        """A batch's firms from these sources."""
        return self.draw(batch, sources)[1]

    def primitives(self) -> dict[str, Any]:
        """What tells this population from any other. A checkpoint is tied to it."""
        primitives = {}
        for field in fields(self):
            value = getattr(self, field.name)
            # The rest of a state, and its World, are already in the roster's costs.
            is_state = isinstance(value, SectorState)
            primitives[field.name] = (value.flows, value.price) if is_state else value
        return primitives
