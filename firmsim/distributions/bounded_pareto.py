"""A Pareto with a best firm, under which a link can have no trade at a finite cost."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.distributions.base import Distribution, Setting, Shape, log_complement
from firmsim.errors import InputError


@dataclass(frozen=True)
class BoundedParetoShape(Shape):
    """The fraction of firms above φ is (φ^−θ − upper^−θ) / (1 − upper^−θ)."""

    theta: float
    upper: float
    opening_cut: float

    @property
    def cut_that_opens(self) -> float:
        return self.opening_cut

    @property
    def _log_lost(self) -> float:
        """The unbounded Pareto's mass above the bound."""
        return -self.theta * math.log(self.upper)

    @property
    def _log_kept(self) -> float:
        return math.log(-math.expm1(self._log_lost))

    def log_productivity(self, log_fraction: Floats) -> Floats:
        log_unbounded = np.logaddexp(log_fraction + self._log_kept, self._log_lost)
        return np.asarray(-log_unbounded / self.theta)

    def log_fraction(self, log_productivity: Floats) -> Floats:
        log_unbounded = np.clip(-self.theta * log_productivity, self._log_lost, 0)
        log_below_bound = log_unbounded + log_complement(self._log_lost - log_unbounded)
        return np.minimum(log_below_bound - self._log_kept, self.last_log_fraction)


@dataclass(frozen=True, kw_only=True)
class BoundedPareto(Distribution):
    """A Pareto of the model's `theta`, cut off at a best firm.

    The fraction of firms above φ is (φ^−θ − upper^−θ) / (1 − upper^−θ). A link has no trade if
    it is too dear for the best firm, so a zero in the data can become positive after a shock.

    Parameters
    ----------
    upper
        The best firm's productivity over the worst's. Above 1.
    opening_cut
        The share by which the cost of a link with no trade must fall, other things equal, before
        it opens. The data do not determine it: try other values.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> model = fs.Melitz(theta=4.5, sigma=3.8)
    >>> bounded = fs.BoundedPareto(upper=8)
    >>> result = fs.solve_on_firms(world, model, distribution=bounded, draws=50_000)
    >>> bool(result.links["cutoff"].max() < 8)
    True
    """

    upper: float
    opening_cut: float = 0.2

    def __post_init__(self) -> None:
        require_number("upper", self.upper, above=1)
        require_number("opening_cut", self.opening_cut, above=0)
        if self.opening_cut >= 1:
            raise InputError(f"opening_cut is {self.opening_cut:g}. Give a share below 1.")

    def _shape(self, setting: Setting) -> Shape:
        return BoundedParetoShape(setting.theta, self.upper, self.opening_cut)

    def _keys(self, shape: Shape | None) -> dict[str, Any]:
        return {"distribution": "bounded_pareto"} | asdict(self)
