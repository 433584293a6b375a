"""What the fold needs from any kind of firm: batches of draws, their sums, and predictions."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.books import Books
from firmsim.firms.continuum.predictions import Prediction
from firmsim.firms.continuum.totals import DrawnSums, Totals
from firmsim.firms.roster import Roster
from firmsim.firms.sector_state import SectorState
from firmsim.kernels.rows import Rows
from firmsim.moments.home import HomeMarkets

NO_SOURCES = range(0)


class DrawPlan(NamedTuple):
    """How a sector's firms are drawn."""

    key: int  # of the random numbers
    weighted: bool  # whether the tail is drawn more often, rather than plainly
    home: int | None  # the source whose firms get moments
    scrambled: bool = False  # Sobol points, which are not independent within a scramble


@dataclass(frozen=True, eq=False, kw_only=True)
class Population(ABC):
    """One sector's firms in each scenario. They get costs and demand, and then choose."""

    roster: Roster
    plan: DrawPlan
    notes: tuple[str, ...] = ()  # what its calibration assumed, if no equilibrium says so

    @abstractmethod
    def draw(self, batch: Batch, listed: range = NO_SOURCES) -> tuple[DrawnSums, Rows]:
        """A batch's sums, and the firms of the `listed` sources.

        Both are in proportion to the batch's size: a run divides them by its number of draws.
        """

    @abstractmethod
    def predictions(self, totals: Totals) -> Iterator[Prediction]:
        """Ratios of the sums, and what each should come to. The first is the headline, by link."""

    @abstractmethod
    def home_markets(self, source: int) -> HomeMarkets:
        """What moments need to know about a source's markets."""

    @abstractmethod
    def heaviest(self, batch: Batch, source: int) -> float:
        """A bound on the weight of a source's firm under plain draws."""

    def books(self, totals: Totals) -> Books | None:
        """The firms' sales and costs, with which the verdict tests that markets clear.

        Without them the sector enters those tests by its analytic values.
        """
        return None

    def batches(self, draws: int) -> Batches:
        """They depend on nothing but the problem and `draws`."""
        return Batches.of(draws, rows_per_draw=len(self.roster.markets))

    @property
    def sales_tail(self) -> float:
        """One over the index of the Pareto tail of sales, or 0 if their tail is thinner."""
        return 0.0

    @property
    def apparent_tail(self) -> float:
        """The same among the largest firms that plain draws meet, where a thin tail can be wide."""
        return self.sales_tail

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
