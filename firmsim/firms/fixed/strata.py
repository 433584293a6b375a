"""Melitz firms on an even grid of productivity, with a random shift for each batch."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from firmsim.arrays import Floats, Ints, divide_up
from firmsim.distributions.base import Distribution
from firmsim.distributions.pareto import EndlessPareto
from firmsim.firms.fixed.base import BATCHES, FixedDraws, require_enough
from firmsim.industries.base import Answer, Barriers
from firmsim.industries.calibrated import CalibratedIndustry
from firmsim.industries.selection import SelectingIndustry
from firmsim.models.curves import Selected
from firmsim.runtime.parallel import ordered_map

MARGIN = 0.5  # the share of a stratum over which a firm enters; more would bias the sums


class StratifiedFirms(FixedDraws):
    """Each batch has one firm of each source in each stratum of productivity, worst first."""

    usual: ClassVar[Distribution] = EndlessPareto()
    settled: ClassVar[float] = 1e-4
    in_memory: ClassVar[bool] = True

    def __init__(
        self, industry: CalibratedIndustry, draws: int, key: int, workers: dict[str, Any]
    ) -> None:
        assert isinstance(industry, SelectingIndustry)
        sources = len(industry.firms)
        require_enough(draws, in_batch=64 * sources)
        self.industry = industry
        self.strata = divide_up(draws, BATCHES * sources)
        self.size = self.strata * sources * BATCHES
        # Where in its stratum every firm of a batch and source lies.
        self.shifts = np.random.Generator(np.random.Philox(key % 2**64)).random((BATCHES, sources))
        # The fraction and the total size of the firms from each one up.
        self.from_each_up = np.zeros((2, BATCHES, sources, self.strata + 1))
        list(ordered_map(self._draw_batch, range(BATCHES), threads=workers["threads"]))

    def _draw_batch(self, batch: int) -> None:
        shape = self.industry.shape
        for source, shift in enumerate(self.shifts[batch]):
            points = (np.arange(self.strata) + shift) / self.strata
            log_fraction, log_weight = shape.spread_out(points)
            log_size = (self.industry.sigma - 1) * shape.log_productivity(log_fraction)
            terms = np.exp([log_weight, log_weight + log_size]) / self.strata
            self.from_each_up[:, batch, source, :-1] = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1]

    def _marginal_firms(self, scenarios: Sequence[Barriers]) -> tuple[Ints, Floats]:
        """[batch, scenario, market, source]: the firm nearest to the cutoff, and how much of it
        enters. It enters in part, so that markets can clear exactly."""
        log_cutoffs = np.array([self.industry.log_cutoffs(barriers) for barriers in scenarios])
        cutoff = self.strata * self.industry.shape.point_of(log_cutoffs)
        place = cutoff - self.shifts[:, None, None, :]
        nearest = np.clip(np.rint(place), 0, self.strata - 1).astype(int)
        part = np.clip(0.5 + (nearest - place) / np.clip(2 * cutoff, 1e-12, MARGIN), 0, 1)
        return nearest, np.where(cutoff < self.strata, part, 0.0)

    def sums(self, scenarios: Sequence[Barriers]) -> Floats:
        nearest, part = self._marginal_firms(scenarios)
        batch = np.arange(BATCHES)[:, None, None, None]
        source = np.arange(nearest.shape[-1])
        with_it = self.from_each_up[:, batch, source, nearest]
        without_it = self.from_each_up[:, batch, source, nearest + 1]
        return np.moveaxis(without_it + part * (with_it - without_it), 0, 2)

    def answer(self, barriers: Barriers, sums: Floats) -> Answer:
        selling, size = sums
        return self.industry.priced(barriers, Selected(selling=selling, size=size, access=selling))
