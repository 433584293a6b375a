"""The search along the ridge on which θ̃ and λ trade off.

With q = 1/θ̃ and b = λq/2, log sales at depth w are (q − b)·w + ln sinh(b·w) and a constant. Data
pin down q − b. They see b only through b², the curvature, and may put that at zero. In those
coordinates the moments are nearly linear, so a search takes a few steps and may end on the bound.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from firmsim.arrays import Floats
from firmsim.errors import ConvergenceError
from firmsim.estimation.core.parameters import Space
from firmsim.estimation.ekk.model import PARAMETERS, ModelMoments

LEAST_LAMBDA = 1e-3
_INSIDE, _STEP = 1e-6, 1e-4
_RIDGE_ENDS = 3.0  # above this λ the parameters themselves are the better coordinates


def descend(
    model: ModelMoments, data: Floats, root: Floats, space: Space, start: Mapping[str, float]
) -> dict[str, float]:
    """The parameters that fit best near `start`. `root` is a matrix."""
    decode: Callable[[Floats], dict[str, float]] = _from_ridge
    if not space.fixed and start["lambda"] < _RIDGE_ENDS:
        point = _to_ridge(start)
        lower, upper = np.array([-np.inf, 0, _INSIDE, -np.inf, _INSIDE]), np.full(5, np.inf)
    else:
        decode, point = partial(_named, space), np.array([start[p.name] for p in space.free])
        lower = np.array(
            [LEAST_LAMBDA if p.name == "lambda" else p.lower + _INSIDE for p in space.free]
        )
        upper = np.array([p.upper - _INSIDE for p in space.free])

    def errors(point: Floats) -> Floats:
        return np.asarray(root @ (model(decode(point)) - data))

    def slopes(point: Floats) -> Floats:
        steps = np.where(point + _STEP > upper, -_STEP, _STEP)
        return np.asarray(np.nan_to_num(approx_fprime(point, errors, steps))).reshape(len(root), -1)

    point = np.clip(point, lower, upper)
    if not np.isfinite(errors(point)).all():
        raise ConvergenceError("The model's moments are not finite. Move the start.")
    found = least_squares(
        errors, point, slopes, (lower, upper), "dogbox", 1e-6, 1e-4, 1e-12, "jac", max_nfev=100
    )
    if not found.success:
        raise ConvergenceError(
            "The search did not settle. Start elsewhere, hold a parameter fixed, or add moments."
        )
    return decode(found.x)


def _named(space: Space, point: Floats) -> dict[str, float]:
    values = {p.name: float(x) for p, x in zip(space.free, point, strict=True)} | space.fixed
    return {name: values[name] for name in space.names}


def _to_ridge(values: Mapping[str, float]) -> Floats:
    """q − b, b², θ̃·σ_η, and the loading of ln(α/η) on η's normal and its variance besides."""
    shape, reach, demand, entry, rho = (values[parameter.name] for parameter in PARAMETERS)
    bend = reach / shape / 2
    loadings = rho * demand - entry, demand**2 * (1 - rho**2)
    return np.array([1 / shape - bend, bend**2, shape * entry, *loadings])


def _from_ridge(point: Floats) -> dict[str, float]:
    slope, curvature, spread, common, own = point.tolist()
    bend = math.sqrt(curvature)
    q = max(slope + bend, _INSIDE)
    shared = common + spread * q
    demand = math.sqrt(shared**2 + own)
    values = 1 / q, max(2 * bend / q, LEAST_LAMBDA), demand, spread * q, shared / demand
    return {parameter.name: value for parameter, value in zip(PARAMETERS, values, strict=True)}
