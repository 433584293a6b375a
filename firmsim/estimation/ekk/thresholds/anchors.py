"""Where each market's threshold lies in the model's distribution of sales.

The moments hold no amount of money. What places a threshold is how far one of the market's
percentiles lies above it: the further, the fewer sellers it hides.
"""

from dataclasses import dataclass, replace

import numpy as np

from firmsim.arrays import Bools, Floats, Ints
from firmsim.errors import InputError
from firmsim.estimation.ekk.cells import SALES, MomentCells
from firmsim.estimation.ekk.noise.sales import SalesDistribution, above
from firmsim.estimation.ekk.sample import FirmSample

_BEST_PERCENTILE = 75
MOST_HIDDEN = 4.0  # in log odds: 98% of a market's sellers
_STEP = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Anchors:
    is_cut: Bools  # [market]
    cell: Ints  # [anchor]: its place among the cells
    market: Ints
    fraction: Floats
    height: Floats  # the log of the percentile over the threshold

    @classmethod
    def of(cls, cells: MomentCells, values: Floats, thresholds: Floats) -> "Anchors":
        """`thresholds` are in the units of each market's percentiles."""
        chosen = []
        for market in np.flatnonzero(thresholds):
            own = np.flatnonzero((cells.kind == SALES) & (cells.market == market))
            if (values[own] < thresholds[market]).any():
                raise InputError(
                    f"A percentile of sales in {cells.at.markets[market]} is below its threshold. "
                    "Check that threshold is in the unit of mean_sales."
                )
            if own.size:
                chosen.append(own[np.abs(cells.group[own] - _BEST_PERCENTILE).argmin()])
        if not chosen:
            raise InputError(
                "A threshold is placed by its market's percentiles of sales, and none is matched. "
                "Add sales_percentile to the moments."
            )
        cell = np.array(chosen)
        market = cells.market[cell]
        return cls(
            is_cut=thresholds > 0,
            cell=cell,
            market=market,
            fraction=cells.group[cell] / 100,
            height=np.log(values[cell] / thresholds[market]),
        )

    def in_sample(self, firms: FirmSample, weight: Floats, window: int) -> "Anchors":
        histogram = SALES * len(self.is_cut) + self.market
        width = np.full(len(self.market), float(window))
        logs = firms.distributions.around(weight, histogram, self.fraction, width)
        return replace(self, height=logs - np.log(firms.thresholds[self.market]))

    def cutoffs(self, sales: SalesDistribution) -> Floats:
        """[market]: the log odds that a seller is hidden; −∞ with no threshold."""
        cutoffs = np.full(len(self.is_cut), -np.inf)
        nodes = np.arange(MOST_HIDDEN, sales.range[0], -_STEP)
        for fraction in np.unique(self.fraction):
            heights = sales.log_sales(above(nodes, fraction)) - sales.log_sales(nodes)
            these = self.fraction == fraction
            rising = np.maximum.accumulate(heights)
            cutoffs[self.market[these]] = np.interp(self.height[these], rising, nodes)
        # A market too small for a percentile bears on little, and is cut as the typical one is.
        cutoffs[self.is_cut & np.isinf(cutoffs)] = np.median(cutoffs[self.market])
        return cutoffs
