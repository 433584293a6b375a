"""Melitz with whole firms, which enter a market in turn while the next one would make a profit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from firmsim.arguments import whole_number
from firmsim.arrays import Bools, Floats, Ints, ratio
from firmsim.errors import InputError
from firmsim.firms.continuum.melitz import MelitzFirms
from firmsim.firms.continuum.population import DrawPlan
from firmsim.firms.sector_state import SectorState
from firmsim.firms.whole.base import (
    DEFAULT_SIZE,
    LARGEST_SIZE,
    ROWS_AT_ONCE,
    Measures,
    OneWorld,
    WholeFirms,
)
from firmsim.firms.whole.exact_tests import ExactTest, binomial_test, never_test, poisson_test
from firmsim.kernels.rows import Rows
from firmsim.kernels.whole_firms import list_sales, queue_for_entry
from firmsim.models.melitz import Melitz
from firmsim.moments.home import HomeMarkets


class _Firms(NamedTuple):
    """Sorted by source, and within a source from the best."""

    source: Ints
    rank: Floats
    sizes: Floats  # [scenario, firm]: rank^−q, and 0 where the firm does not exist


class _Entry(NamedTuple):
    """Who enters each market, in one scenario or, with one more axis, in all."""

    price_sum: Floats  # [market]: Σ price^(1−σ) over the continuum's
    smallest_entrant: Floats  # [market, source], its size
    sellers_at_given_prices: Floats  # [market, source], were the price index the continuum's
    mistakes: Floats  # [market]: links where an entrant loses or an outsider would gain


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeMelitz(WholeFirms):
    """Firms whose ranks arrive as a Poisson process, at the rate of the continuum's entrants."""

    continuum: MelitzFirms

    @classmethod
    def from_equilibrium(
        cls, model: Melitz, state: SectorState, plan: DrawPlan, size: int | None
    ) -> Self:
        """`size` potential firms. By default the data's counts of sellers set their number."""
        world = state.world
        sellers, potential = model.seller_counts(world, state.sector)
        has_counts = world.sellers is not None and bool((world.sellers[state.sector] > 0).any())
        size_from_data = has_counts and size is None
        if size_from_data:
            firms = whole_number("The data's firms", round(potential.sum()), 1, LARGEST_SIZE)
        else:
            firms = size or DEFAULT_SIZE
            sellers = sellers * (firms / potential.sum())
        counts = np.full(world.flows.shape, np.nan)
        counts[state.sector] = sellers
        counted = replace(state, world=replace(world, sellers=counts))
        continuum = MelitzFirms.from_equilibrium(model, counted, plan)
        return cls(
            roster=continuum.roster,
            state=state,
            size=firms,
            size_from_data=size_from_data,
            expected_sellers=continuum.sellers,
            continuum=continuum,
        )

    @cached_property
    def _unit_sales(self) -> Floats:
        """Net of tariffs, of a firm of size 1, at the continuum's price index."""
        return np.nan_to_num(np.exp(self.continuum.log_sales))

    @cached_property
    def _appeal(self) -> Floats:
        """What a firm of size 1 adds to its market's price sum."""
        with_tariffs = self._unit_sales * (1 + self.state.tariffs)
        return ratio(with_tariffs, self.state.spending[..., None], 0.0)

    @cached_property
    def _reach(self) -> Floats:
        """A firm of size 1's operating profit over the fixed cost, at that index."""
        reach = np.exp(self.continuum.model.q * self.continuum.log_cutoff)
        return np.where(self.continuum.mass[:, None] > 0, reach, 0.0)

    def draw(self, replication: int) -> OneWorld:
        continuum = self.continuum
        widest_cutoff = np.exp(continuum.log_cutoff.max(axis=(0, 1)))
        counts = (1.5 * widest_cutoff * continuum.mass.max(axis=0) + 30).astype(int)
        while True:
            by_source = [self._arrivals(replication, i, count) for i, count in enumerate(counts)]
            firms = _Firms._make(
                np.concatenate(field, axis=-1) for field in zip(*by_source, strict=True)
            )
            by_scenario = [self._enter(firms, s) for s in range(self.roster.scenarios)]
            entry = _Entry._make(np.array(field) for field in zip(*by_scenario, strict=True))
            # A source whose last firm would sell somewhere may have more that would.
            last_size = np.array([own.rank[-1] for own in by_source]) ** -continuum.model.q
            last_sells = last_size * self._reach >= np.fmin(entry.price_sum, 1)[..., None]
            too_few = last_sells.any(axis=(0, 1))
            if not too_few.any():
                break
            counts[too_few] *= 2
        return OneWorld(
            self.price_index(entry.price_sum, continuum.model.sigma),
            self._rows(firms, entry),
            {"given": entry.sellers_at_given_prices, "mistakes": entry.mistakes},
        )

    def _arrivals(self, replication: int, source: int, count: int) -> _Firms:
        """A source's best `count` firms. Asking for more leaves these as they are."""
        seeds = [self.continuum.plan.key % 2**64, replication, source]
        gaps, places = np.random.Generator(np.random.Philox(seeds)).random((count, 2)).T
        mass = self.continuum.mass[:, source]
        rank = np.cumsum(-np.log1p(-gaps)) / mass.max()
        exists = places * mass.max() < mass[:, None]
        sizes = np.where(exists, rank**-self.continuum.model.q, 0.0)
        return _Firms(np.full(count, source), rank, sizes)

    def _enter(self, firms: _Firms, scenario: int) -> _Entry:
        exists = firms.sizes[scenario] > 0
        sizes = firms.sizes[scenario, exists]
        reach = self._reach[scenario]
        appeal = self._appeal[scenario]
        edges = np.searchsorted(firms.source[exists], np.arange(len(reach) + 1))
        entrants = queue_for_entry(sizes, edges, appeal, reach)

        total_size, smallest, best_outsider, at_given_prices = np.zeros((4, *reach.shape))
        for source, own in enumerate(np.split(sizes, edges[1:-1])):
            count = entrants[:, source]
            padded = np.concatenate([[np.inf], own, [0.0]])
            total_size[:, source] = np.append(0, np.cumsum(own))[count]
            smallest[:, source] = padded[count]
            best_outsider[:, source] = padded[count + 1]
            at_given_prices[:, source] = np.searchsorted(1 / own, reach[:, source], side="right")
        price_sum = self._supplied((appeal * total_size).sum(axis=1), appeal.any(axis=1))

        # The conditions for entry again, in money and without the queue.
        unit_profit = self._unit_sales[scenario] / self.continuum.model.sigma
        fixed_cost = self.continuum.fixed_cost[scenario]
        crowding = price_sum[:, None]
        last_profit = unit_profit * np.where(entrants > 0, smallest, np.nan) / crowding
        next_profit = unit_profit * best_outsider / (crowding + appeal * best_outsider)
        loses = last_profit < fixed_cost * (1 - 1e-9)
        would_gain = next_profit > fixed_cost * (1 + 1e-9)
        return _Entry(price_sum, smallest, at_given_prices, (loses | would_gain).sum(axis=1))

    def _supplied(self, price_sum: Floats, buys: Bools) -> Floats:
        if (empty := np.flatnonzero(buys & (price_sum == 0))).size:
            raise InputError(
                f"With so few firms, none can cover the fixed cost of selling in "
                f"{self.roster.markets[empty[0]]}, which then has no price index. Raise draws."
            )
        return np.where(buys, price_sum, np.nan)

    def _rows(self, firms: _Firms, entry: _Entry) -> Iterator[Rows]:
        smallest = entry.smallest_entrant
        sells = (firms.sizes >= smallest.min(axis=1)[:, firms.source]).any(axis=0)
        sellers = np.flatnonzero(sells)
        number_in_source = np.arange(len(sells)) - np.searchsorted(firms.source, firms.source)
        unit_sales = np.nan_to_num(self._unit_sales / entry.price_sum[..., None])
        markets = len(self.roster.markets)
        for part in np.array_split(sellers, len(sellers) * markets // (8 * ROWS_AT_ONCE) + 1):
            room = Rows.room_for(len(part), len(part) * markets, self.roster.scenarios)
            room.draw[:] = number_in_source[part]
            room.source[:] = firms.source[part]
            room.rank[:] = firms.rank[part]
            list_sales(room, np.ascontiguousarray(firms.sizes[:, part]), smallest, unit_sales)
            rows = room.first(len(part))
            rows.weight[:] = 1.0
            rows.markup[:] = self.continuum.markup
            yield rows

    def home_markets(self, source: int) -> HomeMarkets:
        return self.continuum.home_markets(source)

    def tests(self, worlds: Measures) -> Iterator[ExactTest]:
        """At given price indices a link's sellers are Poisson. At the drawn ones entry is a Nash
        equilibrium: no entrant loses money, and no outsider would make any."""
        sellers = worlds["given"]
        expected = self.expected_sellers
        yield poisson_test("sellers_at_given_prices", sellers, expected)
        yield binomial_test(
            "empty_at_given_prices", sellers == 0, tries=1, chance=np.exp(-expected)
        )
        yield never_test("entry_mistakes", worlds["mistakes"])
