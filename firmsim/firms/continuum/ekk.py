"""EKK firms: hurdles and the sampling plan for the kernel, and its sums in money."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.focus import Focus, exporter_focus, plain_focus, world_focus
from firmsim.firms.continuum.ranked import source_first
from firmsim.firms.continuum.selection import LinkSums, SelectedFirms
from firmsim.firms.continuum.totals import Totals
from firmsim.kernels.directions import BITS, direction_numbers
from firmsim.kernels.ekk import enter_with_shocks
from firmsim.kernels.market_points import market_net
from firmsim.kernels.rows import Rows
from firmsim.kernels.shocks import FOCAL_COORDINATES, Exporter, screening_table
from firmsim.models.ekk import EKK

GUIDE_SLOTS = 1024  # of the table that finds a point's focal market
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
    def _focus(self) -> Focus:
        if not self.plan.weighted:
            return plain_focus(self._entrants)
        if self.state is None:
            return exporter_focus(self._entrants)
        return world_focus(self._entrants, self.importance.sum(axis=0).T, self.plan.home)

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
        # In single precision, so that rounding does not reorder equal markets as parameters move.
        by_size = np.argsort(self._entrants.astype(np.float32), axis=1, kind="stable")
        plain, tilted = self._focus
        focus = np.cumsum(np.take_along_axis(plain + tilted, by_size, axis=1), axis=1)
        focus = ratio(focus, focus[:, -1:], 1.0)
        slots = np.arange(GUIDE_SLOTS) / GUIDE_SLOTS
        directions = np.zeros((FOCAL_COORDINATES, BITS), np.uint32)
        if self.plan.scrambled:
            directions = direction_numbers(FOCAL_COORDINATES + 2 * len(self.roster.markets))
        screen = np.array([table for table, _ in screens])
        return Exporter(
            key=self.plan.key,
            q=model.q,
            lambda_=float(model.lambda_),
            hurdle_sd=self._hurdle_sd,
            # ln(α/η) on the entry shock, and on the part of α that is independent of it.
            load_h=float(model.rho * model.sigma_alpha - model.sigma_eta),
            load_a=model.sigma_alpha * math.sqrt(1 - model.rho**2),
            scrambled=self.plan.scrambled,
            directions=directions[:FOCAL_COORDINATES],
            net=market_net(directions[FOCAL_COORDINATES:], padded_markets=screen.shape[-1]),
            log_cutoff=highest,
            by_size=np.ascontiguousarray(by_size),
            focus=np.ascontiguousarray(focus),
            guide=np.array([np.searchsorted(own, slots) for own in focus]),
            tilted_share=np.ascontiguousarray(ratio(tilted, plain + tilted, 0.0)),
            plain_per_seller=np.ascontiguousarray(ratio(plain, self._entrants, 0.0)),
            tilted_per_seller=np.ascontiguousarray(ratio(tilted, self._entrants, 0.0)),
            handicap=highest[:, None, :] - log_cutoff,
            unit_sales=source_first(self._unit_sales),
            screen=screen,
            levels=np.array([steps for _, steps in screens]),
        )

    def _enter(self, spans: Ints, listed: range, room: Rows) -> tuple[LinkSums, Rows]:
        sums, firms = enter_with_shocks(self._exporters, spans, (listed.start, listed.stop), room)
        sellers, sales, squared_weights, squared_sales, marketing = sums.transpose(3, 1, 2, 0)
        in_money = LinkSums(
            sellers=sellers,
            sales=sales * self._unit_sales,
            access_costs=marketing * self.fixed_cost,
            squared_weights=squared_weights,
            squared_sales=squared_sales * self._unit_sales**2,
        )
        return in_money, room.first(firms)

    def _draws_behind(self, totals: Totals, name: str) -> Floats:
        """A firm that stands out in one market alone is heavy, and comes as a focal draw there.

        A run that misses those firms has low sums, and terms that look even. So the draws behind
        a link are at most the focal draws that it can expect.
        """
        drawn = totals.effective_draws(name)
        if not self.plan.weighted:
            return drawn
        plain, tilted = self._focus
        focal_draws = (plain + tilted).T * self.allocation * totals.draws.sum()
        return np.where(focal_draws > 0, np.minimum(drawn, focal_draws), drawn)

    def _highest_rank(self, source: int) -> float:
        sd = self._hurdle_sd
        return float(self._entrants[source].max() * math.exp(sd * (4 + sd / 2)))

    def _most_firms(self, source: int) -> float:
        return float(self._entrants[source].sum())
