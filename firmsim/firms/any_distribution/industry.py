"""What the equations ask of any industry: who sells what on each link, at given costs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.errors import InputError

BATCHES = 32  # independent sets of draws, whose spread gives the standard errors


class Barriers(NamedTuple):
    """Log changes from the calibration, [market, source], perhaps after a scenario axis."""

    cost: Floats  # of a given firm's delivered unit, tariff included
    hurdle: Floats  # of the price^(1−σ) at which a firm just covers the fixed cost


class Draws(NamedTuple):
    size: int
    sums: Callable[[Barriers], Floats]  # `Industry.sums` as [batch, scenario, 3, market, source]
    # How much two scenarios' errors differ at least, over either's. After a tiny shock no whole
    # good may change hands, and the batches would show no error in the change.
    grain: float = 0.0


class Industry(ABC):
    """Costs calibrated so that the continuum of firms gives the data, with price indices of 1."""

    selects: ClassVar[bool]  # whether `Barriers.hurdle` matters
    accuracy: ClassVar[float]  # relative, of the quadrature
    settled: ClassVar[float]  # a last Newton step this small, in standard errors, ends the search

    log_cost: Floats  # [market, source], at productivity 1; inf on a link that never opens
    fee: Floats  # the fixed costs that a link would take if all of its source's firms sold there
    firms: Floats  # [source]: what `sums` gives shares of
    notes: tuple[str, ...] = ()

    @abstractmethod
    def sums(self, barriers: Barriers) -> Floats:
        """By quadrature: Σ price^(1−σ), the same over markups, and sellers' share of firms."""

    @abstractmethod
    def draw(self, draws: int, key: int, workers: dict[str, Any]) -> Draws:
        """The same sums over firms that are drawn once and for all."""

    @abstractmethod
    def elasticities(self, barriers: Barriers) -> Floats:
        """−d ln(a link's sales over all others' in its market) / d ln(its cost)."""

    def log_cutoffs(self, barriers: Barriers) -> Floats:
        return np.full_like(barriers.cost, np.nan)

    def unchanged(self) -> Barriers:
        return Barriers(np.zeros_like(self.log_cost), np.zeros_like(self.log_cost))


@np.errstate(divide="ignore", invalid="ignore")
def arc_elasticity(cheaper: Floats, now: Floats, dearer: Floats, step: float) -> Floats:
    """Over `step` in log cost each way, or on the cheaper side alone if the other shuts it."""
    both = np.log(ratio(cheaper, dearer)) / (2 * step)
    return np.where(dearer > 0, both, np.log(ratio(cheaper, now)) / step)


def strata_for(draws: int, per_stratum: int, fewest: int) -> int:
    """How many strata in each batch give at least `draws`."""
    if draws < BATCHES * per_stratum * fewest:
        raise InputError(
            f"{draws:,} draws are too few for this many countries. Set draws to at least "
            f"{BATCHES * per_stratum * fewest:,}."
        )
    return -(-draws // (BATCHES * per_stratum))
