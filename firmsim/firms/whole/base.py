"""What a finite world needs from any kind of firm."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from firmsim.arrays import Floats
from firmsim.firms.roster import Roster
from firmsim.firms.sector_state import SectorState
from firmsim.firms.whole.exact_tests import ExactTest
from firmsim.kernels.rows import Rows
from firmsim.moments.home import HomeMarkets

DEFAULT_SIZE = 10_000  # firms or goods in a sector
SMALLEST_SIZE = 10
LARGEST_SIZE = 20_000_000
ROWS_AT_ONCE = 2**19

Measures = Mapping[str, Floats]  # each as [world, scenario, ...]


class OneWorld(NamedTuple):
    price_index: Floats  # [scenario, market], over the continuum's baseline; NaN if none sells
    rows: Iterator[Rows]  # weights are 1, and each market's sales add up to its spending
    evidence: dict[str, Floats]  # what the tests need besides the sales


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeFirms(ABC):
    """One sector's firms in any number of independent worlds."""

    roster: Roster
    state: SectorState
    size: int  # goods, or the expected number of potential firms
    size_from_data: bool = False
    expected_sellers: Floats  # [scenario, market, source], the continuum's

    @abstractmethod
    def draw(self, replication: int) -> OneWorld:
        """The same world for the same number."""

    @abstractmethod
    def home_markets(self, source: int) -> HomeMarkets:
        """What moments need to know about a source's markets."""

    @abstractmethod
    def tests(self, worlds: Measures) -> Iterator[ExactTest]:
        """What theory predicts for these worlds, beside what they gave."""

    def price_index(self, price_sum: Floats, sigma: float) -> Floats:
        """The CES index, from Σ price^(1−σ) over the continuum's."""
        return self.state.price * price_sum ** (1 / (1 - sigma))
