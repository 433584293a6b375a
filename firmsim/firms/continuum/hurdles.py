"""Where EKK firms might sell, as straight lines of log rank against the entry shock h.

Under the Pareto, a firm enters if ln rank ≤ intercept + slope · h, exactly. Under any other
distribution that edge is a curve, and the line is one that lies above it. Firms are drawn from
below the line, and those above the curve stay out by their own choice.
"""

from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.distributions.base import Shape

_SHOCKS = np.arange(-12, 24, 0.05)  # no firm has an h beyond them


class HurdleLines(NamedTuple):
    """[source, market]. An intercept is −inf where nobody can sell."""

    intercept: Floats
    slope: Floats
    log_fraction: Floats  # of the last firm that enters with the sellers' mean h

    @property
    def firms(self) -> Floats:
        """How many are below each line."""
        return np.asarray(np.exp(self.intercept + self.slope**2 / 2))


def covering_lines(
    shape: Shape, log_firms: Floats, log_break_even: Floats, shock_sd: float
) -> HurdleLines:
    """For firms that enter if ln φ + `shock_sd` · h is above `log_break_even`, [source, market]."""
    by_source = [_lines_of_source(shape, own, shock_sd) for own in log_break_even]
    lines = HurdleLines._make(np.array(by_source).swapaxes(0, 1))
    return lines._replace(intercept=lines.intercept + log_firms[:, None])


@np.errstate(over="ignore", invalid="ignore")
def _lines_of_source(shape: Shape, log_break_even: Floats, shock_sd: float) -> HurdleLines:
    """Fewest firms are wasted by the tangent at the sellers' mean h, whose slope is that mean."""
    edge = shape.log_fraction(log_break_even[:, None] - shock_sd * _SHOCKS)
    sellers = np.exp(edge - _SHOCKS**2 / 2)  # in proportion
    selling = sellers.sum(axis=1)
    slope = np.zeros(len(edge))
    if shock_sd > 0:
        slope = np.maximum(ratio(sellers @ _SHOCKS, selling, 0.0), 0.0)
    # The edge rises with h, so in each step it is below its value at the step's end.
    intercept = (edge[:, 1:] - slope[:, None] * _SHOCKS[:-1]).max(axis=1)
    intercept = np.where(selling > 0, intercept, -np.inf)
    return HurdleLines(
        intercept=intercept,
        slope=slope,
        log_fraction=shape.log_fraction(log_break_even - shock_sd * slope),
    )
