"""The lognormal, whose tail is thinner than any power law."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.distributions.base import Distribution, Setting, Shape
from firmsim.errors import InputError

WIDEST_SALES = 6.0  # the largest standard deviation of log sales, (σ − 1) · sd


@dataclass(frozen=True)
class LognormalShape(Shape):
    """The fraction of firms above φ is Φ(−ln φ / sd)."""

    sd: float

    def log_productivity(self, log_fraction: Floats) -> Floats:
        return np.asarray(-self.sd * ndtri_exp(log_fraction))

    def log_fraction(self, log_productivity: Floats) -> Floats:
        log_fraction = log_ndtr(-log_productivity / self.sd)
        return np.asarray(np.minimum(log_fraction, self.last_log_fraction))


@dataclass(frozen=True, kw_only=True)
class Lognormal(Distribution):
    """Lognormal productivity, in place of the Pareto or the Fréchet: ln φ ~ N(μ, sd²).

    Each country's μ is calibrated with its trade costs. The trade elasticity is not constant:
    it is higher on links that few firms serve.

    Parameters
    ----------
    sd
        The standard deviation of log productivity. By default it is chosen so that the
        trade-weighted mean trade elasticity is the model's `theta`. With `sd`, `theta` is not used.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> model = fs.Melitz(theta=4.5, sigma=3.8)
    >>> result = fs.solve_on_firms(world, model, distribution=fs.Lognormal(sd=0.5), draws=50_000)
    >>> elasticities = result.links["trade_elasticity"]
    >>> bool(elasticities.min() < elasticities.max())
    True
    """

    sd: float | None = None

    def __post_init__(self) -> None:
        if self.sd is not None:
            require_number("sd", self.sd, at_least=0.001)

    @property
    def _uses_theta(self) -> bool:
        return self.sd is None

    def _shape(self, setting: Setting) -> Shape:
        widest = WIDEST_SALES / (setting.sigma - 1)
        if self.sd is None:
            return LognormalShape(_matching_sd(setting, widest))
        if self.sd > widest:
            raise InputError(
                f"sd is {self.sd:g}, which gives log sales a standard deviation above "
                f"{WIDEST_SALES:g}. sd is that of log productivity: give at most {widest:.3g}."
            )
        return LognormalShape(float(self.sd))

    def _keys(self, shape: Shape | None) -> dict[str, Any]:
        sd = shape.sd if isinstance(shape, LognormalShape) else self.sd
        return {"distribution": "lognormal", "sd": sd}


def _matching_sd(setting: Setting, widest: float) -> float:
    """The secant method in logs, where the elasticity falls almost in a straight line."""
    theta = setting.theta

    def log_gap(log_sd: float) -> Any:
        return np.log(setting.mean_elasticity(LognormalShape(np.exp(log_sd))) / theta)

    log_sd = np.log(min(1.5 / theta, widest / 2))
    gap = log_gap(log_sd)
    slope = -1.0
    for _ in range(30):
        if abs(gap) < 1e-5:
            return float(np.exp(log_sd))
        step = min(-gap / slope, np.log(widest) - log_sd)
        if not abs(step) > 1e-12:
            break
        previous_gap = gap
        log_sd = log_sd + step
        gap = log_gap(log_sd)
        slope = (gap - previous_gap) / step
    raise InputError(
        f"No lognormal gives a mean trade elasticity of {theta:g}: the nearest is "
        f"{theta * np.exp(gap):.3g}. Raise theta, lower sigma, or give sd."
    )
