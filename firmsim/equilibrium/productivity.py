"""Sellers' average productivity on each link, its means over an industry, and real output.

docs/methods/counterfactuals.md, "Productivity and real exports", defines the measures.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.equilibrium.baseline import barriers_in, closed_form_sellers
from firmsim.equilibrium.state import State
from firmsim.industries.base import Barriers
from firmsim.industries.calibrated import CalibratedIndustry
from firmsim.industries.sectors import industries_of
from firmsim.messages import listed
from firmsim.models.base import Model
from firmsim.models.selection import with_fixed_costs
from firmsim.world import World

# Selection cancels if what is left of it is under this share of the part at home.
CANCELLED = 0.01
_UNMOVED = 1e-8  # in log productivity


class Making(NamedTuple):
    """How each link's goods are made. Only ratios among one industry's links mean anything."""

    inputs: Floats  # the bundles that pay variable costs, the goods that melt included
    average: Floats  # φ̃, before any shock to productivity: output for each bundle, or NaN


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkProductivity:
    """Links are [sector, market, source]. Each method gives changes by [sector, source].

    `among` picks the links, as [market, source].
    """

    before: Making
    after: Making
    cutoff: Floats  # its change on each link; NaN where there is none
    flows: tuple[Floats, Floats]  # before and after
    shock: Floats  # ẑ, [sector, source]
    has_firms: Bools  # [sector, 1]

    @property
    def selection(self) -> Floats:
        """The change in φ̃ on each link that trades both before and after."""
        change = ratio(self.after.average, self.before.average)
        return np.where(self.has_firms[:, None], change, np.nan)

    @property
    def change(self) -> Floats:
        return self.shock[:, None] * self.selection

    def output(self, among: Bools | bool = True) -> Floats:
        """Units at the factory gate, with nothing for variety (Zhai 2008, footnote 16)."""
        before, after = (
            np.where(among & (made.inputs > 0), made.inputs * made.average, 0.0).sum(axis=1)
            for made in (self.before, self.after)
        )
        return self.shock * ratio(after, before)

    def mean(self, among: Bools | bool = True) -> Floats:
        """Output over variable inputs. It rises too as sales move to links with better sellers."""
        before, after = ((among * made.inputs).sum(axis=1) for made in (self.before, self.after))
        return np.where(self.has_firms, ratio(self.output(among), ratio(after, before)), np.nan)

    def mean_within(self, among: Bools | bool = True) -> Floats:
        """The links' own changes, weighted by their shares of sales (Akgul 2015, eq. AOHET)."""
        log_change = self.weighted_selection(among)
        is_known = ~np.isnan(log_change).all(axis=1)
        return np.where(is_known, self.shock * np.exp(np.nansum(log_change, axis=1)), np.nan)

    def weighted_selection(self, among: Bools | bool = True) -> Floats:
        """Each link's term in the log of `mean_within`, or NaN if it has none.

        Sato and Vartia's weights make the sum, under the Pareto, the integral of her small changes.
        """
        selection = self.selection
        counted = among & ~np.isnan(selection)
        before, after = (_shares(np.where(counted, flows, 0.0)) for flows in self.flows)
        growth = np.log(ratio(after, before, 1.0))
        log_mean = before * ratio(np.expm1(growth), growth, 1.0)
        return np.where(counted, _shares(log_mean) * np.log(selection), np.nan)


def _shares(links: Floats) -> Floats:
    """Of each source's total."""
    return ratio(links, links.sum(axis=1, keepdims=True), 0.0)


@np.errstate(divide="ignore", invalid="ignore")  # a link with no sellers has no average or cutoff
def link_productivity(world: World, models: Sequence[Model], state: State) -> LinkProductivity:
    before = Making(inputs=world.flows.copy(), average=np.ones_like(world.flows))
    after = Making(state.flows / state.input_cost[:, None], average=np.ones_like(world.flows))
    cutoff = np.full_like(world.flows, np.nan)
    has_firms = np.ones((len(models), 1), dtype=bool)
    industries = industries_of(world, models)
    for k, model in enumerate(models):
        if industry := industries.get(k):
            barriers = barriers_in(world, state, k)
            for made, faced in ((before, industry.unchanged), (after, barriers)):
                made.inputs[k] *= _variable_share(industry, faced)
                made.average[k] = np.exp(industry.log_average_productivity(faced))
            cutoffs = (industry.log_cutoffs(barriers), industry.log_cutoffs(industry.unchanged))
            cutoff[k] = np.exp(np.subtract(*cutoffs))
            continue
        sellers = closed_form_sellers(world, k, model, state)
        has_firms[k] = not np.isnan(sellers).all()
        if has_firms[k]:
            # The best N of a source's M firms sell, so φ̃ is in proportion to (M/N)^(1/θ).
            power = 1 / model.trade_elasticity
            selection = ratio(state.mass[k], sellers) ** power
            before.average[k] = model.varieties(world, k) ** -power
            after.average[k] = before.average[k] * selection
            if model.fixed_cost_elasticity > 0 or model.variety_elasticity > 0:
                cutoff[k] = selection
    before.average[world.flows == 0] = np.nan
    after.average[state.flows == 0] = np.nan
    return LinkProductivity(
        before=before,
        after=after,
        cutoff=np.where((world.flows > 0) & (state.flows > 0), cutoff, np.nan),
        flows=(world.flows, state.flows),
        shock=state.productivity,
        has_firms=has_firms,
    )


def _variable_share(industry: CalibratedIndustry, barriers: Barriers) -> Floats:
    """Of each link's sales. It moves only with Bertrand markups."""
    answer = industry.answer(barriers)
    return 1 - answer.access - answer.profit


def cancelling_note(world: World, models: Sequence[Model], state: State) -> list[str]:
    """A note if a country's `productivity` channel hides selection at home."""
    selecting = list(with_fixed_costs(models))
    if not selecting:
        return []
    weighted = np.nan_to_num(link_productivity(world, models, state).weighted_selection())
    in_money = (weighted * world.sales[:, None])[selecting].sum(axis=0)  # [market, source]
    at_home = np.abs(in_money.diagonal())
    has_moved = at_home > _UNMOVED * world.sales[selecting].sum(axis=0)
    cancels = has_moved & (np.abs(in_money.sum(axis=0)) < CANCELLED * at_home)
    if not cancels.any():
        return []
    names = [world.countries[i] for i in np.flatnonzero(cancels)]
    where = "every country" if cancels.all() else listed(names, 3)
    return [
        f"In {where}, selection at home and in exports cancel in the productivity channel of "
        "welfare, though home firms' productivity changes. The table welfare_parts has each part."
    ]
