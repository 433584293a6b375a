"""A continuum of firms with any distribution of productivity, calibrated to a sector's flows."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.distributions.base import Shape
from firmsim.distributions.ranking import Ranking
from firmsim.industries.base import Barriers, Industry
from firmsim.world import World


class Continuing(NamedTuple):
    """The share of each link's sales that is made by firms that sell before and after."""

    before: Floats
    after: Floats


class CalibratedIndustry(Industry):
    """At unchanged barriers it gives the data's shares, with every price index at 1.

    It keeps no World, which keeps it.
    """

    selects: ClassVar[bool]  # whether fixed costs decide who sells

    shape: Shape
    # A firm's delivered cost, tariff included, is exp(log_cost) over its productivity. It is inf
    # on a link that never opens.
    log_cost: Floats
    firms: Floats  # [source]: potential firms, or 1 for a continuum of goods
    accuracy: float  # relative, of the quadrature
    notes: tuple[str, ...] = ()

    @classmethod
    @abstractmethod
    def calibrate(cls, world: World, sector: int, model: Any, shape: Shape) -> Self:
        """A market that spends nothing, or a source that sells nothing, never trades."""

    @abstractmethod
    def rebased(self, barriers: Barriers, mass: Floats) -> Self:
        """The same firms, with an equilibrium at these barriers and this M̂ as their baseline."""

    @abstractmethod
    def alone(self, country: int) -> Self:
        """One country's firms in their home market, with no foreign rival."""

    @abstractmethod
    def elasticities(self, barriers: Barriers) -> Floats:
        """−d ln(a link's sales over all others' in its market) / d ln(its cost), or NaN."""

    @abstractmethod
    def log_average_productivity(self, barriers: Barriers) -> Floats:
        """Of each link's sellers, before any shock to productivity. NaN if there are none."""

    @property
    @abstractmethod
    def ranking(self) -> Ranking:
        """From a drawn firm's rank to its productivity."""

    def log_cutoffs(self, barriers: Barriers) -> Floats:
        """The log productivity that just breaks even on each link, if there is a fixed cost."""
        return np.full_like(barriers.cost, np.nan)

    def continuing(self, barriers: Barriers) -> Continuing:
        """Between the baseline and these barriers, if a link's sellers enter in one order."""
        unknown = np.full_like(barriers.cost, np.nan)
        return Continuing(unknown, unknown)

    @property
    def unchanged(self) -> Barriers:
        return Barriers.unchanged(len(self.firms))

    @property
    def can_trade(self) -> Bools:
        """The links that have trade, or that a shock could open."""
        return np.isfinite(self.log_cost)

    def mean_elasticity(self, flows: Floats) -> float:
        """Weighted by flows, over the links that cross a border, or else over home sales."""
        elasticities = self.elasticities(self.unchanged)
        known = np.isfinite(elasticities) & (flows > 0)
        foreign = known & ~np.eye(len(flows), dtype=bool)
        counted = foreign if foreign.any() else known
        return float(ratio(elasticities[counted] @ flows[counted], flows[counted].sum()))


def could_open(world: World, sector: int) -> Bools:
    """The foreign links with no trade, between a source that sells and a market that buys."""
    flows = world.flows[sector]
    foreign = ~np.eye(len(flows), dtype=bool)
    is_not_traded = len(world.sectors) > 1 and not flows[foreign].any()
    both_active = np.outer(flows.any(axis=1), flows.any(axis=0))
    return np.asarray(both_active & foreign & (flows == 0) & (not is_not_traded))


@np.errstate(divide="ignore", invalid="ignore")
def arc_elasticity(cheaper: Floats, now: Floats, dearer: Floats, step: float) -> Floats:
    """Over `step` in log cost each way, or on the cheaper side alone if the other shuts it."""
    both_sides = np.log(ratio(cheaper, dearer)) / (2 * step)
    one_side = np.log(ratio(cheaper, now)) / step
    return np.where(dearer > 0, both_sides, one_side)
