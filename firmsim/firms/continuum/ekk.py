"""EKK firms: hurdles and the sampling plan for the kernel, and its sums in money."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from firmsim.arrays import Bools, Floats, Ints, ratio
from firmsim.firms.continuum.focus import Focus, exporter_focus, plain_focus, world_focus
from firmsim.firms.continuum.hurdles import HurdleLines, covering_lines
from firmsim.firms.continuum.ranked import source_first
from firmsim.firms.continuum.selection import LinkSums, SelectedFirms
from firmsim.firms.continuum.totals import Totals
from firmsim.kernels.directions import BITS, direction_numbers
from firmsim.kernels.ekk import enter_with_shocks
from firmsim.kernels.entry_hurdles import SizesOfFirms
from firmsim.kernels.market_points import market_net
from firmsim.kernels.rows import Rows
from firmsim.kernels.shocks import (
    BREAK_EVEN,
    FOCAL_COORDINATES,
    LINE_COLUMNS,
    LOG_TILT,
    SLOPE,
    TAIL,
    TILT_H,
    Exporter,
    screening_table,
)
from firmsim.kernels.sizes import no_size_table
from firmsim.models.ekk import EKK

GUIDE_SLOTS = 1024  # of the table that finds a point's focal market
CLOSED = -1e4  # the log hurdle of a link on which nobody sells


@dataclass(frozen=True, eq=False, kw_only=True)
class EKKFirms(SelectedFirms):
    """Each draw picks a focal market, and is one of the firms that sell there."""

    access_quantity: ClassVar[str] = "marketing_share"
    model: EKK

    @cached_property
    def _lines(self) -> HurdleLines:
        """Those of the scenario in which each link has most sellers."""
        log_break_even = self.log_break_even.min(axis=0).T
        if (sizes := self.sizes) is not None:
            shock_sd = self.model.sigma_eta / sizes.power
            return covering_lines(
                sizes.shape, self.log_firms, log_break_even / sizes.power, shock_sd
            )
        intercept = -log_break_even / self.model.q
        return HurdleLines(
            intercept=intercept,
            slope=np.full(intercept.shape, self.model.sigma_eta / self.model.q),  # θ̃ σ_η
            log_fraction=intercept,
        )

    @cached_property
    def is_open(self) -> Bools:
        """A lucky firm can sell where no productivity alone breaks even."""
        return np.asarray(np.isfinite(self.log_break_even) & np.isfinite(self._lines.intercept.T))

    @cached_property
    def _entrants(self) -> Floats:
        """[source, market]: the firms that might sell there in any scenario."""
        return self._lines.firms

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

    @property
    def _load_h(self) -> float:
        """Of ln(α/η) on the standard entry shock."""
        return float(self.model.rho * self.model.sigma_alpha - self.model.sigma_eta)

    @property
    def _load_a(self) -> float:
        """And on the part of α that is independent of it."""
        return self.model.sigma_alpha * math.sqrt(1 - self.model.rho**2)

    @cached_property
    def _tails(self) -> Floats:
        """[source, market]: the q of the tilted draws, whose density is (1−q) v^−q."""
        if self.sizes is None:
            return np.full(self._entrants.shape, self.model.q)
        return self.sizes.like_tail(self._lines.log_fraction)

    def _line_table(self, log_break_even: Floats) -> Floats:
        """`Exporter.lines`, given the log size that breaks even on each link."""
        if self.sizes is None:
            return np.zeros((len(log_break_even), 0, LINE_COLUMNS))
        slope = self._lines.slope
        q = self._tails
        # Luck adds σ_η h to log sales. Under the Pareto, v^−q already holds all of that.
        tilt_h = self._load_h + np.maximum(self.model.sigma_eta - q * slope, 0)
        table = np.empty((*slope.shape, LINE_COLUMNS))
        table[..., SLOPE] = slope
        table[..., TAIL] = q
        table[..., TILT_H] = tilt_h
        table[..., LOG_TILT] = np.log1p(-q) - tilt_h * slope - (tilt_h**2 + self._load_a**2) / 2
        table[..., BREAK_EVEN] = log_break_even
        return table

    @cached_property
    def _sizes_of_firms(self) -> SizesOfFirms:
        table = no_size_table() if self.sizes is None else self.sizes.table
        return SizesOfFirms(table, self.log_firms, float(self.model.sigma_eta))

    @cached_property
    def _exporters(self) -> Exporter:
        model = self.model
        q = model.q if self.sizes is None else 1.0
        # Under the Pareto the log cutoff, and otherwise minus the log size that breaks even.
        ease = source_first(np.maximum(-self.log_break_even / q, CLOSED))
        easiest = ease.max(axis=1)
        highest = np.ascontiguousarray(np.maximum(self._lines.intercept, CLOSED))
        # The screen changes no result, so a large world can have a coarser one.
        levels = min(max(2**24 // highest.size, 16), 256)
        screens = [
            screening_table(intercept, slope, levels)
            for intercept, slope in zip(highest, self._lines.slope, strict=True)
        ]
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
            q=q,
            lambda_=float(model.lambda_),
            hurdle_sd=model.sigma_eta / q,
            load_h=self._load_h,
            load_a=self._load_a,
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
            handicap=easiest[:, None, :] - ease,
            unit_sales=source_first(self._unit_sales),
            screen=screen,
            levels=np.array([steps for _, steps in screens]),
            lines=self._line_table(-easiest),
        )

    def _enter(self, spans: Ints, listed: range, room: Rows) -> tuple[LinkSums, Rows]:
        sums, firms = enter_with_shocks(
            self._exporters, self._sizes_of_firms, spans, (listed.start, listed.stop), room
        )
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
        a link are at most the focal draws that it can expect. They are spread over the sellers of
        its widest scenario, of which the other may have few.
        """
        drawn = totals.effective_draws(name)
        if not self.plan.weighted:
            return drawn
        plain, tilted = self._focus
        entering = np.minimum(ratio(self.sellers, self.mass[:, None] * self._entrants.T, 1.0), 1)
        in_focus = plain.T * entering + tilted.T * entering ** (1 - self._tails.T)
        focal_draws = in_focus * self.allocation * totals.draws.sum()
        return np.where(focal_draws > 0, np.minimum(drawn, focal_draws), drawn)

    def _highest_rank(self, source: int) -> float:
        sd = self._lines.slope[source]
        highest = (self._entrants[source] * np.exp(sd * (4 + sd / 2))).max()
        if self.sizes is None:
            return float(highest)
        last_firm = np.exp(self.log_firms[source] + self.sizes.shape.last_log_fraction)
        return float(min(highest, last_firm))

    def _most_firms(self, source: int) -> float:
        return float(self._entrants[source].sum())
