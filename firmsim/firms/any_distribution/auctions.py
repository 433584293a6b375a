"""Drawn goods under any distribution. They are not kept, but drawn again for each set of costs."""

import math
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from firmsim.arrays import Floats, divide_up
from firmsim.distributions.ranking import AmongIdeas
from firmsim.firms.any_distribution.industry import BATCHES, Barriers, FixedDraws, strata_for
from firmsim.kernels.any_goods import LOG_RANKS, Auction, Winners, auction_goods, bid_offsets
from firmsim.kernels.rows import Rows
from firmsim.runtime.display import progress
from firmsim.runtime.parallel import ordered_map

BIDS_IN_TASK = 2**27


class AuctionedGoods(FixedDraws):
    """A batch is drawn in `rounds` tasks, which keeps each of them short."""

    def __init__(
        self,
        draws: int,
        *,
        key: int,
        ranking: AmongIdeas,
        log_cost: Floats,
        sigma: float,
        log_cap: float,
        workers: dict[str, Any],
    ) -> None:
        sources = len(log_cost)
        self.log_cost = log_cost
        self.workers = workers
        self.rounds = max(min(draws * sources**2 // (BIDS_IN_TASK * BATCHES), draws // 2**16), 1)
        in_batch = strata_for(draws, per_stratum=2 * sources, fewest=8)
        self.strata = divide_up(in_batch, self.rounds)
        log_efficiency = ranking.log_productivity(np.exp(np.linspace(*LOG_RANKS, 2**15 + 1)))
        self.auction = partial(Auction, key, sigma, log_cap, log_efficiency)
        tilted_goods = self.strata * self.rounds * BATCHES  # for each source
        self.size = 2 * sources * tilted_goods
        self.grain = 4 / math.sqrt(tilted_goods)

    def sums(self, barriers: Barriers) -> Floats:
        offsets = bid_offsets(self.log_cost + barriers.cost)
        tasks = range(self.rounds * BATCHES)
        sums = np.zeros((BATCHES, *offsets.shape, 3))
        sell = partial(_sell_goods, self.auction(offsets), self.strata)
        sold = ordered_map(sell, tasks, **self.workers)
        with progress("Selling goods", len(tasks)) as advance, closing(sold):
            for task, task_sums in enumerate(sold):
                sums[task % BATCHES] += task_sums / self.rounds
                advance()
        return np.moveaxis(sums, -1, 2)

    def rows(self, barriers: Barriers, demand: Floats, batch: int) -> Rows:
        auction = self.auction(bid_offsets(self.log_cost + barriers.cost))
        scenarios, sources = auction.offsets.shape[:2]
        goods = 2 * sources * self.strata
        plants = []
        for task in range(batch, self.rounds * BATCHES, BATCHES):
            winners = Winners.room_for(goods, sources, scenarios)
            auction_goods(auction, task, self.strata, winners)
            for source in range(sources):
                wins = winners.source == source
                plants.append(
                    Rows.from_markets(
                        draw=task * goods + np.arange(goods),
                        source=np.full(goods, source),
                        weight=winners.weight / (self.rounds * BATCHES),
                        rank=winners.rank[source],
                        sales=np.where(wins, winners.demand * demand[..., source, None], 0.0),
                        markup=winners.markup,
                    )
                )
        return Rows.joined(plants)


def _sell_goods(auction: Auction, strata: int, task: int) -> Floats:
    return auction_goods(auction, task, strata, Winners.room_for(0, 0, 0))
