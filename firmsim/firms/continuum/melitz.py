"""Melitz firms: cutoffs for the kernel, and its sums in money."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.predictions import Prediction
from firmsim.firms.continuum.ranked import source_first
from firmsim.firms.continuum.selection import LinkSums, SelectedFirms
from firmsim.kernels.melitz import Entrants, enter_markets
from firmsim.kernels.rows import Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class MelitzFirms(SelectedFirms):
    """The kernel measures ranks against each source's widest cutoff."""

    access_quantity: ClassVar[str] = "fixed_cost_share"

    @cached_property
    def _unit_sales(self) -> Floats:
        """Of the firm at the widest cutoff, were it to enter."""
        return np.asarray(np.exp(self.log_sales) * self.widest_cutoff**-self.model.q)

    @cached_property
    def _entrants(self) -> Entrants:
        cutoffs = self.relative_cutoffs
        return Entrants(
            sampler=self.rank_sampler(self.model.q),
            q=self.model.q,
            log_cutoff=cutoffs,
            unit_sales=source_first(self._unit_sales),
            hardest_first=np.argsort(cutoffs.reshape(len(cutoffs), -1), kind="stable"),
        )

    def _enter(self, spans: Ints, listed: range, room: Rows) -> tuple[LinkSums, Rows]:
        sums, firms = enter_markets(self._entrants, spans, (listed.start, listed.stop), room)
        rows = room.first(firms)
        rows.weight[:] *= self.widest_cutoff[rows.source]
        rows.rank[:] *= self.widest_cutoff[rows.source]
        weights, sizes, squared_weights, squared_sizes = sums.transpose(3, 1, 2, 0)
        sellers = weights * self.widest_cutoff
        sales_per_size = self.widest_cutoff * self._unit_sales
        links = LinkSums(
            sellers=sellers,
            sales=sizes * sales_per_size,
            access_costs=sellers * self.fixed_cost,
            squared_weights=squared_weights * self.widest_cutoff**2,
            squared_sales=squared_sizes * sales_per_size**2,
        )
        return links, rows

    def _own_predictions(self, mean_sales: Prediction) -> Iterator[Prediction]:
        """Melitz's average: the mean of productivity^(σ−1), to the power 1/(σ−1)."""
        model = self.model
        at_rank_one = np.exp(self.roster.log_productivity)[:, None, :]
        power = 1 / (model.sigma - 1)

        def average(sales: Floats) -> Floats:
            return at_rank_one * ratio(sales, np.exp(self.log_sales)) ** power

        at_cutoff = at_rank_one * ratio(self.mass[:, None, :], self.sellers) ** (1 / model.theta)
        analytic = at_cutoff / (1 - model.q) ** power
        yield replace(
            mean_sales, quantity="average_productivity", analytic=analytic, transform=average
        )

    def _highest_rank(self, source: int) -> float:
        return float(self.widest_cutoff[source])
