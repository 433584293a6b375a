"""Melitz firms: cutoffs for the kernel, and its sums in money."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.predictions import Prediction, one_where_positive
from firmsim.firms.continuum.ranked import source_first
from firmsim.firms.continuum.selection import LinkSums, SelectedFirms
from firmsim.kernels.melitz import Entrants, enter_markets
from firmsim.kernels.rows import Rows
from firmsim.kernels.sizes import no_size_table


@dataclass(frozen=True, eq=False, kw_only=True)
class MelitzFirms(SelectedFirms):
    """The kernel measures ranks against each source's widest cutoff."""

    access_quantity: ClassVar[str] = "fixed_cost_share"

    @cached_property
    def _unit_sales(self) -> Floats:
        """Of a firm of the kernel's size 1, were it to enter."""
        if self.sizes is not None:
            return np.exp(self.log_sales)
        return np.asarray(np.exp(self.log_sales) * self.widest_cutoff**-self.model.q)

    def _like_tail(self) -> float:
        """The q of a Pareto whose sales lie at least as deep in the tail as any link's."""
        if self.sizes is None:
            return self.model.q
        is_open = self.is_open
        log_firms = np.broadcast_to(self.log_firms, is_open.shape)
        return float(self.sizes.like_tail(self.log_cutoff[is_open] - log_firms[is_open]).max())

    @cached_property
    def _entrants(self) -> Entrants:
        cutoffs = self.relative_cutoffs
        q = self._like_tail()
        return Entrants(
            sampler=self.rank_sampler(q),
            q=q,
            sizes=no_size_table() if self.sizes is None else self.sizes.table,
            log_firms=self.log_firms - np.log(self.widest_cutoff),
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
        level = np.exp(self.roster.log_productivity)[:, None, :]
        power = 1 / (model.sigma - 1)

        def average(sales: Floats) -> Floats:
            return level * ratio(sales, np.exp(self.log_sales)) ** power

        if (quadrature := self.quadrature) is None:
            per_seller = ratio(self.mass[:, None, :], self.sellers)
            analytic = level * per_seller ** (1 / model.theta) / (1 - model.q) ** power
        else:
            log_average = quadrature.curve.log_average_productivity(quadrature.log_cutoff)
            analytic = level * np.exp(log_average) * one_where_positive(self.sellers)
        yield replace(
            mean_sales, quantity="average_productivity", analytic=analytic, transform=average
        )

    def _highest_rank(self, source: int) -> float:
        return float(self.widest_cutoff[source])
