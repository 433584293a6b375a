"""EKK's moments in a list of firms, sorted once so that a resample is a cumulative sum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmsim.arrays import Bools, Floats, Ints, ratio
from firmsim.estimation.ekk.cells import HOME_SALES, INTENSITY, PERCENTILE_SETS, SALES, MomentCells
from firmsim.moments.home import HomeMarkets

_APART = 4096.0  # more than the range of a log, so one key sorts by histogram and then by value


@dataclass(frozen=True, eq=False)
class SortedSales:
    """Log sales, log home sales and their difference, for each market's sellers, in order."""

    firm: Ints
    logs: Floats
    edges: Ints  # [histogram + 1], where each one starts

    def sizes(self, weight: Floats) -> Floats:
        """[histogram]: its number of firms."""
        return np.diff(_running_total(weight[self.firm])[self.edges])

    def around(self, weight: Floats, histogram: Ints, fraction: Floats, width: Floats) -> Floats:
        """The mean log of the `width` firms round each percentile. NaN if there are no firms."""
        mass = weight[self.firm]
        firms_before = _running_total(mass)
        logs_before = _running_total(mass * self.logs)
        first = firms_before[self.edges[histogram]]
        last = firms_before[self.edges[histogram + 1]]
        centre = first + fraction * (last - first)
        low = np.maximum(centre - width / 2, first)
        high = np.minimum(centre + width / 2, last)
        logs_to_high = np.interp(high, firms_before, logs_before)
        logs_to_low = np.interp(low, firms_before, logs_before)
        return ratio(logs_to_high - logs_to_low, high - low)

    def top_share(self, weight: Floats, histogram: int, top: float) -> float:
        """The share of the total that the `top` share of the firms make. NaN with no firms."""
        span = slice(self.edges[histogram], self.edges[histogram + 1])
        mass = weight[self.firm[span]]
        firms_before = _running_total(mass)
        total_before = _running_total(mass * np.exp(self.logs[span]))
        of_the_rest = np.interp((1 - top) * firms_before[-1], firms_before, total_before)
        return float(1 - ratio(of_the_rest, total_before[-1]))


def _running_total(values: Floats) -> Floats:
    return np.append(0, np.cumsum(values))


@dataclass(frozen=True, eq=False)
class FirmSample:
    """One row for each firm and market where it sells. Firms are numbered from 0."""

    at: HomeMarkets
    firm: Ints
    market: Ints
    sales: Floats

    @property
    def thresholds(self) -> Floats:
        """[market]: the least sales that are recorded."""
        return np.zeros(len(self.at.markets)) if self.at.threshold is None else self.at.threshold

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
        """[firm]: a bit for each of the top markets in which it sells."""
        return self._by_firm(self.at.scales.string_bit[self.market]).astype(np.int64)

    @cached_property
    def in_strings(self) -> Bools:
        """Strings count exporters, and only those that sell at home if home sales are seen."""
        return (self.abroad > 0) & ((self.home_sales > 0) | (self.at.home < 0))

    @cached_property
    def distributions(self) -> SortedSales:
        markets = len(self.at.markets)
        log_sales = np.log(self.sales)
        # The exports of firms that also sell at home.
        both = np.flatnonzero((self.home_sales[self.firm] > 0) & (self.market != self.at.home))
        exporter = self.firm[both]
        destination = self.market[both]
        log_home_sales = np.log(self.home_sales[exporter])
        log_intensity = log_sales[both] - log_home_sales

        firm = np.concatenate([self.firm, exporter, exporter])
        logs = np.concatenate([log_sales, log_home_sales, log_intensity])
        histogram = np.concatenate(
            [
                SALES * markets + self.market,
                HOME_SALES * markets + destination,
                INTENSITY * markets + destination,
            ]
        )
        order = np.argsort(histogram * _APART + logs, kind="stable")
        edges = np.searchsorted(histogram[order], np.arange(len(PERCENTILE_SETS) * markets + 1))
        return SortedSales(firm[order], logs[order], edges)

    def sellers(self, weight: Floats) -> Floats:
        return self._by_market(weight[self.firm])

    def strings(self, weight: Floats) -> Floats:
        counted = weight * self.in_strings
        return np.bincount(self.string, counted, len(self.at.string_labels)).astype(float)

    def mean_sales(self, weight: Floats) -> Floats:
        return ratio(self._by_market(weight[self.firm] * self.sales), self.sellers(weight))

    def mean_markets(self, weight: Floats) -> Floats:
        foreign_markets = self._by_market((weight * self.abroad)[self.firm])
        return ratio(foreign_markets, self.sellers(weight))

    def values(self, cells: MomentCells, weight: Floats) -> Floats:
        """Each cell, with each firm counted `weight` times."""
        width = np.full(len(cells.fraction), float(cells.window))
        logs = self.distributions.around(weight, cells.histogram, cells.fraction, width)
        mean_sales = self.mean_sales(weight)
        in_market = mean_sales[cells.market[cells.is_percentile]]
        at_home = mean_sales[self.at.home]
        kind = cells.kind[cells.is_percentile]
        unit = np.select(
            [kind == SALES, kind == HOME_SALES], [in_market, at_home], default=in_market / at_home
        )
        tops = zip(cells.market[cells.is_top_share], cells.group[cells.is_top_share], strict=True)
        top_shares = [
            self.distributions.top_share(weight, market, top / 100) for market, top in tops
        ]
        return cells.assemble(
            np.exp(logs) / unit,
            self.strings(weight),
            self.mean_markets(weight),
            np.array(top_shares),
        )

    def _by_firm(self, values: Floats | Bools | Ints) -> Floats:
        return np.bincount(self.firm, values, self.size).astype(float)

    def _by_market(self, values: Floats) -> Floats:
        return np.bincount(self.market, values, len(self.at.markets)).astype(float)
