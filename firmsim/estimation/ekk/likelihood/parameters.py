"""The parameters that users see, and the search's variables that stand for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from firmsim.errors import InputError
from firmsim.estimation.core.parameters import Parameter, Space
from firmsim.estimation.ekk.likelihood.form import Form, log_potential_firms
from firmsim.estimation.ekk.likelihood.restriction import RANGES
from firmsim.estimation.ekk.likelihood.search import LEAST_OWN, LEAST_SPREAD
from firmsim.estimation.ekk.model import PARAMETERS

LOGNORMAL_PARAMETERS = (
    Parameter("sd_tilde", start=1.0, lower=0.0),
    Parameter("potential_firms", start=2.0, lower=1.0),
    *PARAMETERS[1:],
)
_VARIABLES = {"theta_tilde": "q", "sd_tilde": "precision", "potential_firms": "thinning"}
_WIDEST_START = 3.0  # of θ̃·σ_η. The ranks to integrate over grow with its square


def variable_of(parameter: str) -> str:
    return _VARIABLES.get(parameter, parameter)


@dataclass(frozen=True)
class Translation:
    """θ̃ is 1/q. `sd_tilde`, the standard deviation of (σ−1)·ln φ, is 1/√precision."""

    pivot: float

    def parameter(self, name: str, variable: float) -> float:
        with np.errstate(divide="ignore", over="ignore"):
            if name == "theta_tilde":
                return float(np.divide(1, variable))
            if name == "sd_tilde":
                return float(1 / np.sqrt(variable))
            if name == "potential_firms":
                return float(np.exp(log_potential_firms(variable, self.pivot)))
        return variable

    def variable(self, name: str, value: float) -> float:
        if name == "theta_tilde":
            return 1 / value
        if name == "sd_tilde":
            return value**-2
        if name == "potential_firms":
            log_value = math.log(value)
            return float(brentq(lambda x: log_potential_firms(x, self.pivot) - log_value, 1e-4, 50))
        return value

    def slope(self, name: str, variable: float) -> float:
        """The size of the parameter's slope in its variable."""
        if name not in _VARIABLES:
            return 1.0
        step = 1e-8 * variable
        return (self.parameter(name, variable) - self.parameter(name, variable + step)) / step

    def held(self, fixed: Mapping[str, float], most_sellers: float) -> dict[str, float]:
        """The variables that hold these parameters."""
        for name, value in fixed.items():
            lowest, highest = sorted(self.parameter(name, x) for x in RANGES[variable_of(name)])
            if name == "potential_firms":
                lowest = most_sellers
            if not lowest <= value <= highest:
                allowed = f"from {lowest:g} to {highest:g}"
                if math.isinf(highest):
                    allowed = f"of at least {lowest:,.10g}"
                raise InputError(
                    f"The fixed {name} is {value:g}, at which the likelihood cannot be computed. "
                    f"Give a value {allowed}."
                )
        return {variable_of(name): self.variable(name, value) for name, value in fixed.items()}


def starting_forms(start: Mapping[str, float], count: int, held: Mapping[str, float]) -> list[Form]:
    """The Pareto's start, and points round it. Each is moved to where the mesh is affordable."""
    space = Space(PARAMETERS, {})
    forms = []
    for point in space.spread(start, count):
        values = space.values(point)
        values["q"] = 1 / values["theta_tilde"]
        values = {
            name: float(np.clip(values.get(name, 0.0), *limits)) for name, limits in RANGES.items()
        }
        forms.append(_computable(values | dict(held) | {"thinning": 0.0}, held))
    return forms


def _computable(values: dict[str, float], held: Mapping[str, float]) -> Form:
    spread = float(np.clip(values["sigma_eta"] / values["q"], 3 * LEAST_SPREAD, _WIDEST_START))
    if "sigma_eta" not in held:
        values["sigma_eta"] = spread * values["q"]
    elif "q" not in held:
        values["q"] = values["sigma_eta"] / spread
    if "rho" not in held:
        values["rho"] = float(np.clip(values["rho"], -0.9, 0.9))
    if "sigma_alpha" not in held:
        least = 2 * LEAST_OWN / math.sqrt(1 - values["rho"] ** 2)
        values["sigma_alpha"] = max(values["sigma_alpha"], least)
    form = Form.of(values)
    if not LEAST_SPREAD <= form.spread <= 2 * _WIDEST_START or form.own < LEAST_OWN:
        raise InputError(
            f"The likelihood needs theta_tilde × sigma_eta from {LEAST_SPREAD:g} to "
            f"{2 * _WIDEST_START:g}, and sigma_alpha × √(1 − rho²) of at least {LEAST_OWN:g}. "
            'Change the fixed values, or use fit = "moments".'
        )
    return form
