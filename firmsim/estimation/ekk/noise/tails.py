"""A sample's mean and top share, which in skewed sales are usually well below the population's.

A market of a few hundred sellers seldom holds one of the giants that make the mean. So both are
matched to their expected values in samples of the market's size. The samples are the same at every
trial. Each has a few order statistics, and the sellers between them have their expected sales.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from firmsim.arrays import Floats, Ints
from firmsim.estimation.ekk.noise.sales import SalesDistribution

_SEED = 2**62  # the samples are the same whatever the user's seed
_TABLE_STEP = 0.02  # in log odds


class _Samples(NamedTuple):
    places: Floats  # [node]: 1 for the largest seller, up to the number of sellers
    share_above: Floats  # [sample, node]: of the population of recorded sellers


class TailStatistics(NamedTuple):
    log_mean: Floats  # [market, sample], over the population's
    logit_top_share: Floats  # [cell, sample]


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleTails:
    sellers: Floats  # [market]
    means: bool  # whether the means are wanted
    top_market: Ints  # [cell]
    top: Floats  # [cell]: the share of sellers
    samples: int = 256  # they add 1/256 to a moment's variance

    @cached_property
    def _drawn(self) -> dict[int, _Samples]:
        drawn = {}
        for market in range(len(self.sellers)) if self.means else np.unique(self.top_market):
            count = max(round(self.sellers[market]), 2)
            at_top = count * self.top[self.top_market == market]
            spaced = np.round(1.5 ** np.arange(np.log(count) / np.log(1.5)))
            places = np.unique([*spaced, *np.floor(at_top), *np.ceil(at_top), count]).clip(1, count)
            places = np.unique(places)
            # Uniform order statistics are running sums of exponentials, over the sum of one more.
            gaps = np.diff(places, prepend=0, append=count + 1)
            rng = np.random.default_rng([_SEED, market])
            sums = np.cumsum(rng.gamma(gaps, size=(self.samples, len(gaps))), axis=1)
            drawn[int(market)] = _Samples(places, sums[:, :-1] / sums[:, -1:])
        return drawn

    def statistics(self, sales: SalesDistribution, cutoffs: Floats) -> TailStatistics:
        nodes = np.arange(*sales.range, _TABLE_STEP)
        table = np.array([np.exp(sales.log_sales(nodes)), sales.sales_below(nodes)])
        log_recorded_mean = sales.log_recorded_mean(cutoffs)
        log_mean = np.zeros((len(self.sellers), self.samples))
        top_share = np.zeros((len(self.top), self.samples))
        for market, (places, share_above) in self._drawn.items():
            share_above = share_above * expit(-cutoffs[market])
            where = np.clip((-logit(share_above) - nodes[0]) / _TABLE_STEP, 0, len(nodes) - 1.001)
            node = where.astype(np.int64)
            own, below = table[:, node] + (where - node) * (table[:, node + 1] - table[:, node])
            mean_between = -np.diff(below, axis=1) / np.diff(share_above, axis=1)
            own[:, 1:] += (np.diff(places) - 1) * mean_between
            totals = np.cumsum(own, axis=1)
            log_mean[market] = np.log(totals[:, -1] / places[-1]) - log_recorded_mean[market]
            for cell in np.flatnonzero(self.top_market == market):
                # A part of a seller counts in proportion.
                counted = np.interp(
                    self.top[cell] * places[-1], [0, *places], range(len(places) + 1)
                )
                weights = np.clip(counted - np.arange(len(places)), 0, 1)
                top_share[cell] = own @ weights / totals[:, -1]
        return TailStatistics(log_mean, logit(top_share))
