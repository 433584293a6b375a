"""Melitz flows at observed output and spending, with every input price at 1 (BHR, section 4.1).

Free entry makes the mass of firms proportional to output Y. The zero-profit cutoff, demand and the
price index then leave, with T = 1 + tariff and η = θ/(σ−1) − 1,

    π_ni ∝ Y_i (d_ni^δ T_ni)^−θ (T_ni f_ni)^−η,      f_ni = source cost_i + destination cost_n

where a firm pays no destination cost at home. Input markets clear if each source sells its output.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats

# A point is ln η, the slope θδ, then for each country η ln(source cost), then its border
# η ln(1 + destination cost / source cost). In those units no parameter's scale depends on η.
SHAPE = 0
SLOPE = 1
COUNTRIES = 2  # where the countries' parameters start


class LogFixedCosts(NamedTuple):
    source: Floats  # [country]
    destination: Floats  # [country]
    link: Floats  # [market, source]: ln f_ni


@dataclass(frozen=True, eq=False, kw_only=True)
class MelitzFlows:
    """Arrays are [market, source]. A link with no trade is closed in the model too."""

    flows: Floats  # net of tariffs, as shares of the world's
    log_tariff: Floats  # ln T
    log_distance: Floats
    sigma: float
    distance_elasticity: float | None  # if it is held fixed, the point's slope is not used

    @property
    def open(self) -> Bools:
        return self.flows > 0

    @property
    def gross(self) -> Floats:
        return np.asarray(self.flows * np.exp(self.log_tariff))

    @property
    def sources(self) -> slice:
        """Where a point holds the source costs."""
        return slice(COUNTRIES, COUNTRIES + len(self.flows))

    @property
    def borders(self) -> slice:
        """Where a point holds the borders."""
        return slice(COUNTRIES + len(self.flows), None)

    def theta(self, point: Floats) -> float:
        return float((self.sigma - 1) * (1 + np.exp(point[SHAPE])))

    def slope(self, point: Floats) -> float:
        fixed = self.distance_elasticity
        return float(point[SLOPE]) if fixed is None else fixed * self.theta(point)

    def log_costs(self, point: Floats) -> LogFixedCosts:
        """ln of the source costs, the destination costs, and their sum on each link."""
        source, border = np.split(point[COUNTRIES:] / np.exp(point[SHAPE]), 2)
        with np.errstate(divide="ignore"):
            destination = source + border + np.log(-np.expm1(-border))
        total = np.logaddexp(source[None, :], destination[:, None])
        np.fill_diagonal(total, source)
        return LogFixedCosts(source, destination, total)

    def log_shares(self, point: Floats, log_costs: Floats | None = None) -> Floats:
        """ln π_ni, at the point's fixed costs unless others are given."""
        eta = np.exp(point[SHAPE])
        theta = self.theta(point)
        log_costs = self.log_costs(point).link if log_costs is None else log_costs
        appeal = (
            np.log(self.flows.sum(axis=0))
            - self.slope(point) * self.log_distance
            - (theta + eta) * self.log_tariff
            - eta * log_costs
        )
        appeal = np.where(self.open, appeal, -np.inf)
        appeal -= appeal.max(axis=1, keepdims=True)
        return np.asarray(appeal - np.log(np.exp(appeal).sum(axis=1, keepdims=True)))

    def log_flows(self, point: Floats, log_costs: Floats | None = None) -> Floats:
        """Net of tariffs, as the data are."""
        log_spending = np.log(self.gross.sum(axis=1))[:, None]
        return np.asarray(log_spending + self.log_shares(point, log_costs) - self.log_tariff)

    def excess_sales(self, log_flows: Floats) -> Floats:
        """ln of each source's share of world sales over its share of output.

        Shares, because fitted tariff revenue, and so the world's total, need not be the data's.
        """
        sales = np.maximum(np.exp(log_flows).sum(axis=0), 1e-300)
        return np.asarray(np.log(sales / sales.sum() / self.flows.sum(axis=0)))

    def flow_slopes(self, point: Floats) -> Floats:
        """[market, source, parameter]: the derivatives of the log flows."""
        count = len(self.flows)
        eta = np.exp(point[SHAPE])
        source, _, link = self.log_costs(point)
        border = point[self.borders] / eta
        abroad = 1 - np.eye(count)
        # Derivatives of η ln f: by the source's cost, by the market's border, and by η. The
        # market's own source cost has the rest, 1 − by_source, since its border is relative to it.
        by_source = np.exp(source[None, :] - link)
        by_border = np.exp(np.minimum((source + border)[:, None] - link, 50)) * abroad
        by_eta = (
            link
            - by_source * source
            - (1 - by_source) * source[:, None]
            - by_border * border[:, None]
        )
        slopes = np.zeros((count, count, len(point)))
        slopes[:, :, SHAPE] = -eta * (self.sigma * self.log_tariff + by_eta)
        if self.distance_elasticity is None:
            slopes[:, :, SLOPE] = -self.log_distance
        else:
            rise = eta * (self.sigma - 1) * self.distance_elasticity
            slopes[:, :, SHAPE] -= rise * self.log_distance
        n, i = np.indices((count, count))
        slopes[n, i, COUNTRIES + i] -= by_source
        slopes[n, i, COUNTRIES + n] -= 1 - by_source
        slopes[n, i, COUNTRIES + count + n] -= by_border
        return self.through_price_index(point, slopes)

    def through_price_index(self, point: Floats, slopes: Floats) -> Floats:
        """From changes in each link's appeal to changes in its log share."""
        shares = np.exp(self.log_shares(point))
        return np.asarray(slopes - shares[:, None, :] @ slopes)

    @staticmethod
    def sales_slopes(log_flows: Floats, slopes: Floats) -> Floats:
        """[source, parameter]: the derivatives of each source's log share of world sales."""
        fitted = np.exp(log_flows)
        changes = np.einsum("ni,nip->ip", fitted, slopes)
        in_own_sales = changes / fitted.sum(axis=0)[:, None]
        in_world_sales = changes.sum(axis=0) / fitted.sum()
        return np.asarray(in_own_sales - in_world_sales)
