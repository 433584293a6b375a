"""One finite world's whole firms or goods, and the price indices that they make."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.errors import InputError
from firmsim.firms.continuum.melitz import MelitzFirms
from firmsim.firms.continuum.population import Batch
from firmsim.firms.continuum.ricardian import Goods
from firmsim.kernels.rows import Rows
from firmsim.kernels.whole_firms import list_sales, queue_for_entry
from firmsim.moments.sums import HomeMarkets

ROWS_AT_ONCE = 2**19


class Drawn(NamedTuple):
    price_sum: Floats  # [scenario, market]: Σ price^(1−σ) over the continuum's; NaN if none sells
    rows: Iterator[Rows]  # weights are 1, and each market's sales add up to its spending
    evidence: dict[str, Floats]  # what the verdict needs besides the sales


@dataclass(frozen=True, eq=False)
class WholeGoods:
    """`count` goods, each bought from its cheapest source."""

    population: Goods
    count: int

    def draw(self, replication: int) -> Drawn:
        at, first = self.population.conditions, replication * self.count
        width = max(ROWS_AT_ONCE // len(self.population.markets), 1)
        starts = range(first, first + self.count, width)
        batches = [Batch(start, min(start + width, starts.stop), 1.0) for start in starts]
        total = sum(self.population.draw(batch)[0]["price_index"][0] for batch in batches)
        index = total / self.count * at.price ** (self.population.sigma - 1)
        index = np.where(at.spending > 0, index, np.nan)
        return Drawn(index, (self._rows(batch, index) for batch in batches), {})

    def _rows(self, batch: Batch, index: Floats) -> Rows:
        rows = self.population.draw(batch, range(len(self.population.sources)))[1]
        rows.weight[:] = 1.0
        rows.sales[:] /= index[:, rows.market] * self.count
        return rows

    def home_markets(self, home: HomeMarkets) -> HomeMarkets:
        goods, sales = home.sellers * self.count, home.mean_sales / self.count
        return replace(home, sellers=goods, mean_sales=sales)


class _Firms(NamedTuple):
    source: Ints
    rank: Floats
    sizes: Floats  # [scenario, firm]: rank^−q, and 0 where the firm does not exist


@dataclass(frozen=True, eq=False)
class WholeMelitz:
    """Firms whose ranks arrive as a Poisson process, at the rate of the continuum's entrants."""

    population: MelitzFirms

    @cached_property
    def _unit_sales(self) -> Floats:
        """Net of tariffs, of a firm of size 1, at the continuum's price index."""
        return np.nan_to_num(np.exp(self.population.log_sales))

    @cached_property
    def _appeal(self) -> Floats:
        at = self.population.conditions
        assert at is not None
        return ratio(self._unit_sales * (1 + at.tariffs), at.spending[..., None], 0.0)

    @cached_property
    def _reach(self) -> Floats:
        """A firm of size 1's operating profit over the fixed cost, at that index."""
        exists = self.population.mass[:, None] > 0
        return np.asarray(np.exp(self.population.q * self.population.log_cutoff) * exists)

    def _arrivals(self, replication: int, source: int, count: int) -> _Firms:
        """A source's best `count` firms. Asking for more leaves these as they are."""
        seeds, mass = [self.population.key % 2**64, replication, source], self.population.mass
        gaps, places = np.random.Generator(np.random.Philox(seeds)).random((count, 2)).T
        most = mass[:, source].max()
        rank = np.cumsum(-np.log1p(-gaps)) / most
        exists = places * most < mass[:, source, None]
        return _Firms(np.full(count, source), rank, exists * rank**-self.population.q)

    def draw(self, replication: int) -> Drawn:
        widest = np.exp(self.population.log_cutoff.max(axis=(0, 1)))
        counts = (1.5 * widest * self.population.mass.max(axis=0) + 30).astype(int)
        while True:
            parts = [self._arrivals(replication, i, count) for i, count in enumerate(counts)]
            firms = _Firms(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
            index, smallest, given, mistakes = map(
                np.array,
                zip(*(self._enter(firms, s) for s in range(len(self._reach))), strict=True),
            )
            last = np.array([part.rank[-1] for part in parts]) ** -self.population.q
            short = (last * self._reach >= np.fmin(index, 1)[..., None]).any(axis=(0, 1))
            if not short.any():
                break
            counts[short] *= 2
        evidence = {"given": given, "mistakes": mistakes}
        return Drawn(index, self._rows(firms, index, smallest), evidence)

    def _enter(self, firms: _Firms, scenario: int) -> tuple[Floats, Floats, Floats, Floats]:
        """The index, each link's smallest entrant, its sellers at an index of 1, and mistakes."""
        exists, reach = firms.sizes[scenario] > 0, self._reach[scenario]
        sizes, appeal = firms.sizes[scenario, exists], self._appeal[scenario]
        edges = np.searchsorted(firms.source[exists], np.arange(len(reach) + 1))
        entrants = queue_for_entry(sizes, edges, appeal, reach)
        sold, smallest, outsider, given = np.zeros((4, *reach.shape))
        for source, own in enumerate(np.split(sizes, edges[1:-1])):
            count, padded = entrants[:, source], np.concatenate([[np.inf], own, [0.0]])
            sold[:, source] = np.append(0, np.cumsum(own))[count]
            smallest[:, source], outsider[:, source] = padded[count], padded[count + 1]
            given[:, source] = np.searchsorted(1 / own, reach[:, source], side="right")
        index = self._supplied((appeal * sold).sum(axis=1), appeal.any(axis=1))
        # The same conditions again, in money and without the queue.
        profit = self._unit_sales[scenario] / self.population.sigma
        cost, crowding = self.population.entry_cost[scenario], index[:, None]
        loses = profit * np.where(entrants > 0, smallest, np.nan) / crowding < cost * (1 - 1e-9)
        would_gain = profit * outsider / (crowding + appeal * outsider) > cost * (1 + 1e-9)
        return index, smallest, given, (loses | would_gain).sum(axis=1)

    def _supplied(self, index: Floats, buys: Floats) -> Floats:
        if (empty := np.flatnonzero(buys & (index == 0))).size:
            raise InputError(
                f"With so few firms, none can cover the fixed cost of selling in "
                f"{self.population.markets[empty[0]]}, which then has no price index. Raise draws."
            )
        return np.where(buys, index, np.nan)

    def _rows(self, firms: _Firms, index: Floats, smallest: Floats) -> Iterator[Rows]:
        sells = (firms.sizes >= smallest.min(axis=1)[:, firms.source]).any(axis=0)
        numbers = np.arange(len(sells)) - np.searchsorted(firms.source, firms.source)
        unit_sales, chosen = (
            np.nan_to_num(self._unit_sales / index[..., None]),
            np.flatnonzero(sells),
        )
        markets = len(self.population.markets)
        for part in np.array_split(chosen, len(chosen) * markets // (8 * ROWS_AT_ONCE) + 1):
            rows = Rows.room_for(len(part), len(part) * markets, len(index))
            rows.draw[:], rows.source[:], rows.rank[:] = (
                numbers[part],
                firms.source[part],
                firms.rank[part],
            )
            list_sales(rows, np.ascontiguousarray(firms.sizes[:, part]), smallest, unit_sales)
            rows = rows.first(len(part))
            rows.weight[:], rows.markup[:] = 1.0, self.population.markup
            yield rows

    def home_markets(self, home: HomeMarkets) -> HomeMarkets:
        return home
