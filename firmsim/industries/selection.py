"""Melitz and EKK firms under any distribution: each sells wherever it covers its costs of access.

With x the log cutoff and H(x) the sellers' size, a link's pull is its baseline appeal, times
ĉost^(1−σ), times H. So the trade elasticity is σ − 1 plus the hazard −d ln H/dx, which
differs by link.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.distributions.base import Shape
from firmsim.distributions.ranking import AmongFirms
from firmsim.industries.base import Answer, Barriers, Response, Slopes
from firmsim.industries.calibrated import (
    CalibratedIndustry,
    Continuing,
    arc_elasticity,
    could_open,
)
from firmsim.messages import listed
from firmsim.models.curves import Curve, Selected, access_share
from firmsim.models.selection import SelectionModel
from firmsim.models.seller_counts import like_neighbours, over_largest_export
from firmsim.world import World

MOST_SELLING = 0.99  # of a source's firms; if all sold, the data would not place the cutoff


@dataclass(frozen=True, eq=False, kw_only=True)
class SelectingIndustry(CalibratedIndustry):
    """A link's sellers place its cutoff, and its flow then gives its fixed and variable costs."""

    selects: ClassVar[bool] = True

    sigma: float
    shape: Shape
    curve: Curve
    firms: Floats
    log_cutoff: Floats
    log_cost: Floats
    accuracy: float = 1e-9
    notes: tuple[str, ...] = ()

    @classmethod
    def calibrate(cls, world: World, sector: int, model: SelectionModel, shape: Shape) -> Self:
        curve = model.curve(shape)
        power = model.sigma - 1
        sellers, potential = model.seller_counts(world, sector)
        firms = potential
        if shape.last_log_fraction <= 0:
            firms = with_room(sellers, potential, model.home_sellers_share)

        flows = world.flows[sector]
        trades = flows > 0
        selling = np.where(trades, ratio(sellers, firms), 0.5)
        log_cutoff = curve.log_cutoff(selling)
        if model.exporters_share is not None:
            relative = over_largest_export(world, sector)
            ruled = relative > 0
            in_largest = curve.log_cutoff(selling[ruled] / relative[ruled])
            log_cutoff[ruled] = _at_one_fixed_cost(curve, power, in_largest, relative[ruled])
        # The firm at the cutoff sells σ F, and all sellers their size over its own times that.
        size_over_cutoff = curve.at(log_cutoff).size * np.exp(-power * log_cutoff)
        fixed_costs_of_all = ratio(flows, model.sigma * size_over_cutoff, 0.0)
        # With entry shocks a lucky firm clears any cutoff, so a zero cannot be a finite cost.
        if shape.cut_that_opens is not None and model.enters_by_rank and trades.any():
            shut = could_open(world, sector)
            fixed_costs_of_all[shut] = like_neighbours(fixed_costs_of_all, trades)[shut]
            log_cutoff[shut] = shape.highest - np.log1p(-shape.cut_that_opens)

        # CES demand: the share of the firm at the cutoff is its price^(1−σ).
        spent_at_cutoff = model.sigma * ratio(fixed_costs_of_all, firms, 0.0)
        spent_at_cutoff *= 1 + world.tariffs[sector]
        share_at_cutoff = ratio(spent_at_cutoff, world.spending[sector][:, None], 0.0)
        with np.errstate(divide="ignore"):
            log_price_at_cutoff = -np.log(share_at_cutoff) / power
        return cls(
            sigma=float(model.sigma),
            shape=shape,
            curve=curve,
            firms=firms,
            log_cutoff=log_cutoff,
            log_cost=log_price_at_cutoff - np.log(model.monopoly_markup) + log_cutoff,
            notes=_room_notes(world, sector, firms > potential, model.home_sellers_share),
        )

    @property
    def markup(self) -> float:
        return self.sigma / (self.sigma - 1)

    @property
    def ranking(self) -> AmongFirms:
        return AmongFirms(self.shape, self.firms)

    def rebased(self, barriers: Barriers, mass: Floats) -> Self:
        log_cost = self.log_cost + barriers.cost - barriers.price
        return replace(
            self,
            firms=self.firms * mass,
            log_cutoff=self.log_cutoff + barriers.break_even(self.sigma),
            log_cost=np.where(mass > 0, log_cost, np.inf),
        )

    def alone(self, country: int) -> Self:
        one = slice(country, country + 1)
        return replace(
            self,
            firms=self.firms[one],
            log_cutoff=self.log_cutoff[one, one],
            log_cost=self.log_cost[one, one],
        )

    def log_cutoffs(self, barriers: Barriers) -> Floats:
        moved = self.log_cutoff + barriers.break_even(self.sigma)
        return np.where(self.can_trade, moved, np.inf)

    def fixed_costs(self, spending: Floats, tariffs: Floats) -> Floats:
        """F on each link, given the baseline's spending [market] and tariff rates."""
        log_price_at_cutoff = np.log(self.markup) + self.log_cost - self.log_cutoff
        share_at_cutoff = np.exp((1 - self.sigma) * log_price_at_cutoff)
        return np.asarray(share_at_cutoff * spending[:, None] / (1 + tariffs) / self.sigma)

    def answer(self, barriers: Barriers) -> Answer:
        return self.priced(barriers, self.curve.at(self.log_cutoffs(barriers)))

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def priced(self, barriers: Barriers, selected: Selected) -> Answer:
        """The answer of these sellers, whether they come from quadrature or from draws."""
        log_price = np.log(self.markup) + self.log_cost + barriers.cost  # at productivity 1
        # Variable cost takes 1 − 1/σ of sales. Access and profit share the rest.
        access = access_share(selected, self.log_cutoffs(barriers), self.sigma)
        return Answer(
            log_pull=np.log(self.firms * selected.size) + (1 - self.sigma) * log_price,
            access=access,
            profit=1 / self.sigma - access,
            sellers=self.firms * selected.selling,
        )

    def slopes(self, barriers: Barriers) -> Slopes:
        log_cutoffs = self.log_cutoffs(barriers)
        selected = self.curve.at(log_cutoffs)
        hazard = self.curve.hazard(log_cutoffs, selected)
        access = self.priced(barriers, selected).access
        # The last seller, or the last consumer reached, just breaks even: so spending on access
        # moves by 1/σ of the sales that come or go.
        access_slope = access * (self.sigma - 1 + hazard) - hazard / self.sigma

        def respond(change: Barriers) -> Response:
            cutoff = change.break_even(self.sigma)
            more_access = access_slope * cutoff
            return Response(
                log_pull=(1 - self.sigma) * change.cost - hazard * cutoff,
                access=more_access,
                profit=-more_access,
            )

        return respond

    def elasticities(self, barriers: Barriers) -> Floats:
        return trade_elasticities(self.curve, self.shape, self.log_cutoffs(barriers), self.sigma)

    def log_average_productivity(self, barriers: Barriers) -> Floats:
        return self.curve.log_average_productivity(self.log_cutoffs(barriers))

    def continuing(self, barriers: Barriers) -> Continuing:
        before = self.log_cutoffs(self.unchanged)
        after = self.log_cutoffs(barriers)
        higher = np.maximum(before, after)
        return Continuing._make(
            ratio(self.curve.size_of_best(own, higher), self.curve.at(own).size)
            for own in (before, after)
        )


def trade_elasticities(curve: Curve, shape: Shape, log_cutoffs: Floats, sigma: float) -> Floats:
    """σ − 1 from the firms that sell, and the rest from those that enter or reach further."""
    step = shape.window
    larger, now, smaller = (curve.at(log_cutoffs + side * step).size for side in (-1, 0, 1))
    return sigma - 1 + arc_elasticity(larger, now, smaller, step)


def with_room(sellers: Floats, potential: Floats, home_sellers_share: float) -> Floats:
    """Potential firms, raised where a link would need nearly all of them."""
    widest = sellers.max(axis=0)
    short = widest > MOST_SELLING * potential * (1 + 1e-12)
    return np.where(short, widest / min(home_sellers_share, MOST_SELLING), potential)


def _at_one_fixed_cost(curve: Curve, power: float, in_largest: Floats, relative: Floats) -> Floats:
    """The log cutoffs at which sales are `relative` to the largest market's, by bisection."""

    def sales(log_cutoff: Floats) -> Floats:
        return curve.at(log_cutoff).size * np.exp(-power * log_cutoff)

    target = relative * sales(in_largest)
    low = in_largest
    high = in_largest - np.log(relative) / power  # as if no seller dropped out
    for _ in range(50):
        middle = (low + high) / 2
        sells_more = sales(middle) > target
        low = np.where(sells_more, middle, low)
        high = np.where(sells_more, high, middle)
    return low


def _room_notes(world: World, sector: int, raised: Bools, share: float) -> tuple[str, ...]:
    if not raised.any():
        return ()
    names = listed(world.countries[i] for i in np.flatnonzero(raised))
    where = f" in {world.sectors[sector]}" if len(world.sectors) > 1 else ""
    return (
        f"The widest market of {names}{where} would need nearly all of its potential firms, or "
        f"more. They were raised so that {min(share, MOST_SELLING):.0%} sell there. A lower "
        "home_sellers_share, or a sellers table, avoids this.",
    )
