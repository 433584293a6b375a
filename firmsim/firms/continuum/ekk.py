"""EKK firms: hurdles and the sampling plan for the kernel, and its sums in money."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.ranked import EVEN_ALLOCATION, source_first
from firmsim.firms.continuum.selection import LinkSums, SelectedFirms
from firmsim.kernels.directions import BITS, direction_numbers
from firmsim.kernels.ekk import enter_with_shocks
from firmsim.kernels.market_points import market_net
from firmsim.kernels.rows import Rows
from firmsim.kernels.shocks import FOCAL_COORDINATES, Exporter, screening_table
from firmsim.models.ekk import EKK

TILTED_SHARE = 0.6  # of weighted draws. The rest keep the counts of sellers accurate.
# One exporter's draws. The smallest markets have the largest relative errors, but their sellers
# sell nearly everywhere, and so are slow to draw. The rest go to large markets, and are quick.
EVEN_FOCUS = 0.03
SMALL_FOCUS = 0.09
LARGE_FOCUS_POWER = 2.0
HOME_BY_SELLERS = 0.5  # of a home country's draws in a World: its moments count firms, not shares
GUIDE_SLOTS = 1024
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
        by_sellers = _shares_of_row(self._entrants)
        if not self.plan.weighted:
            return by_sellers
        if self.state is None:
            return _exporter_focus(self._entrants)
        evenly = _shares_of_row(self._entrants > 0)
        # The two parts of `allocation`, link by link.
        by_error = self.importance.sum(axis=0).T
        floor = EVEN_ALLOCATION * evenly / evenly.sum()
        focus = _shares_of_row(floor + (1 - EVEN_ALLOCATION) * by_error / by_error.sum())
        if (home := self.plan.home) is not None:
            focus[home] = (1 - HOME_BY_SELLERS) * focus[home] + HOME_BY_SELLERS * by_sellers[home]
        return focus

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
        focus = np.cumsum(np.take_along_axis(self._focus, by_size, axis=1), axis=1)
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
            tilted_share=TILTED_SHARE if self.plan.weighted else 0.0,
            scrambled=self.plan.scrambled,
            directions=directions[:FOCAL_COORDINATES],
            net=market_net(directions[FOCAL_COORDINATES:], padded_markets=screen.shape[-1]),
            log_cutoff=highest,
            by_size=np.ascontiguousarray(by_size),
            focus=np.ascontiguousarray(focus),
            guide=np.array([np.searchsorted(own, slots) for own in focus]),
            focus_per_seller=ratio(self._focus, self._entrants, 0.0),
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

    def _highest_rank(self, source: int) -> float:
        sd = self._hurdle_sd
        return float(self._entrants[source].max() * math.exp(sd * (4 + sd / 2)))

    def _most_firms(self, source: int) -> float:
        return float(self._entrants[source].sum())


def _exporter_focus(entrants: Floats) -> Floats:
    """For one exporter, whose errors are relative to each market's sales."""
    is_open = entrants > 0
    # Without a limit, a market with a seller or two would take all of the small markets' draws.
    few = np.quantile(entrants[is_open], 0.1)
    small = _shares_of_row(is_open / np.maximum(entrants, few))
    large = _shares_of_row(entrants**LARGE_FOCUS_POWER)
    evenly = _shares_of_row(is_open)
    return EVEN_FOCUS * evenly + SMALL_FOCUS * small + (1 - EVEN_FOCUS - SMALL_FOCUS) * large


def _shares_of_row(values: np.ndarray) -> Floats:
    return ratio(values, values.sum(axis=1, keepdims=True), 0.0)
