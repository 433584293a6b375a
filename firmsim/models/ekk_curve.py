"""EKK's sellers, sales and marketing costs at each cutoff, under any distribution.

With y = (σ−1) ln(φ/φ*) + ln η, a firm sells if y > 0. Then, over the fixed cost F, its

    operating profit = (α/η) (e^y − e^((1−λ)y))              sales are σ times this
    marketing cost   = (α/η) λ ∫₀^y e^((1−λ)t) dt

So productivity and the entry shock count only through z = ln φ + ln η/(σ−1). Weighting firms by
α/η moves the mean of ln η, and nothing else. With G the fraction of firms, so weighted, above z,
integration by parts gives the means

    marketing  = E[α/η] λ ∫₀^∞ e^((1−λ)y) G dy
    net profit = E[α/η] ∫₀^∞ e^y (1 − e^(−λy)) G dy

Neither has a negative term, or anything special at λ = 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from firmsim.arrays import Floats, ratio
from firmsim.distributions.base import Shape
from firmsim.distributions.shocked import LogAbove, ShockedShape, log_sum_above, with_shock
from firmsim.models.curves import Curve, Selected

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_SCORES = np.arange(-7.5, 70, 0.25)  # normal scores of the fractions at the panels' edges
_STEP = 0.01  # in the standard entry shock, for slopes
_ALL_REACHED = 28.0  # λy beyond which a firm reaches every consumer, to rounding


class _Means(NamedTuple):
    """The two integrals, times φ*^(σ−1) so that they stay in range, and without E[α/η]."""

    marketing: Floats
    profit: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class EKKCurve(Curve):
    """Firms have their own luck in each market, and choose how many consumers to reach."""

    shape: Shape
    sigma: float
    lambda_: float
    sigma_alpha: float
    sigma_eta: float
    rho: float

    @property
    def _power(self) -> float:
        return self.sigma - 1

    @property
    def _shock_sd(self) -> float:
        """Of the entry shock, as a shock to log productivity."""
        return self.sigma_eta / self._power

    @property
    def _mean_ratio(self) -> float:
        """E[α/η]."""
        covariance = self.rho * self.sigma_alpha * self.sigma_eta
        return math.exp((self.sigma_alpha**2 + self.sigma_eta**2) / 2 - covariance)

    @property
    def _shift(self) -> float:
        """How far z rises when firms are weighted by α/η: the covariance of the two logs."""
        return self._shock_sd * (self.rho * self.sigma_alpha - self.sigma_eta)

    @cached_property
    def _shocked(self) -> Shape:
        """The distribution of z."""
        return with_shock(self.shape, self._shock_sd)

    @np.errstate(over="ignore", invalid="ignore")
    def at(self, log_cutoff: Floats) -> Selected:
        level = log_cutoff - self._shift
        edges, at_edges = self._panels
        start = np.minimum(level, edges[-1])
        above = np.minimum(np.searchsorted(edges, start), len(edges) - 1)
        beyond = _Means(at_edges.marketing[above], at_edges.profit[above])
        means = self._from(start, edges[above], beyond)
        size = self._mean_ratio * math.exp(self._power * self._shift)
        access = self._mean_ratio * means.marketing * np.exp(-self._power * start)
        return Selected(
            selling=np.exp(self._shocked.log_fraction(log_cutoff)),
            size=size * (means.marketing + means.profit),
            access=np.where(means.marketing > 0, access, 0.0),
        )

    @np.errstate(over="ignore", invalid="ignore")
    def hazard(self, log_cutoff: Floats, selected: Selected) -> Floats:
        # E[(α/η) λ e^((1−λ)y)] over the sellers: the sales that are lost as they reach fewer.
        weighted = self._mean_ratio * np.exp(self._shocked.log_fraction(log_cutoff - self._shift))
        at_margin = self.lambda_ * weighted + (1 - self.lambda_) * selected.access
        lost = self._power * at_margin * np.exp(self._power * log_cutoff)
        return np.where(at_margin > 0, ratio(lost, selected.size, 0.0), 0.0)

    def log_cutoff(self, selling: Floats) -> Floats:
        return self._shocked.log_productivity(np.log(selling))

    @np.errstate(invalid="ignore")
    def size_of_best(self, log_cutoff: Floats, log_higher: Floats) -> Floats:
        # What they would sell at the higher cutoff, and to the consumers that it would cost them.
        best = self.at(log_higher)
        unreached = self.hazard(log_higher, best) / (self._power * self.lambda_)
        regained = -np.expm1(-self.lambda_ * self._power * (log_higher - log_cutoff))
        return np.where(best.size > 0, best.size * (1 + unreached * regained), 0.0)

    def log_average_productivity(self, log_cutoff: Floats) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            log_mean = self._log_sum_above(log_cutoff) - self._shocked.log_fraction(log_cutoff)
        return np.where(np.isfinite(log_mean), log_mean / self._power, np.nan)

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def shock_variance(self, log_cutoff: Floats) -> Floats:
        """With h the standard entry shock, log sales are ln α − σ_η h + ln(e^y − e^((1−λ)y)).

        Among sellers h is not standard. Stein's lemma gives its moments as slopes in the cutoff.
        """
        shifted = [log_cutoff + side * _STEP * self._shock_sd for side in (-1, 0, 1)]
        more, now, fewer = map(self._shocked.log_fraction, shifted)
        variance = 1 + (more - 2 * now + fewer) / _STEP**2  # of h
        larger = self._mean_log_size(shifted[0])
        smaller = self._mean_log_size(shifted[2])
        with_size = (larger - smaller) / (2 * _STEP)  # the covariance of h with the last term
        of_alpha = self.sigma_alpha**2 * (1 + self.rho**2 * (variance - 1))
        return of_alpha + 2 * self.rho * self.sigma_alpha * (with_size - self.sigma_eta * variance)

    def _mean_log_size(self, log_cutoff: Floats) -> Floats:
        """Of ln(e^y − e^((1−λ)y)), over the sellers' quantiles, which crowd towards both ends."""
        log_odds = np.arange(-18, 18.1, 0.25)
        log_place = -np.logaddexp(0, -log_odds)
        weights = np.exp(2 * log_place - log_odds)
        log_fraction = self._shocked.log_fraction(log_cutoff)[..., None] + log_place
        y = self._power * (self._shocked.log_productivity(log_fraction) - log_cutoff[..., None])
        y = np.maximum(y, 1e-12)
        return np.asarray((y + np.log(-np.expm1(-self.lambda_ * y))) @ weights / weights.sum())

    @cached_property
    def _log_sum_above(self) -> LogAbove:
        return log_sum_above(self.shape, self._shock_sd, self._power)

    @cached_property
    def _panels(self) -> tuple[Floats, _Means]:
        """The panels' edges, as levels of z, and the means with the cutoff at each."""
        edges = self._edges()
        nothing = np.zeros(len(edges) - 1)
        own = self._from(edges[:-1], edges[1:], _Means(nothing, nothing))
        decay = self.lambda_ * self._power * np.diff(edges)
        marketing = np.zeros(len(edges))
        for panel, kept in reversed(list(enumerate(np.exp(-decay)))):
            marketing[panel] = own.marketing[panel] + kept * marketing[panel + 1]
        by_panel = own.profit - np.expm1(-decay) * marketing[1:] / self.lambda_
        profit = np.append(np.cumsum(by_panel[::-1])[::-1], 0)
        return edges, _Means(marketing, profit)

    def _edges(self) -> Floats:
        shocked = self._shocked
        log_fractions = shocked.last_log_fraction + np.append(0, log_ndtr(-_SCORES))
        edges = shocked.log_productivity(np.union1d(log_fractions, shocked.knots))
        if isinstance(shocked, ShockedShape):
            edges = np.append(edges, shocked.points)
        all_sell = edges.min() - np.arange(4, 60, 4) / self._power
        return np.union1d(all_sell, edges[np.isfinite(edges)])

    def _from(self, start: Floats, stop: Floats, beyond: _Means) -> _Means:
        """The means with the cutoff at `start`, from those with the cutoff at `stop`."""
        decay = self.lambda_ * self._power * (stop - start)
        marketing = np.exp(-decay) * beyond.marketing
        profit = beyond.profit - np.expm1(-decay) * beyond.marketing / self.lambda_
        # Under a large λ, reach rises from 0 to 1 within a small part of a panel.
        middle = np.minimum(start + _ALL_REACHED / (self.lambda_ * self._power), stop)
        stretches = [(start, middle)]
        if (middle < stop).any():
            stretches.append((middle, stop))
        for low, high in stretches:
            half_width = ((high - low) / 2)[..., None]
            step = half_width * (1 + _NODES)
            z = low[..., None] + step
            log_unreached = -self.lambda_ * self._power * ((low - start)[..., None] + step)
            with np.errstate(over="ignore"):
                log_size = self._power * z + self._shocked.log_fraction(z)
            size = self._power * half_width * np.exp(log_size)
            marketing = marketing + self.lambda_ * (size * np.exp(log_unreached)) @ _WEIGHTS
            profit = profit - (size * np.expm1(log_unreached)) @ _WEIGHTS
        return _Means(marketing, profit)
