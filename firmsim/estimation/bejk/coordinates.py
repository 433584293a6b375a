"""The coordinates in which the search for BEJK's θ and σ moves."""

from collections.abc import Mapping
from dataclasses import dataclass

from firmsim.arguments import require_number
from firmsim.errors import InputError, unknown_name
from firmsim.estimation.core.parameters import Parameter
from firmsim.models.bejk import BEJK

_LOWEST = {"theta": 0.0, "sigma": 1.0}
_Q = Parameter("(sigma − 1)/theta", start=0.6, lower=0.0, upper=1.0)
_THETA = Parameter("theta", start=4.0, lower=0.0)


@dataclass(frozen=True)
class Coordinates:
    """The search moves q = (σ−1)/θ within (0, 1), so that the price index is always finite.

    It moves θ as well, unless θ or σ is held fixed: q then gives the other.
    """

    fixed: dict[str, float]

    @classmethod
    def holding(cls, fixed: Mapping[str, float]) -> "Coordinates":
        _require_values("fixed", fixed)
        if len(fixed) == len(_LOWEST):
            raise InputError("Every parameter is held fixed. Leave theta or sigma to estimate.")
        return cls({name: float(value) for name, value in fixed.items()})

    @property
    def free(self) -> list[str]:
        """Which of theta and sigma are estimated."""
        return [name for name in _LOWEST if name not in self.fixed]

    @property
    def parameters(self) -> list[Parameter]:
        """What the search moves."""
        return [_Q] if self.fixed else [_Q, _THETA]

    def starting_values(self, start: Mapping[str, float]) -> dict[str, float]:
        """The values of `parameters` that a start in θ and σ implies."""
        _require_values("start", start)
        given = {**start, **self.fixed}
        if len(given) == len(_LOWEST):
            values = {_Q.name: BEJK(theta=given["theta"], sigma=given["sigma"]).q}
            if not self.fixed:
                values["theta"] = given["theta"]
            return values
        if self.fixed or not given:
            return {}
        return {"theta": _theta(given, _Q.start)}

    def model(self, values: Mapping[str, float]) -> BEJK:
        """The model at these values of `parameters`."""
        q = values[_Q.name]
        known = {**values, **self.fixed}
        theta = _theta(known, q)
        sigma = known.get("sigma", 1 + q * theta)
        return BEJK(theta=theta, sigma=sigma)


def _theta(known: Mapping[str, float], q: float) -> float:
    if "theta" in known:
        return known["theta"]
    return (known["sigma"] - 1) / q


def _require_values(option: str, values: Mapping[str, float]) -> None:
    for name, value in values.items():
        if name not in _LOWEST:
            raise unknown_name("parameter", name, _LOWEST)
        require_number(f"{option} {name}", value, above=_LOWEST[name])
