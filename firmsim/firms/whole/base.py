"""What a finite world needs from any kind of firm.

`WholeFirms` draws a world's `FirmsOfWorld`. The search for its equilibrium asks them to `choose` at
one set of barriers after another. If entry goes back and forth, they `persist` in the choice that
came nearest to clearing, while markets clear exactly. Then they `sell`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.firms.roster import Roster
from firmsim.firms.sector_state import SectorState
from firmsim.firms.whole.exact_tests import ExactTest
from firmsim.industries.base import Answer, Barriers
from firmsim.kernels.rows import Rows
from firmsim.moments.home import HomeMarkets

DEFAULT_SIZE = 10_000  # firms or goods in a sector
SMALLEST_SIZE = 10
LARGEST_SIZE = 20_000_000
ROWS_AT_ONCE = 2**19

Measures = Mapping[str, Floats]  # each as [world, scenario, ...]


class NoAnswerError(InputError):
    """The firms cannot supply every market at these barriers. A search may try others."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Choices:
    """What one sector's firms do in one scenario. A kind adds what it needs to list them."""

    barriers: Barriers
    # Of all the firms that exist, at the price index that they make. So the pulls of a market
    # add up to its P^(1−σ), where the continuum's baseline has P = 1.
    answer: Answer
    # [market, source]: the share of the market that the firm at the margin would take or leave.
    lumps: Floats | float = 0.0
    # If choices follow costs by degrees: how far they still lag, in log cost.
    lag: float = 0.0
    # [source]: the largest share of its fixed cost that a firm loses by selling, or forgoes.
    regret: Floats | float = 0.0


class ChoosingFirms(ABC):
    """One sector's firms in one world. One thread uses them, so they may keep what they drew."""

    @abstractmethod
    def choose(self, scenario: int, barriers: Barriers, last: Choices | None) -> Choices:
        """`last` is from the scenario's pass before. It may raise `NoAnswerError`."""

    def persist(self, scenario: int, barriers: Barriers, last: Choices) -> Choices:
        """For firms with `lumps`: the choices with the sellers of `last`, which have none."""
        return self.choose(scenario, barriers, last)


class FirmsOfWorld(ChoosingFirms):
    """They can also be listed and tested."""

    @abstractmethod
    def sell(self, chosen: Sequence[Choices], spending: Floats) -> Iterator[Rows]:
        """Firms of weight 1, whose sales with tariffs add up to `spending` [scenario, market]."""

    @abstractmethod
    def evidence(self, scenario: int, given: Choices, chosen: Choices) -> dict[str, Floats]:
        """What `WholeFirms.tests` needs. `given` is the choice at the continuum's barriers."""


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeFirms(ABC):
    """One sector's firms in any number of independent worlds."""

    roster: Roster  # at the continuum's costs
    state: SectorState
    sigma: float  # of the sector's price index
    size: int  # goods, or the expected number of potential firms
    size_from_data: bool = False
    sellers_from_rule: bool = False  # for want of counts in the data
    expected_sellers: Floats  # [scenario, market, source], the continuum's

    @abstractmethod
    def draw(self, replication: int) -> FirmsOfWorld:
        """The same world for the same number."""

    @abstractmethod
    def home_markets(self, source: int) -> HomeMarkets:
        """What moments need to know about a source's markets."""

    @abstractmethod
    def tests(self, worlds: Measures, *, cleared: bool) -> Iterator[ExactTest]:
        """What theory predicts for these worlds, beside what they gave."""

    def roster_at(self, chosen: Sequence[Choices]) -> Roster:
        """With one world's own costs."""
        changes = np.array([choices.barriers.cost for choices in chosen])
        return replace(self.roster, log_cost=self.roster.log_cost[0] + changes)
