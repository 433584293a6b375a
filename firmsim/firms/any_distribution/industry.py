"""What the equations ask of any industry: who sells what on each link, at given costs."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.distributions.base import Shape
from firmsim.distributions.ranking import Ranking
from firmsim.errors import InputError
from firmsim.firms.roster import Roster
from firmsim.kernels.rows import Rows
from firmsim.world import World

BATCHES = 32  # independent sets of draws, whose spread gives the standard errors


class Barriers(NamedTuple):
    """Log changes from the calibration, [market, source], perhaps after a scenario axis."""

    cost: Floats  # of a given firm's delivered unit, tariff included
    break_even: Floats  # of the price^(1−σ) at which a firm just covers the fixed cost


class FixedDraws(ABC):
    """Firms that are drawn once and for all, and that answer any barriers."""

    size: int
    # How much two scenarios' errors differ at least, over either's. After a tiny shock no whole
    # good may change hands, and the batches would show no error in the change.
    grain: float = 0.0

    @abstractmethod
    def sums(self, barriers: Barriers) -> Floats:
        """`Industry.sums` as [batch, scenario, 3, market, source]."""

    @abstractmethod
    def rows(self, barriers: Barriers, demand: Floats, batch: int) -> Rows:
        """A batch's firms, weighted for the whole run. Each sells `demand` · price^(1−σ)."""


class Industry(ABC):
    """Costs calibrated so that the continuum of firms gives the data, with price indices of 1."""

    selects: ClassVar[bool]  # whether `Barriers.break_even` matters
    accuracy: ClassVar[float]  # relative, of the quadrature
    settled: ClassVar[float]  # a last Newton step this small, in standard errors, ends the search

    log_cost: Floats  # [market, source], at productivity 1; inf on a link that never opens
    fixed_costs_of_all: Floats  # what a link would take if all of its source's firms sold there
    firms: Floats  # [source]: what `sums` gives shares of
    ranking: Ranking
    notes: tuple[str, ...] = ()

    def __init__(self, world: World, model: Any, shape: Shape) -> None:
        self.world = world
        self.shape = shape

    @staticmethod
    @abstractmethod
    def usual_shape(theta: float) -> Shape:
        """The distribution that the model's closed forms assume."""

    @abstractmethod
    def sums(self, barriers: Barriers) -> Floats:
        """By quadrature: Σ price^(1−σ), the same over markups, and sellers' share of firms."""

    @abstractmethod
    def draw(self, draws: int, key: int, workers: dict[str, Any]) -> FixedDraws:
        """At least `draws` firms or goods."""

    @abstractmethod
    def elasticities(self, barriers: Barriers) -> Floats:
        """−d ln(a link's sales over all others' in its market) / d ln(its cost)."""

    def log_cutoffs(self, barriers: Barriers) -> Floats:
        """The log productivity of each link's last seller, if firms are selected by one."""
        return np.full_like(barriers.cost, np.nan)

    def unchanged(self) -> Barriers:
        return Barriers(np.zeros_like(self.log_cost), np.zeros_like(self.log_cost))

    def roster(self, barriers: Barriers, log_productivity: Floats) -> Roster:
        """How to read the draws' `Rows`, given the productivity shock [scenario, source]."""
        return Roster(
            sector=self.world.sectors[0],
            markets=self.world.countries,
            sources=self.world.countries,
            ranking=self.ranking,
            log_cost=self.log_cost + barriers.cost,
            log_productivity=log_productivity,
        )


def mean_elasticity(elasticities: Floats, flows: Floats) -> float:
    """Over the links that cross a border, weighted by their flows."""
    counted = ~np.eye(len(flows), dtype=bool) & np.isfinite(elasticities)
    return float(ratio(elasticities[counted] @ flows[counted], flows[counted].sum()))


@np.errstate(divide="ignore", invalid="ignore")
def arc_elasticity(cheaper: Floats, now: Floats, dearer: Floats, step: float) -> Floats:
    """Over `step` in log cost each way, or on the cheaper side alone if the other shuts it."""
    both_sides = np.log(ratio(cheaper, dearer)) / (2 * step)
    one_side = np.log(ratio(cheaper, now)) / step
    return np.where(dearer > 0, both_sides, one_side)


def require_enough(draws: int, *, in_batch: int) -> None:
    """Refuse a run whose batches would have fewer draws than `in_batch`."""
    if draws < BATCHES * in_batch:
        raise InputError(
            f"{draws:,} draws are too few for this many countries. Set draws to at least "
            f"{BATCHES * in_batch:,}."
        )
