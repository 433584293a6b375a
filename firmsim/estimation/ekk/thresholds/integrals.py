"""EKK's moments by quadrature, when each market records only the sales above its own threshold.

Given its rank a firm's sales are independent across markets, and have one distribution for each
lag behind a market's hurdle. So every moment is a sum over ranks of products of that distribution.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr

from firmsim.arrays import Floats, Ints
from firmsim.estimation.ekk.likelihood.form import DepthSteps
from firmsim.estimation.ekk.noise.sales import SalesDistribution, above, stepped
from firmsim.kernels.likelihood_sales import VALUE, SalesLaw, chance_below

_BEST = 8.0  # log ranks below the smallest market's hurdle, so all but e^−8 of its sellers
_FAR = 5.5  # standard deviations


@dataclass(frozen=True, eq=False, kw_only=True)
class CutMarkets:
    """Percentiles are in logs, over each market's mean of recorded sales."""

    sales: SalesDistribution
    recorded_sellers: Floats  # [market]
    cutoffs: Floats  # [market]: the log odds that a seller is hidden
    home: int
    rough: bool = False

    @property
    def sellers(self) -> Floats:
        """[market]: recorded or not."""
        return np.asarray(self.recorded_sellers / expit(-self.cutoffs))

    @property
    def thresholds(self) -> Floats:
        """[market]: over the mean of all its sales."""
        return np.where(np.isinf(self.cutoffs), 0.0, np.exp(self.sales.log_sales(self.cutoffs)))

    @cached_property
    def log_mean(self) -> Floats:
        """[market]: that of recorded sales, over that of all."""
        return self.sales.log_recorded_mean(self.cutoffs)

    def log_sales(self, markets: Ints, fractions: Floats) -> Floats:
        log_odds = above(self.cutoffs[markets], fractions)
        return np.asarray(self.sales.log_sales(log_odds) - self.log_mean[markets])

    def log_home_sales(self, markets: Ints, fractions: Floats) -> Floats:
        sellers = self.firms * self.recorded[markets]  # [cell, node]
        total = sellers @ self.recorded[self.home]
        # Below the home's threshold this is negative, and so stays smooth.
        below = 1 - sellers @ self._above_edges(self.home) / total[:, None]
        logs = self._edges[0] + self._sales_step * crossings(below, fractions)
        return np.asarray(logs - self.log_mean[self.home])

    def log_intensity(self, markets: Ints, fractions: Floats) -> Floats:
        at_home = self.firms[:, None] * self._in_bins(self.home)  # [node, bin]
        bins = at_home.shape[1]
        # The market's bin less the home's, counted from the least that it can be.
        difference = (np.arange(bins) - np.arange(bins)[:, None] + bins - 1).ravel()
        below = np.empty((len(markets), 2 * bins - 1))
        for market in np.unique(markets):
            both = at_home.T @ self._in_bins(market)
            below[markets == market] = np.cumsum(np.bincount(difference, both.ravel())) / both.sum()
        # Sheppard's correction, for the variance that the home's bins add.
        below[:, 1:-1] -= np.diff(below, 2, axis=1) / 24
        logs = self._sales_step * (crossings(below, fractions) - (bins - 1) + 0.5)
        return np.asarray(logs - self.log_mean[markets] + self.log_mean[self.home])

    @cached_property
    def firms(self) -> Floats:
        """[node]: the firms that each log rank stands for."""
        firms = self._rank_step * np.exp(self._log_rank)
        firms[0] /= -math.expm1(-self._rank_step)  # and every better firm
        return firms

    @cached_property
    def recorded(self) -> Floats:
        """[market, node]: the chance of a record."""
        lag = self._log_rank - self._hurdles[:, None]
        return self._chance_above(lag, self.sales.log_sales(self.cutoffs)[:, None])

    @cached_property
    def _hurdles(self) -> Floats:
        return np.asarray(np.log(self.sellers) - self.sales.form.spread**2 / 2)

    @cached_property
    def _rank_step(self) -> float:
        step = min(self.sales.form.spread / 2.5, 0.3)
        return stepped(2 * step if self.rough else step)

    @cached_property
    def _sales_step(self) -> float:
        step = min(self.sales.form.own / 3, 0.3)
        return stepped(2 * step if self.rough else step)

    @cached_property
    def _log_rank(self) -> Floats:
        spread = self.sales.form.spread
        best = self._hurdles.min() - _BEST
        worst = self._hurdles.max() + spread * (spread + _FAR)
        return _multiples(self._rank_step, best, worst)

    @cached_property
    def _law(self) -> SalesLaw:
        form = self.sales.form
        coarseness = 1.5 if self.rough else 1.1
        steps = DepthSteps(*(stepped(coarseness * step) for step in DepthSteps.of(form)))
        law = form.law(steps, self._hurdles.max() - self._log_rank[0] + _FAR * form.spread)
        return law._replace(size=law.size + self.sales.offset)

    def _chance_above(self, lag: Floats, log_sales: Floats) -> Floats:
        sells = ndtr(-lag / self.sales.form.spread)
        return np.asarray(np.maximum(sells - chance_below(self._law, lag, log_sales)[VALUE], 0))

    @cached_property
    def _edges(self) -> Floats:
        """Of bins of log sales. They reach the home sales of the smallest market's best sellers."""
        rarest = np.log(self.sellers.max() / self.recorded_sellers.min()) + _BEST
        lowest, highest = self.sales.log_sales(np.array([-_BEST, rarest]))
        return _multiples(self._sales_step, lowest, highest)

    @cached_property
    def _table(self) -> tuple[float, Floats]:
        """The first lag, and [lag, edge]: the chance of sales above the edge."""
        margin = 3 * self._rank_step
        least = self._log_rank[0] - self._hurdles.max() - margin
        most = self._log_rank[-1] - self._hurdles.min() + margin
        lags = _multiples(self._rank_step, least, most)
        return float(lags[0]), self._chance_above(lags[:, None], self._edges)

    def _above_edges(self, market: int) -> Floats:
        """[node, edge], recorded or not."""
        first_lag, table = self._table
        place = (self._log_rank[0] - self._hurdles[market] - first_lag) / self._rank_step
        first = math.floor(place) - 1
        weights = _cubic_weights(np.array(place - first - 1))
        rows = np.lib.stride_tricks.sliding_window_view(table[first:], 4, axis=0)
        return np.asarray(rows[: len(self._log_rank)] @ weights)

    def _in_bins(self, market: int) -> Floats:
        """[node, bin]: the chance of a record in each. The first and the last bins are open."""
        recorded = self.recorded[market, :, None]
        above_edges = np.minimum(self._above_edges(market), recorded)
        return np.asarray(-np.diff(above_edges, axis=1, prepend=recorded, append=0))


def _multiples(step: float, low: float, high: float) -> Floats:
    return np.asarray(step * np.arange(math.floor(low / step), math.ceil(high / step) + 1), float)


def _cubic_weights(x: Floats) -> Floats:
    """[..., 4]: Lagrange's, on the points −1, 0, 1 and 2."""
    weights = [
        -x * (x - 1) * (x - 2) / 6,
        (x + 1) * (x - 1) * (x - 2) / 2,
        -(x + 1) * x * (x - 2) / 2,
        (x + 1) * x * (x - 1) / 6,
    ]
    return np.stack(weights, axis=-1)


def crossings(rising: Floats, targets: Floats) -> Floats:
    """[row]: the column, with its fraction, at which each row reaches its target."""
    before = np.clip((rising < targets[:, None]).sum(axis=1) - 1, 1, rising.shape[1] - 3)
    near = np.take_along_axis(rising, before[:, None] + np.arange(-1, 3), axis=1)
    slope = np.maximum(near[:, 2] - near[:, 1], 1e-12)
    fraction = np.zeros(len(targets))
    for _ in range(8):
        reached = (_cubic_weights(fraction) * near).sum(axis=1)
        fraction = np.clip(fraction + (targets - reached) / slope, -1, 2)
    return np.asarray(before + fraction)
