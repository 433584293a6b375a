"""The search along the ridge on which θ̃ and λ trade off.

With q = 1/θ̃ and b = λq/2, log sales at depth w are (q − b)·w + ln sinh(b·w) and a constant. Data
pin down q − b. They see b only through b², the curvature, and may put that at zero. In those
coordinates the moments are nearly linear, so a search takes a few steps and may end on the bound.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from firmsim.arrays import Floats
from firmsim.errors import ConvergenceError
from firmsim.estimation.core.parameters import Parameter, Space
from firmsim.estimation.ekk.model import ModelMoments

LEAST_LAMBDA = 1e-3
_INSIDE = 1e-6  # how far from the open ends of a range the search stays
_STEP = 1e-4
_RIDGE_ENDS = 3.0  # above this λ the parameters themselves are the better coordinates


class _Coordinates(NamedTuple):
    point: Floats
    lower: Floats
    upper: Floats
    parameters_at: Callable[[Floats], dict[str, float]]

    @classmethod
    def near(cls, values: Mapping[str, float], space: Space) -> "_Coordinates":
        if not space.fixed and values["lambda"] < _RIDGE_ENDS:
            lower = np.array([-np.inf, 0, _INSIDE, -np.inf, _INSIDE])  # in the order of _to_ridge
            return cls(_to_ridge(values), lower, np.full(len(lower), np.inf), _from_ridge)
        return cls(
            point=np.array([values[parameter.name] for parameter in space.free]),
            lower=np.array([_least(parameter) for parameter in space.free]),
            upper=np.array([parameter.upper - _INSIDE for parameter in space.free]),
            parameters_at=partial(_from_free_values, space),
        )

    def slopes(self, function: Callable[[Floats], Floats], point: Floats) -> Floats:
        steps = np.where(point + _STEP > self.upper, -_STEP, _STEP)
        differences = np.nan_to_num(approx_fprime(point, function, steps))
        return np.asarray(differences).reshape(-1, len(point))


def moment_slopes(model: ModelMoments, space: Space, values: Mapping[str, float]) -> Floats:
    """[cell, coordinate]: the ways in which the free parameters can move the matched moments."""
    coordinates = _Coordinates.near(values, space)
    return coordinates.slopes(lambda x: model(coordinates.parameters_at(x)), coordinates.point)


def descend(
    model: Callable[[dict[str, float]], Floats],
    data: Floats,
    *,
    root: Floats,
    space: Space,
    start: Mapping[str, float],
) -> dict[str, float]:
    """The parameters that fit best near `start`. `root` is a matrix."""
    coordinates = _Coordinates.near(start, space)
    point, lower, upper, parameters_at = coordinates

    def weighted_gaps(point: Floats) -> Floats:
        gaps = model(parameters_at(point)) - data
        return np.asarray(root @ gaps)

    point = np.clip(point, lower, upper)
    if not np.isfinite(weighted_gaps(point)).all():
        raise ConvergenceError("The model's moments are not finite. Move the start.")
    found = least_squares(
        weighted_gaps,
        point,
        jac=partial(coordinates.slopes, weighted_gaps),
        bounds=(lower, upper),
        method="dogbox",
        ftol=1e-6,
        xtol=1e-4,
        gtol=1e-12,
        x_scale="jac",
        max_nfev=100,
    )
    if not found.success:
        raise ConvergenceError(
            "The search did not settle. Start elsewhere, hold a parameter fixed, or add moments."
        )
    return parameters_at(found.x)


def _least(parameter: Parameter) -> float:
    return LEAST_LAMBDA if parameter.name == "lambda" else parameter.lower + _INSIDE


def _from_free_values(space: Space, point: Floats) -> dict[str, float]:
    return space.completed(point.tolist())


def _to_ridge(values: Mapping[str, float]) -> Floats:
    """q − b, b², θ̃·σ_η, and the loading of ln(α/η) on η's normal and its variance besides."""
    theta_tilde = values["theta_tilde"]
    sigma_alpha = values["sigma_alpha"]
    sigma_eta = values["sigma_eta"]
    rho = values["rho"]
    b = values["lambda"] / theta_tilde / 2
    slope = 1 / theta_tilde - b
    curvature = b**2
    entry_spread = theta_tilde * sigma_eta
    common_loading = rho * sigma_alpha - sigma_eta
    own_variance = sigma_alpha**2 * (1 - rho**2)
    return np.array([slope, curvature, entry_spread, common_loading, own_variance])


def _from_ridge(point: Floats) -> dict[str, float]:
    slope, curvature, entry_spread, common_loading, own_variance = point.tolist()
    b = math.sqrt(curvature)
    q = max(slope + b, _INSIDE)
    sigma_eta = entry_spread * q
    rho_sigma_alpha = common_loading + sigma_eta
    sigma_alpha = math.sqrt(rho_sigma_alpha**2 + own_variance)
    return {
        "theta_tilde": 1 / q,
        "lambda": max(2 * b / q, LEAST_LAMBDA),
        "sigma_alpha": sigma_alpha,
        "sigma_eta": sigma_eta,
        "rho": rho_sigma_alpha / sigma_alpha,
    }
