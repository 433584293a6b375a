"""Melitz firms: cutoffs for the kernel, and its sums in money."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.population import Target
from firmsim.firms.continuum.selection import ParetoFirms, by_source, exporter_fields, world_fields
from firmsim.firms.sector_state import Conditions
from firmsim.kernels.melitz import Entrants, enter_markets
from firmsim.kernels.rows import Rows
from firmsim.models.melitz import Melitz
from firmsim.sellers import Sellers


@dataclass(frozen=True, eq=False, kw_only=True)
class MelitzFirms(ParetoFirms):
    access_quantity: ClassVar[str] = "fixed_cost_share"

    @cached_property
    def _unit_sales(self) -> Floats:
        return np.asarray(np.exp(self.log_sales) * self._widest**-self.q)

    @cached_property
    def _entrants(self) -> Entrants:
        cutoffs = by_source(self.log_cutoff - np.log(self._widest))
        cutoffs[cutoffs > -1e-12] = 0.0  # the widest must admit every draw, whatever the rounding
        return Entrants(self.key, self.q, self.tail, cutoffs, by_source(self._unit_sales))

    def _run(self, edges: Ints, listed: range, rows: Rows) -> tuple[Floats, Rows]:
        sums, firms = enter_markets(self._entrants, edges, (listed.start, listed.stop), rows)
        rows = rows.first(firms)
        rows.weight[:] *= self._widest[rows.source]
        rows.rank[:] *= self._widest[rows.source]
        sellers, size = sums.transpose(3, 1, 2, 0) * self._widest
        return np.array([sellers, size * self._unit_sales, sellers * self.entry_cost]), rows

    def _draws_on_links(self, draws: Floats) -> Floats:
        reach = np.exp(self.log_cutoff) / self._widest
        tilted = (1 - self.q) * reach ** (1 - self.q)
        return np.asarray(draws * ((reach + tilted) / 2 if self.tail else reach))

    def _more_targets(self, draws: Floats) -> Iterator[Target]:
        """Melitz's average: the mean of productivity^(σ−1), to the power 1/(σ−1)."""
        at_rank_one, power = np.exp(self.log_productivity)[:, None, :], 1 / (self.sigma - 1)

        def average(mean_sales: Floats) -> Floats:
            return at_rank_one * ratio(mean_sales, np.exp(self.log_sales)) ** power

        cutoff = at_rank_one * ratio(self.mass[:, None, :], self.sellers) ** (1 / self.theta)
        analytic = cutoff / (1 - self.q) ** power
        yield Target("average_productivity", "link", analytic, draws, transform=average)

    def _highest_rank(self, source: int) -> float:
        return float(self._widest[source])


def from_equilibrium(model: Melitz, conditions: Conditions, **shared: Any) -> MelitzFirms:
    return MelitzFirms(**world_fields(model, conditions), **shared)


def from_sellers(model: Melitz, sellers: Sellers, **shared: Any) -> MelitzFirms:
    return MelitzFirms(**exporter_fields(model, sellers), **shared)
