"""Drawn goods under any distribution. They are not kept, but drawn again for each set of costs."""

import math
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any, ClassVar

import numpy as np

from firmsim.arrays import Floats, divide_up
from firmsim.distributions.base import Distribution
from firmsim.distributions.frechet import Frechet
from firmsim.distributions.tabulated import TabulatedIdeas
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.goods.any_distribution import idea_draws
from firmsim.firms.continuum.population import NO_SOURCES, DrawPlan
from firmsim.firms.fixed.base import BATCHES, FixedDraws, require_enough
from firmsim.industries.base import Answer, Barriers
from firmsim.industries.calibrated import CalibratedIndustry
from firmsim.industries.competition import CompetitiveIndustry
from firmsim.kernels.any_goods import AT_COST, DEMAND, WON, Auction, auction_goods
from firmsim.kernels.frechet import GOODS
from firmsim.kernels.sobol import POSITION_BITS
from firmsim.runtime.display import progress
from firmsim.runtime.parallel import ordered_map

BIDS_IN_TASK = 2**27
FEWEST_IN_TASK = 2**11  # goods


class AuctionedGoods(FixedDraws):
    """A batch is one scramble of a Sobol sequence. It is drawn in rounds, to keep tasks short."""

    usual: ClassVar[Distribution] = Frechet()
    settled: ClassVar[float] = 0.25

    def __init__(
        self, industry: CalibratedIndustry, draws: int, key: int, workers: dict[str, Any]
    ) -> None:
        assert isinstance(industry, CompetitiveIndustry)
        sources = len(industry.firms)
        self.industry = industry
        self.workers = workers
        require_enough(draws, in_batch=16 * sources)
        self.ideas = idea_draws(
            industry,
            TabulatedIdeas.of(industry.ranking),
            DrawPlan(key, weighted=True, home=None, scrambled=True),
            np.exp(industry.answer(industry.unchanged).log_pull)[None],
        )
        tilt = self.ideas.tilt
        self.in_batch = _even_length(divide_up(draws, BATCHES), tilt.slots)
        self.in_round = max(BIDS_IN_TASK // sources**2 // GOODS * GOODS, FEWEST_IN_TASK)
        self.size = BATCHES * self.in_batch
        # Of n even points, as few as √n lie near enough to a change of winner to make the error.
        goods_behind_error = BATCHES * math.sqrt(self.in_batch / tilt.slots)
        self.grain = 4 / math.sqrt(goods_behind_error)

    def _rounds(self, batch: int) -> list[Batch]:
        origin = batch << POSITION_BITS
        end = origin + self.in_batch
        starts = range(origin, end, self.in_round)
        return [Batch(start, min(start + self.in_round, end)) for start in starts]

    def sums(self, scenarios: Sequence[Barriers]) -> Floats:
        log_cost = np.array([self.industry.costs(barriers) for barriers in scenarios])
        auction = Auction.at(
            log_cost,
            revenue=1.0,
            ideas=self.ideas,
            sigma=self.industry.sigma,
            highest_markup=self.industry.highest_markup,
            markup_edges=np.empty(0),
        )
        tasks = [task for batch in range(BATCHES) for task in self._rounds(batch)]
        sums = np.zeros((BATCHES, *log_cost.shape, 3))
        sell = partial(_sell_goods, auction)
        sold = ordered_map(sell, tasks, **self.workers)
        with progress("Selling goods", len(tasks)) as advance, closing(sold):
            for task, task_sums in zip(tasks, sold, strict=True):
                sums[task.scramble] += task_sums / self.in_batch
                advance()
        return np.moveaxis(sums, -1, 2)

    def answer(self, barriers: Barriers, sums: Floats) -> Answer:
        return self.industry.priced(sums)


def _even_length(goods: int, slots: int) -> int:
    """Rounded up to four binary digits, and to whole blocks and slots.

    Sobol points are most even in powers of two, and this length is the sum of at most four.
    """
    unit = max(1 << max(goods.bit_length() - 4, 0), slots, GOODS)
    return unit * divide_up(goods, unit)


def _sell_goods(auction: Auction, task: Batch) -> Floats:
    sums, _ = auction_goods(auction, task.start, task.stop, NO_SOURCES)
    return sums[..., [DEMAND, AT_COST, WON]]
