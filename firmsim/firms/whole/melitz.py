"""Melitz with whole firms, which enter a market in turn while the next one would make a profit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.melitz import MelitzFirms
from firmsim.firms.continuum.population import DrawPlan
from firmsim.firms.continuum.selection import SelectedFirms
from firmsim.firms.sector_state import SectorState
from firmsim.firms.whole.base import ROWS_AT_ONCE, Choices, FirmsOfWorld
from firmsim.firms.whole.selecting import LinkTerms, WholeSellers
from firmsim.industries.base import Barriers
from firmsim.kernels.rows import Rows
from firmsim.kernels.whole_firms import list_sales, queue_for_entry
from firmsim.models.selection import SelectionModel


class _Arrivals(NamedTuple):
    """One source's firms, from the best."""

    rank: Floats
    sizes: Floats  # [scenario, firm]: 0 where the firm does not exist
    last_size: float  # no firm that is still to come is larger; 0 if there is none


class _Queues(NamedTuple):
    """The firms of one scenario, source by source. Each source's lie between its two edges."""

    sizes: Floats
    running: Floats  # the sum of a source's sizes, up to and with each firm
    edges: Ints

    @classmethod
    def of(cls, by_source: Sequence[_Arrivals], scenario: int) -> "_Queues":
        sizes = [own.sizes[scenario, own.sizes[scenario] > 0] for own in by_source]
        return cls(
            sizes=np.concatenate([*sizes, [0.0]]),  # so that every edge can be looked up
            running=np.concatenate([*map(np.cumsum, sizes), [0.0]]),
            edges=np.cumsum([0, *map(len, sizes)]),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Entry(Choices):
    terms: LinkTerms
    price_sum: Floats  # [market, 1]: Σ price^(1−σ)
    smallest_entrant: Floats  # [market, source], its size; inf if there is none
    best_outsider: Floats
    mistakes: Floats | None = None  # [market]: links with any regret when entry was decided

    @property
    def regrets(self) -> Floats:
        """Over the fixed cost: what a link's last entrant loses, or its best outsider forgoes.

        These are the conditions for entry again, without the queue.
        """
        appeal, burden = self.terms
        has_entrants = np.isfinite(self.smallest_entrant)
        last_pull = appeal * np.where(has_entrants, self.smallest_entrant, np.nan)
        next_pull = appeal * self.best_outsider
        loss = 1 - ratio(last_pull, self.price_sum * burden)
        forgone = ratio(next_pull, (self.price_sum + next_pull) * burden) - 1
        return np.fmax(np.fmax(loss, forgone), 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeMelitz(WholeSellers):
    """Firms arrive from the best, so only those that might sell are drawn."""

    @staticmethod
    def continuum_of(model: SelectionModel, state: SectorState, plan: DrawPlan) -> SelectedFirms:
        return MelitzFirms.from_equilibrium(model, state, plan)

    def draw(self, replication: int) -> FirmsOfWorld:
        return _DrawnMelitz(self, replication)

    def _arrivals(self, replication: int, source: int, count: int) -> _Arrivals:
        """A source's best `count` firms, or all it has. Asking for more leaves these the same."""
        mass = self.state.mass[:, source]
        gaps, places = self.random(replication, source).random((count, 2)).T
        rank = ratio(np.cumsum(-np.log1p(-gaps)), mass.max() * self.density, np.inf)
        firms = int(np.searchsorted(rank, self.last_rank[source]))
        sizes = np.exp(self.log_sizes(rank[:firms], source))
        exists = places[:firms] * mass.max() < mass[:, None]
        last_size = sizes[-1] if firms == count else 0.0
        return _Arrivals(rank[:firms], np.where(exists, sizes, 0.0), last_size)


class _DrawnMelitz(FirmsOfWorld):
    """It draws more of a source's firms whenever the last of them might sell."""

    def __init__(self, firms: WholeMelitz, replication: int) -> None:
        self.firms = firms
        self.replication = replication
        mass = firms.state.mass
        widest = ratio(firms.expected_sellers.max(axis=1), mass, 0.0).max(axis=0)
        self._draw((1.5 * widest * mass.max(axis=0) + 30).astype(int))

    def _draw(self, counts: Ints) -> None:
        self.counts = counts
        self.by_source = [
            self.firms._arrivals(self.replication, source, count)
            for source, count in enumerate(counts)
        ]
        scenarios = range(self.firms.roster.scenarios)
        self.queues = [_Queues.of(self.by_source, scenario) for scenario in scenarios]

    def _draw_more(self, terms: LinkTerms, price_sum: Floats) -> bool:
        """Whether some source had too few firms for these price indices."""
        last_size = np.array([own.last_size for own in self.by_source])
        too_few = (last_size * terms.reach > price_sum).any(axis=0)
        if not too_few.any():
            return False
        self.firms.require_room(self.counts.max())
        self._draw(self.counts * np.where(too_few, 2, 1))
        return True

    def choose(self, scenario: int, barriers: Barriers, last: Choices | None) -> _Entry:
        terms = self.firms.terms(scenario, barriers)
        while True:
            queues = self.queues[scenario]
            entrants = queue_for_entry(*queues, appeal=terms.appeal, reach=terms.reach)
            entry = self._entered(scenario, barriers, entrants)
            self.firms.require_supplied(terms, entry.price_sum[:, 0])
            if not self._draw_more(terms, entry.price_sum):
                mistakes = (entry.regrets > 1e-9).sum(axis=1)
                return replace(entry, lumps=np.minimum(terms.burden, 1), mistakes=mistakes * 1.0)

    def persist(self, scenario: int, barriers: Barriers, last: Choices) -> _Entry:
        assert isinstance(last, _Entry)
        entry = self._entered(scenario, barriers, last.answer.sellers.astype(np.int64))
        return replace(entry, regret=entry.regrets.max(axis=0), mistakes=last.mistakes)

    def _entered(self, scenario: int, barriers: Barriers, entrants: Ints) -> _Entry:
        """With this many of each source's best firms in each market."""
        terms = self.firms.terms(scenario, barriers)
        queues = self.queues[scenario]
        outsider = queues.edges[:-1] + entrants
        pull = terms.appeal * np.where(entrants > 0, queues.running[outsider - 1], 0.0)
        fixed_costs = entrants * terms.burden
        return _Entry(
            barriers=barriers,
            answer=self.firms.answer(
                pull=pull, fixed_costs=fixed_costs, sellers=entrants.astype(float)
            ),
            terms=terms,
            price_sum=pull.sum(axis=1, keepdims=True),
            smallest_entrant=np.where(entrants > 0, queues.sizes[outsider - 1], np.inf),
            best_outsider=np.where(outsider < queues.edges[1:], queues.sizes[outsider], 0.0),
        )

    def evidence(self, scenario: int, given: Choices, chosen: Choices) -> dict[str, Floats]:
        assert isinstance(given, _Entry) and isinstance(chosen, _Entry)
        return {"given": self._sellers_at(scenario, given), "mistakes": np.asarray(chosen.mistakes)}

    def _sellers_at(self, scenario: int, given: _Entry) -> Floats:
        """Were the price indices the continuum's too."""
        price_sum = np.exp((1 - self.firms.sigma) * given.barriers.price)
        while self._draw_more(given.terms, price_sum):
            pass
        queues = self.queues[scenario]
        reach = given.terms.reach / price_sum
        by_source = np.split(queues.sizes[:-1], queues.edges[1:-1])
        sellers = [
            np.searchsorted(1 / own, reach[:, source], side="right")
            for source, own in enumerate(by_source)
        ]
        return np.array(sellers, dtype=float).T

    def sell(self, chosen: Sequence[Choices], spending: Floats) -> Iterator[Rows]:
        entries = [entry for entry in chosen if isinstance(entry, _Entry)]
        smallest = np.array([entry.smallest_entrant for entry in entries])
        shares = np.array([ratio(entry.terms.appeal, entry.price_sum, 0.0) for entry in entries])
        unit_sales = shares * spending[..., None] / (1 + self.firms.state.tariffs)

        lengths = [len(own.rank) for own in self.by_source]
        source = np.repeat(np.arange(len(lengths)), lengths)
        number_in_source = np.concatenate([np.arange(length) for length in lengths])
        rank = np.concatenate([own.rank for own in self.by_source])
        sizes = np.concatenate([own.sizes for own in self.by_source], axis=1)
        sellers = np.flatnonzero((sizes >= smallest.min(axis=1)[:, source]).any(axis=0))
        scenarios, markets = spending.shape
        for part in np.array_split(sellers, len(sellers) * markets // (8 * ROWS_AT_ONCE) + 1):
            room = Rows.room_for(len(part), len(part) * markets, scenarios)
            room.draw[:] = number_in_source[part]
            room.source[:] = source[part]
            room.rank[:] = rank[part]
            list_sales(room, np.ascontiguousarray(sizes[:, part]), smallest, unit_sales)
            rows = room.first(len(part))
            rows.weight[:] = 1.0
            rows.markup[:] = self.firms.continuum.markup
            yield rows
