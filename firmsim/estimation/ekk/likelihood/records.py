"""The firms as the likelihood reads them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.kernels.likelihood_firms import RecordedSales

# In log sales. Merging firms this close loses a variance of 1e-5, against one of 1 or more.
_ALIKE = 0.01


@dataclass(frozen=True, eq=False)
class Records:
    """Each market's log sales are measured from their mean, so no unit of money matters."""

    firms: RecordedSales
    log_threshold: Floats  # [market]; −∞ where every sale is recorded
    required: int | None = None  # the market without a record in which a firm is not in the data

    @classmethod
    def of(cls, sample: FirmSample, *, home_required: bool = False) -> "Records":
        log_sales = np.log(sample.sales)
        centre = np.bincount(sample.market, log_sales) / sample.at.sellers
        firms = RecordedSales(
            start=_starts(np.bincount(sample.firm)),
            weight=np.ones(sample.size),
            market=sample.market.astype(np.int64),
            log_sales=log_sales - centre[sample.market],
        )
        with np.errstate(divide="ignore"):
            log_threshold = np.log(sample.thresholds) - centre
        return cls(firms, log_threshold, sample.at.home if home_required else None)

    @property
    def markets(self) -> int:
        return len(self.log_threshold)

    @property
    def size(self) -> int:
        return len(self.firms.weight)

    @property
    def admitting(self) -> Ints:
        """The markets in which a record puts a firm in the data."""
        return np.arange(self.markets) if self.required is None else np.array([self.required])

    @cached_property
    def markets_served(self) -> Ints:
        """[firm]."""
        return np.diff(self.firms.start)

    @cached_property
    def firm(self) -> Ints:
        """[row]."""
        return np.repeat(np.arange(self.size), self.markets_served)

    @cached_property
    def sellers(self) -> Floats:
        weights = self.firms.weight[self.firm]
        return np.bincount(self.firms.market, weights, self.markets).astype(float)

    @cached_property
    def extremes(self) -> Floats:
        """[2, market]: the lowest and the highest log sales."""
        lowest = np.full(self.markets, np.inf)
        highest = np.full(self.markets, -np.inf)
        np.minimum.at(lowest, self.firms.market, self.firms.log_sales)
        np.maximum.at(highest, self.firms.market, self.firms.log_sales)
        return np.array([lowest, highest])

    def merged(self) -> "Records":
        """Most firms sell in one market. Those with nearly the same sales become one, weighted."""
        firms = self.firms
        alone = self.markets_served == 1
        rows = alone[self.firm]
        band = np.floor(firms.log_sales[rows] / _ALIKE).astype(np.int64)
        keys, group = np.unique(band * self.markets + firms.market[rows], return_inverse=True)
        weight = np.bincount(group, firms.weight[alone])
        log_sales = np.bincount(group, firms.weight[alone] * firms.log_sales[rows]) / weight
        # Firms in as many markets have like ranks, and read the same part of the table.
        by_markets = np.argsort(self.markets_served, kind="stable")
        others = by_markets[alone.sum() :]
        their_rows = np.argsort(self.markets_served[self.firm], kind="stable")[alone.sum() :]
        merged = RecordedSales(
            start=_starts(np.append(np.ones(len(keys), np.int64), self.markets_served[others])),
            weight=np.append(weight, firms.weight[others]),
            market=np.append(keys % self.markets, firms.market[their_rows]),
            log_sales=np.append(log_sales, firms.log_sales[their_rows]),
        )
        return Records(merged, self.log_threshold, self.required)

    def part(self, markets: Ints, share: float) -> "Records":
        """A share of the firms in some markets. It follows the same model, with fewer firms."""
        place = np.full(self.markets, -1)
        place[markets] = np.arange(len(markets))
        drawn = np.random.default_rng(0).random(self.size) < share
        rows = drawn[self.firm] & (place[self.firms.market] >= 0)
        kept, markets_served = np.unique(self.firm[rows], return_counts=True)
        firms = RecordedSales(
            start=_starts(markets_served),
            weight=self.firms.weight[kept],
            market=place[self.firms.market[rows]],
            log_sales=self.firms.log_sales[rows],
        )
        required = int(place[self.required]) if self.required in markets.tolist() else None
        return Records(firms, self.log_threshold[markets], required)


def _starts(markets_served: Ints) -> Ints:
    return np.append(0, np.cumsum(markets_served)).astype(np.int64)
