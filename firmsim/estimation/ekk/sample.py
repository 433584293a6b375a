"""EKK's moments in a list of firms, sorted once so that a resample is a cumulative sum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmsim.arrays import Bools, Floats, Ints, ratio
from firmsim.estimation.ekk.cells import HOME_SALES, SALES, STRING, Cells
from firmsim.moments.home import HomeMarkets

_APART = 4096.0  # more than the range of a log, so one key sorts by histogram and then by value


@dataclass(frozen=True, eq=False)
class Distributions:
    """Log sales, log home sales and their difference, for each market's sellers, in order."""

    firm: Ints
    logs: Floats
    edges: Ints  # [histogram + 1], where each one starts

    def sizes(self, weight: Floats) -> Floats:
        return np.diff(np.append(0, np.cumsum(weight[self.firm]))[self.edges])

    def around(self, weight: Floats, histogram: Ints, share: Floats, width: Floats) -> Floats:
        """The mean log of the `width` firms round each percentile. NaN if there are no firms."""
        mass = weight[self.firm]
        rank, total = (np.append(0, np.cumsum(each)) for each in (mass, mass * self.logs))
        first, last = rank[self.edges[histogram]], rank[self.edges[histogram + 1]]
        centre = first + share * (last - first)
        low, high = np.maximum(centre - width / 2, first), np.minimum(centre + width / 2, last)
        return ratio(np.interp(high, rank, total) - np.interp(low, rank, total), high - low)


@dataclass(frozen=True, eq=False)
class FirmSample:
    """One row for each firm and market where it sells. Firms are numbered from 0."""

    at: HomeMarkets
    firm: Ints
    market: Ints
    sales: Floats

    @cached_property
    def size(self) -> int:
        return int(self.firm.max(initial=-1)) + 1

    @cached_property
    def abroad(self) -> Floats:
        """[firm]: its number of foreign markets."""
        return self._by_firm(self.market != self.at.home)

    @cached_property
    def home_sales(self) -> Floats:
        return self._by_firm(self.sales * (self.market == self.at.home))

    @cached_property
    def string(self) -> Ints:
        return self._by_firm(self.at.scales.string_bit[self.market]).astype(np.int64)

    @cached_property
    def in_strings(self) -> Bools:
        """Strings count exporters, and only those that sell at home if home sales are seen."""
        return (self.abroad > 0) & ((self.home_sales > 0) | (self.at.home < 0))

    @cached_property
    def distributions(self) -> Distributions:
        markets, logs = len(self.at.markets), np.log(self.sales)
        both = np.flatnonzero((self.home_sales[self.firm] > 0) & (self.market != self.at.home))
        firm, market = self.firm[both], self.market[both]
        at_home = np.log(self.home_sales[firm])
        histogram = np.concatenate([self.market, market + markets, market + 2 * markets])
        logs = np.concatenate([logs, at_home, logs[both] - at_home])
        order = np.argsort(histogram * _APART + logs, kind="stable")
        edges = np.searchsorted(histogram[order], np.arange(STRING * markets + 1))
        return Distributions(np.concatenate([self.firm, firm, firm])[order], logs[order], edges)

    def sellers(self, weight: Floats) -> Floats:
        return self._by_market(weight[self.firm])

    def strings(self, weight: Floats) -> Floats:
        counted = weight * self.in_strings
        return np.bincount(self.string, counted, len(self.at.string_labels)).astype(float)

    def mean_markets(self, weight: Floats) -> Floats:
        return ratio(self._by_market((weight * self.abroad)[self.firm]), self.sellers(weight))

    def values(self, cells: Cells, weight: Floats) -> Floats:
        """Each cell, with each firm counted `weight` times."""
        width = np.full(len(cells.share), float(cells.window))
        logs = self.distributions.around(weight, cells.histogram, cells.share, width)
        means = ratio(self._by_market(weight[self.firm] * self.sales), self.sellers(weight))
        kind, mean = cells.kind[cells.is_percentile], means[cells.market[cells.is_percentile]]
        at_home = means[self.at.home]
        unit = np.select([kind == SALES, kind == HOME_SALES], [mean, at_home], mean / at_home)
        return cells.assemble(np.exp(logs) / unit, self.strings(weight), self.mean_markets(weight))

    def _by_firm(self, values: Floats | Bools | Ints) -> Floats:
        return np.bincount(self.firm, values, self.size).astype(float)

    def _by_market(self, values: Floats) -> Floats:
        return np.bincount(self.market, values, len(self.at.markets)).astype(float)
