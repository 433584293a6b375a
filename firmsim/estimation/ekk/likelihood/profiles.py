"""Profile intervals: the values at which a variable can be held without rejection at 5%."""

import math
from collections.abc import Callable

from scipy.special import ndtri

from firmsim.estimation.ekk.likelihood.function import Likelihood
from firmsim.estimation.ekk.likelihood.restriction import RANGES
from firmsim.estimation.ekk.likelihood.sandwich import Sandwich
from firmsim.estimation.ekk.likelihood.search import climb_holding

CRITICAL = float(ndtri(0.975))
_CLOSE = 0.08  # in the root of the ratio. The last, linear step leaves a small part of it
_SETTLED = 0.02
_MOST_TRIALS = 25


def profile_interval(likelihood: Likelihood, errors: Sandwich, name: str) -> tuple[float, float]:
    """Of one of the search's variables. An end is NaN if the search for it failed."""
    lowest, highest = RANGES[name]
    lower = _end(likelihood, errors, name, lowest)
    upper = _end(likelihood, errors, name, highest)
    # If the edge of the search is not rejected, nothing is known to be.
    least, most = (-1.0, 1.0) if name == "rho" else (0.0, math.inf)
    return least if lower == lowest else lower, most if upper == highest else upper


def _end(likelihood: Likelihood, errors: Sandwich, name: str, edge: float) -> float:
    summit = errors.summit
    estimate = summit.values()[name]
    inflation = errors.inflation(name)
    latest = summit

    def root_of_ratio(fall: float) -> float:
        return math.sqrt(2 * max(fall, 0) / inflation)

    def predicted(value: float) -> float:
        best = summit.near.best(summit.restriction.holding(name, value))
        return root_of_ratio(-summit.near.gain(best))

    def measured(value: float) -> float:
        nonlocal latest
        latest = climb_holding(likelihood, latest, name, value, settled=_SETTLED)
        if not latest.converged:
            return math.nan
        if latest.mesh == summit.mesh:
            return root_of_ratio(summit.value - latest.value)
        return root_of_ratio(likelihood(summit.point, latest.mesh).value - latest.value)

    if abs(edge - estimate) < 1e-9:
        return edge
    # At a bound the standard error can be any size, so the first move is limited.
    reach = min(math.sqrt(errors.variances(name)[0]), 0.2 * max(abs(estimate), 0.5))
    first = estimate + math.copysign(min(reach, abs(edge - estimate)), edge - estimate)
    guess = _crossing(predicted, estimate, first, edge)
    return _crossing(measured, estimate, first if math.isnan(guess) else guess, edge)


def _crossing(
    root_at: Callable[[float], float], estimate: float, value: float, edge: float
) -> float:
    """Where the root of the ratio reaches the critical value, or the edge if it never does.

    The root is nearly linear, so secants find it. A bracket keeps them safe.
    """
    inside = previous = estimate
    outside = math.nan
    previous_root = 0.0
    for _ in range(_MOST_TRIALS):
        root = root_at(value)
        if math.isnan(root):
            return math.nan
        if root < CRITICAL and value == edge:
            return edge
        if root < CRITICAL:
            inside = value
        else:
            outside = value
        limit = outside
        if math.isnan(outside):
            farther = estimate + 3 * (inside - estimate)
            limit = min(farther, edge, key=lambda each: abs(each - estimate))
        secant = math.inf
        if root != previous_root:
            secant = value + (CRITICAL - root) * (value - previous) / (root - previous_root)
        in_bracket = min(inside, limit) <= secant <= max(inside, limit)
        if abs(root - CRITICAL) < _CLOSE:
            return secant if in_bracket else value
        previous = value
        previous_root = root
        if in_bracket:
            value = secant
        elif math.isnan(outside):
            value = limit
        else:
            value = (inside + outside) / 2
    return math.nan
