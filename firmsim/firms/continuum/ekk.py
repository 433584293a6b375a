"""EKK firms: hurdles and the sampling plan for the kernel, and its sums in money."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.ranked import source_first
from firmsim.firms.continuum.selection import LinkSums, SelectedFirms
from firmsim.kernels.ekk import enter_with_shocks
from firmsim.kernels.rows import Rows
from firmsim.kernels.shocks import Exporter, screening_table
from firmsim.models.ekk import EKK

EVEN_FOCUS = 0.06  # the share of draws spread evenly over markets, so that small ones get some
# A small market's sellers sell nearly everywhere, so they are slow to draw. Favouring large
# markets halves the work for one exporter at about the same efficiency. A World needs every
# link's share, and does without.
EXPORTER_FOCUS_POWER = 1.5
CLOSED = -1e4  # the log hurdle of a link on which nobody sells


@dataclass(frozen=True, eq=False, kw_only=True)
class EKKFirms(SelectedFirms):
    """Each draw picks a focal market, and is one of the firms that sell there."""

    access_quantity: ClassVar[str] = "marketing_share"
    model: EKK

    @property
    def _hurdle_sd(self) -> float:
        """θ̃ σ_η: the standard deviation of a firm's log hurdle about the link's log cutoff."""
        return self.model.sigma_eta / self.model.q

    @cached_property
    def _entrants(self) -> Floats:
        """[source, market]: the firms that sell there in any scenario."""
        return np.asarray(np.exp(self.log_cutoff.max(axis=0).T + self._hurdle_sd**2 / 2))

    @cached_property
    def _focus(self) -> Floats:
        """[source, market]: the chance of being a draw's focal market."""
        weighted = self.plan.weighted
        power = EXPORTER_FOCUS_POWER if weighted and self.state is None else 1
        by_size = _shares_of_row(self._entrants**power)
        evenly = _shares_of_row(self._entrants > 0)
        even_part = EVEN_FOCUS if weighted else 0.0
        return (1 - even_part) * by_size + even_part * evenly

    @cached_property
    def _unit_sales(self) -> Floats:
        """σF: the sales whose operating profit is the fixed cost."""
        return self.fixed_cost / (1 - 1 / self.markup)

    @cached_property
    def _exporters(self) -> Exporter:
        model = self.model
        log_cutoff = source_first(np.maximum(self.log_cutoff, CLOSED))
        highest = log_cutoff.max(axis=1)
        # The screen changes no result, so a large world can have a coarser one.
        levels = min(max(2**24 // highest.size, 16), 256)
        screens = [screening_table(hurdles, self._hurdle_sd, levels) for hurdles in highest]
        cumulative_focus = np.cumsum(np.pad(self._focus, ((0, 0), (1, 0))), axis=1)
        return Exporter(
            key=self.plan.key,
            q=model.q,
            lambda_=float(model.lambda_),
            hurdle_sd=self._hurdle_sd,
            # ln(α/η) on the entry shock, and on the part of α that is independent of it.
            load_h=float(model.rho * model.sigma_alpha - model.sigma_eta),
            load_a=model.sigma_alpha * math.sqrt(1 - model.rho**2),
            weighted=self.plan.weighted,
            log_cutoff=highest,
            focus=ratio(cumulative_focus, cumulative_focus[:, -1:], 0.0),
            focus_per_seller=ratio(self._focus, self._entrants, 0.0),
            handicap=highest[:, None, :] - log_cutoff,
            unit_sales=source_first(self._unit_sales),
            screen=np.array([table for table, _ in screens]),
            levels=np.array([steps for _, steps in screens]),
        )

    def _enter(self, spans: Ints, listed: range, room: Rows) -> tuple[LinkSums, Rows]:
        sums, firms = enter_with_shocks(self._exporters, spans, (listed.start, listed.stop), room)
        sellers, sales, marketing, squared_weights = sums.transpose(3, 1, 2, 0)
        sales = sales * self._unit_sales
        in_money = LinkSums(
            sellers=sellers,
            sales=sales,
            access_costs=marketing * self.fixed_cost,
            squared_weights=squared_weights,
            squared_sales=squared_weights * ratio(sales, sellers, 0.0) ** 2,
        )
        return in_money, room.first(firms)

    def _highest_rank(self, source: int) -> float:
        sd = self._hurdle_sd
        return float(self._entrants[source].max() * math.exp(sd * (4 + sd / 2)))

    def _most_firms(self, source: int) -> float:
        return float(self._entrants[source].sum())


def _shares_of_row(values: np.ndarray) -> Floats:
    return ratio(values, values.sum(axis=1, keepdims=True), 0.0)
