"""The model at one point, on a grid of log ranks: how many firms, and where they are recorded."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d
from scipy.special import log_ndtr, ndtr

from firmsim.arrays import Floats, divide_up
from firmsim.estimation.ekk.likelihood.form import DepthSteps, Form
from firmsim.estimation.ekk.likelihood.records import Records
from firmsim.kernels import likelihood_sales as sales
from firmsim.kernels.lanes import WIDTH
from firmsim.kernels.likelihood_firms import Integrand
from firmsim.kernels.likelihood_sales import BY_LAG, BY_LOG_SPREAD, BY_SALES, VALUE, SalesLaw

# A point is a Form, then each market's popularity, then each one's level. Under the Pareto these
# are about the log of its sellers and their mean log sales, so they hardly move with the form.
FORM = len(Form._fields)
_BEST_LOG_RANK = -7.0  # one data set in a thousand has a better firm, which is then taken as this
_FAR = 6.5  # standard deviations, beyond which nothing is left
# Turns a smooth function's values into the coefficients of a cubic B-spline through them.
_TO_SPLINE = np.array([1, -10, 54, -10, 1]) / 36
_MARGIN = 4  # of a table, for that filter and for the spline


def form_of(point: Floats) -> Form:
    return Form(*point[:FORM].tolist())


class Mesh(NamedTuple):
    """The steps of every integral and table. Likelihoods compare only on the same mesh."""

    log_rank: float
    log_sales: float
    depth: DepthSteps

    @classmethod
    def of(cls, point: Floats) -> "Mesh":
        """The steps follow the firms whose ranks are best known: those in many markets."""
        form = form_of(point)
        popularity = point[FORM:].reshape(2, -1)[0]
        # Entry says most about a rank in the markets whose hurdles are near it.
        nearness = np.exp(-(((popularity[:, None] - popularity) / form.spread) ** 2) / 4)
        from_entry = 2 / math.pi * nearness.sum(axis=1).max() / form.spread**2
        rise = float(np.diff(form.size(np.array([1.5, 2.5])))[0])
        sales_variance = form.own**2 + (rise * form.spread + form.common) ** 2
        from_sales = len(popularity) * rise**2 / sales_variance
        log_rank = min(1.3 / math.sqrt(from_entry + from_sales), form.spread / 3, 0.3)
        return cls(log_rank, min(form.own / 4, 0.3), DepthSteps.of(form))

    def rough(self) -> "Mesh":
        """A seventh of the work, with errors that a pilot search can bear."""
        depth = DepthSteps(1.5 * self.depth.log, 1.5 * self.depth.linear)
        return Mesh(1.6 * self.log_rank, 3 * self.log_sales, depth)

    def over(self, other: "Mesh") -> Floats:
        """Each step over the other's."""
        own = [self.log_rank, self.log_sales, *self.depth]
        return np.asarray(np.divide(own, [other.log_rank, other.log_sales, *other.depth]))


@dataclass(frozen=True, eq=False)
class RankGrid:
    records: Records
    pivot: float
    point: Floats
    mesh: Mesh

    @cached_property
    def form(self) -> Form:
        return form_of(self.point)

    @property
    def hurdles(self) -> Floats:
        """[market]: in logs."""
        popularity = self.point[FORM : FORM + self.records.markets]
        return popularity - self.form.spread**2 / 2

    @property
    def scales(self) -> Floats:
        """[market]: in logs."""
        level = self.point[FORM + self.records.markets :]
        return level - self.form.common * self.form.spread

    @cached_property
    def log_rank(self) -> Floats:
        """[node]."""
        spread = self.form.spread
        worst = self.hurdles.max() + spread * (spread + _FAR)
        nodes = math.ceil((worst - _BEST_LOG_RANK) / self.mesh.log_rank) + _MARGIN
        places = np.arange(divide_up(nodes, WIDTH) * WIDTH)
        return np.asarray(_BEST_LOG_RANK + self.mesh.log_rank * places, float)

    @cached_property
    def lag(self) -> Floats:
        """[market, node]."""
        return np.asarray(self.log_rank - self.hurdles[:, None])

    @cached_property
    def log_firms_by_thinning(self) -> Floats:
        return -((self.log_rank - self.pivot) ** 2) / 2

    @cached_property
    def log_firms(self) -> Floats:
        """[node]: the log of the firms that each node stands for."""
        intensity = self.log_rank + self.form.thinning * self.log_firms_by_thinning
        return intensity + math.log(self.mesh.log_rank)

    @cached_property
    def law(self) -> SalesLaw:
        deepest = self.hurdles.max() - _BEST_LOG_RANK + _FAR * self.form.spread
        return self.form.law(self.mesh.depth, deepest)

    @cached_property
    def sells(self) -> Floats:
        """[market, node]: the chance of a sale, recorded or not."""
        return np.asarray(ndtr(-self.lag / self.form.spread))

    def recorded_above(self, market: int, log_sales: Floats) -> Floats:
        """[limit, node]: the chance of a record above each limit, measured from the scale."""
        cutoff = self.records.log_threshold[market] - self.scales[market]
        limits = np.maximum(log_sales, cutoff)[:, None]
        below = sales.chance_below(self.law, self.lag[market], limits)[VALUE]
        return np.asarray(self.sells[market] - below)

    @cached_property
    def recorded(self) -> Floats:
        """[market, node]: the chance of a record."""
        return np.asarray(-np.expm1(self.log_miss[:, VALUE]))

    @cached_property
    def listed(self) -> Floats:
        """[market, node]: the chance of a record there, and of the firm's being in the data."""
        required = self.records.required
        if required is None:
            return self.recorded
        listed = self.recorded * self.recorded[required]
        listed[required] = self.recorded[required]
        return np.asarray(listed)

    @cached_property
    def log_miss(self) -> Floats:
        """[market, VALUE to BY_SALES, node]: the log chance of no record, and its slopes."""
        spread = self.form.spread
        hurdle_shock = self.lag / spread
        log_miss = log_ndtr(hurdle_shock)
        table = np.zeros((self.records.markets, BY_SALES + 1, len(self.log_rank)))
        cut = np.isfinite(self.records.log_threshold)
        if cut.any():
            cutoffs = (self.records.log_threshold - self.scales)[cut, None]
            too_small = sales.chance_below(self.law, self.lag[cut], cutoffs)
            log_miss[cut] = np.logaddexp(log_miss[cut], np.log(too_small[VALUE]))
            table[cut] = (too_small * np.exp(-log_miss[cut])).transpose(1, 0, 2)
        at_hurdle = np.exp(-(hurdle_shock**2) / 2 - log_miss) / math.sqrt(2 * math.pi)
        table[:, VALUE] = log_miss
        table[:, BY_LOG_SPREAD] -= at_hurdle * hurdle_shock
        table[:, BY_LAG] += at_hurdle / spread
        return table

    @cached_property
    def log_miss_everywhere(self) -> Floats:
        return np.asarray(self.log_miss[:, VALUE].sum(axis=0))

    @cached_property
    def integrand(self) -> Integrand:
        """One table of the density serves every market."""
        mesh = self.mesh
        lags = _nodes(self.lag, mesh.log_rank)
        log_sales = _nodes(self.records.extremes - self.scales, mesh.log_sales)
        density = sales.log_density(self.law, lags, log_sales[:, None])
        density = correlate1d(density, _TO_SPLINE, axis=2)
        density = correlate1d(density.transpose(1, 0, 2), _TO_SPLINE, axis=0)
        expected_markets = self.recorded.sum(axis=0)
        served = np.arange(self.records.markets + 1)
        return Integrand(
            log_unrecorded=self.log_firms + self.log_miss_everywhere,
            log_miss=self.log_miss,
            density=np.ascontiguousarray(density),
            lag_place=(self.lag[:, 0] - lags[0]) / mesh.log_rank,
            sales_origin=self.scales + log_sales[0],
            lag_step=float(mesh.log_rank),
            sales_step=float(mesh.log_sales),
            likely_node=np.abs(expected_markets - served[:, None] + 0.5).argmin(axis=1),
        )


def _nodes(values: Floats, step: float) -> Floats:
    """Multiples of the step, so that the nodes stay where they are as the values move."""
    first = math.floor(values.min() / step) - _MARGIN
    last = math.ceil(values.max() / step) + _MARGIN
    return np.asarray(step * np.arange(first, last + 1), float)
