"""The model in the coordinates in which its likelihood is nearly quadratic.

Let t be a firm's log rank. In a market with the log hurdle m it has the depth w = m − t + s·h,
where h is its standard entry shock and s = θ̃·σ_η, and it sells if w > 0. With q = 1/θ̃ and k = λq,

    ln sales = scale + size(w) + ln(α/η),   size(w) = q·w + ln(1 − e^(−k·w)), less its value at 1.

θ̃ and λ trade off. Data pin down the slope of size(w), and see k only through k², its curvature,
so that λ = 0 is an ordinary boundary.

Firms arrive with the intensity exp(t − thinning·(t − pivot)²/2). With no thinning productivity is
Pareto. With any, it is lognormal, and θ̃ is that of the Pareto which touches it at the pivot. So
the Pareto is the limit of ever wider lognormals with ever more potential firms.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from firmsim.arrays import Floats
from firmsim.kernels.likelihood_sales import SalesLaw

_LEAST_LOG_DEPTH = -20.0  # fewer than one seller in 10⁸ is nearer to the hurdle


class Form(NamedTuple):
    """All that is common to the markets. The first five are in the order of the kernels' slopes."""

    slope: float  # of size(w) at w = 1
    curvature: float  # ln(1 + k²/4)
    log_spread: float  # ln s
    common: float  # the loading of ln(α/η) on h
    log_own: float  # the log of the standard deviation of the rest of ln(α/η)
    thinning: float

    @classmethod
    def of(cls, values: Mapping[str, float]) -> "Form":
        """From `q`, `lambda`, `sigma_alpha`, `sigma_eta`, `rho` and `thinning`."""
        q = values["q"]
        k = values["lambda"] * q
        return cls(
            slope=q + _slope_of_reach(k),
            curvature=math.log1p(k**2 / 4),
            log_spread=math.log(values["sigma_eta"] / q),
            common=values["rho"] * values["sigma_alpha"] - values["sigma_eta"],
            log_own=math.log(values["sigma_alpha"] * math.sqrt(1 - values["rho"] ** 2)),
            thinning=values["thinning"],
        )

    @property
    def k(self) -> float:
        return 2 * math.sqrt(math.expm1(max(self.curvature, 0.0)))

    @property
    def q(self) -> float:
        return self.slope - _slope_of_reach(self.k)

    @property
    def spread(self) -> float:
        return math.exp(self.log_spread)

    @property
    def own(self) -> float:
        return math.exp(self.log_own)

    def values(self) -> dict[str, float]:
        """The inverse of `of`, and `precision`, the inverse of the variance of (σ−1)·ln φ."""
        q = self.q
        sigma_eta = self.spread * q
        rho_sigma_alpha = self.common + sigma_eta
        sigma_alpha = math.hypot(rho_sigma_alpha, self.own)
        return {
            "q": q,
            "lambda": self.k / q,
            "sigma_alpha": sigma_alpha,
            "sigma_eta": sigma_eta,
            "rho": rho_sigma_alpha / sigma_alpha,
            "thinning": self.thinning,
            "precision": self.thinning / q**2,
        }

    def size(self, depth: Floats) -> Floats:
        reach = depth * exprel(-self.k * depth) / exprel(-self.k)  # over its value at 1
        return np.asarray(self.q * (depth - 1) + np.log(reach))

    def size_by_curvature(self, depth: Floats) -> Floats:
        """At a constant slope. With b = k/2, size is ln sinh(b·w) and a straight line."""
        b = self.k / 2
        at_one = _langevin_over_x(np.array(b))
        of_log_sinh = (depth**2 * _langevin_over_x(b * depth) - at_one) / 2
        of_its_slope = (1 - at_one - (b * at_one) ** 2) / 2
        by_b_squared = of_log_sinh - of_its_slope * (depth - 1)
        return np.asarray(by_b_squared * (1 + b**2))

    def law(self, steps: "DepthSteps", deepest: float) -> SalesLaw:
        """Nodes that are even in ln w near the hurdle, where sales vanish, and in w beyond."""
        bend = steps.linear / steps.log
        first = math.floor((_LEAST_LOG_DEPTH - math.log(bend * (1 + self.k))) / steps.log)
        places = steps.log * np.arange(first, max(deepest, 1) / steps.linear + 2)
        softplus = np.logaddexp(0, places)
        depth = bend * softplus
        return SalesLaw(
            spread=self.spread,
            common=float(self.common),
            own=self.own,
            depth=depth,
            log_weight=math.log(steps.linear) + places - softplus,
            size=self.size(depth),
            size_by_slope=depth - 1,
            size_by_curvature=self.size_by_curvature(depth),
        )


class DepthSteps(NamedTuple):
    """How far apart the nodes of the integral over depth are."""

    log: float
    linear: float

    @classmethod
    def of(cls, form: Form) -> "DepthSteps":
        """Each is under the standard deviation of the narrowest integrand."""
        sales_by_depth = form.slope + abs(form.common) / form.spread
        precision = 1 / form.spread**2 + (sales_by_depth / form.own) ** 2
        return cls(log=min(0.5, 0.7 * form.own), linear=min(0.8 / math.sqrt(precision), 0.5))


def log_potential_firms(thinning: float, pivot: float) -> float:
    """The log of the integral of the intensity: infinite for the Pareto."""
    if thinning <= 0:
        return math.inf
    return pivot + 1 / (2 * thinning) + (math.log(2 * math.pi) - math.log(thinning)) / 2


def _slope_of_reach(k: float) -> float:
    """Of ln(1 − e^(−k·w)), at w = 1."""
    return float(1 / exprel(k))


def _langevin_over_x(x: Floats) -> Floats:
    """(x·coth x − 1)/x², which is ⅓ at zero."""
    away = np.maximum(x, 0.01)
    return np.where(x < 0.01, 1 / 3 - x**2 / 45, (away / np.tanh(away) - 1) / away**2)
