"""Melitz firms: cutoffs for the kernel, and its sums in money."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.predictions import Prediction
from firmsim.firms.continuum.selection import LinkSums, SelectedFirms, source_first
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
        cutoffs = source_first(self.log_cutoff - np.log(self.widest_cutoff))
        cutoffs[cutoffs > -1e-12] = 0.0  # the widest must admit every draw, whatever the rounding
        return Entrants(
            key=self.plan.key,
            q=self.model.q,
            weighted=self.plan.weighted,
            log_cutoff=cutoffs,
            unit_sales=source_first(self._unit_sales),
        )

    def _enter(self, edges: Ints, listed: range, room: Rows) -> tuple[LinkSums, Rows]:
        sums, firms = enter_markets(self._entrants, edges, (listed.start, listed.stop), room)
        rows = room.first(firms)
        rows.weight[:] *= self.widest_cutoff[rows.source]
        rows.rank[:] *= self.widest_cutoff[rows.source]
        sellers, size = sums.transpose(3, 1, 2, 0) * self.widest_cutoff
        return LinkSums(sellers, size * self._unit_sales, sellers * self.fixed_cost), rows

    def _draws_on_links(self, draws: Floats) -> Floats:
        of_plain_draws = np.exp(self.log_cutoff) / self.widest_cutoff
        if not self.plan.weighted:
            return np.asarray(draws * of_plain_draws)
        q = self.model.q
        of_tail_draws = (1 - q) * of_plain_draws ** (1 - q)
        return np.asarray(draws * ((of_plain_draws + of_tail_draws) / 2))

    def _own_predictions(self, draws: Floats) -> Iterator[Prediction]:
        """Melitz's average: the mean of productivity^(σ−1), to the power 1/(σ−1)."""
        model = self.model
        at_rank_one = np.exp(self.roster.log_productivity)[:, None, :]
        power = 1 / (model.sigma - 1)

        def average(mean_sales: Floats) -> Floats:
            return at_rank_one * ratio(mean_sales, np.exp(self.log_sales)) ** power

        at_cutoff = at_rank_one * ratio(self.mass[:, None, :], self.sellers) ** (1 / model.theta)
        analytic = at_cutoff / (1 - model.q) ** power
        yield Prediction("average_productivity", "link", analytic, draws, transform=average)

    def _highest_rank(self, source: int) -> float:
        return float(self.widest_cutoff[source])
