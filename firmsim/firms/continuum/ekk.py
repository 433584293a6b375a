"""EKK firms: hurdles and the sampling plan for the kernel, and its sums in money."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.selection import ParetoFirms, by_source, exporter_fields, world_fields
from firmsim.firms.sector_state import Conditions
from firmsim.kernels.ekk import enter_with_shocks
from firmsim.kernels.rows import Rows
from firmsim.kernels.shocks import Exporter, screening_table
from firmsim.models.ekk import EKK
from firmsim.sellers import Sellers

EVEN_FOCUS = 0.06  # the share of draws spread evenly over markets, so that small ones get some
# A small market's sellers sell nearly everywhere, so they are slow to draw. Favouring large
# markets halves the work for one exporter at about the same efficiency. A World needs every
# link's share, and does without.
EXPORTER_FOCUS_POWER = 1.5
CLOSED = -1e4  # the log hurdle of a link on which nobody sells


@dataclass(frozen=True, eq=False, kw_only=True)
class EKKFirms(ParetoFirms):
    access_quantity: ClassVar[str] = "marketing_share"
    model: EKK

    @property
    def _spread(self) -> float:
        return self.model.sigma_eta / self.q

    @cached_property
    def _entrants(self) -> Floats:
        """[source, market]: the firms that sell there in any scenario."""
        return np.asarray(np.exp(self.log_cutoff.max(axis=0).T + self._spread**2 / 2))

    @cached_property
    def _focus(self) -> Floats:
        """[source, market]: the chance of being a draw's focal market."""
        even, is_open = EVEN_FOCUS * self.tail, self._entrants > 0
        power = EXPORTER_FOCUS_POWER if self.tail and self.conditions is None else 1
        pull = self._entrants**power
        by_size = ratio(pull, pull.sum(axis=1, keepdims=True), 0.0)
        return (1 - even) * by_size + even * ratio(is_open, is_open.sum(axis=1, keepdims=True), 0.0)

    @cached_property
    def _unit_sales(self) -> Floats:
        return self.entry_cost / (1 - 1 / self.markup)

    @cached_property
    def _exporters(self) -> Exporter:
        model, log_cutoff = self.model, by_source(np.maximum(self.log_cutoff, CLOSED))
        highest = log_cutoff.max(axis=1)
        # The screen changes no result, so a large world can have a coarser one.
        levels = min(max(2**24 // highest.size, 16), 256)
        screens = [screening_table(hurdles, self._spread, levels) for hurdles in highest]
        focus = np.cumsum(np.pad(self._focus, ((0, 0), (1, 0))), axis=1)
        return Exporter(
            key=self.key,
            q=self.q,
            lambda_=float(model.lambda_),
            spread=self._spread,
            load_h=float(model.rho * model.sigma_alpha - model.sigma_eta),
            load_a=model.sigma_alpha * math.sqrt(1 - model.rho**2),
            tail=self.tail,
            log_hurdle=highest,
            focus=ratio(focus, focus[:, -1:], 0.0),
            density=ratio(self._focus, self._entrants, 0.0),
            handicap=highest[:, None, :] - log_cutoff,
            unit_sales=by_source(self._unit_sales),
            screen=np.array([table for table, _ in screens]),
            levels=np.array([steps for _, steps in screens]),
        )

    def _run(self, edges: Ints, listed: range, rows: Rows) -> tuple[Floats, Rows]:
        sums, firms = enter_with_shocks(self._exporters, edges, (listed.start, listed.stop), rows)
        sellers, sales, marketing, _ = sums.transpose(3, 1, 2, 0)
        in_money = [sellers, sales * self._unit_sales, marketing * self.entry_cost]
        return np.array(in_money), rows.first(firms)

    def _draws_on_links(self, draws: Floats) -> Floats:
        sellers = np.exp(self.log_cutoff + self._spread**2 / 2)
        return np.asarray(draws * self._exporters.density.T * sellers)

    def _highest_rank(self, source: int) -> float:
        return float(self._entrants[source].max() * math.exp(self._spread * (4 + self._spread / 2)))

    def _most_firms(self, source: int) -> float:
        return float(self._entrants[source].sum())


def from_equilibrium(model: EKK, conditions: Conditions, **shared: Any) -> EKKFirms:
    return EKKFirms(**world_fields(model, conditions), **shared)


def from_sellers(model: EKK, sellers: Sellers, **shared: Any) -> EKKFirms:
    return EKKFirms(**exporter_fields(model, sellers), **shared)
