"""Parameters that stay inside their range while an optimiser moves freely."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from firmsim.arguments import require_number, require_type
from firmsim.arrays import Floats
from firmsim.errors import InputError, unknown_name


@dataclass(frozen=True)
class Parameter:
    """A value in the open range (lower, upper). Its coordinate is a log or a logit."""

    name: str
    start: float
    lower: float
    upper: float = math.inf

    def value(self, coordinate: float) -> float:
        if math.isinf(self.upper):
            return self.lower + math.exp(coordinate)
        return self.lower + (self.upper - self.lower) / (1 + math.exp(-coordinate))

    def coordinate(self, value: float) -> float:
        require_number(f"The start of {self.name}", value, above=self.lower)
        if value >= self.upper:
            raise InputError(
                f"The start of {self.name} is {value:g}. Give a value below {self.upper:g}."
            )
        room = 1.0 if math.isinf(self.upper) else self.upper - value
        return math.log((value - self.lower) / room)


class Space:
    """The free parameters' coordinates, with the fixed parameters put back on the way out."""

    def __init__(self, parameters: Sequence[Parameter], fixed: Mapping[str, float]) -> None:
        self.names = [parameter.name for parameter in parameters]
        self._require_known(fixed)
        for parameter in parameters:
            if parameter.name in fixed:
                _require_in_range(parameter, fixed[parameter.name])
        self.fixed = {name: float(value) for name, value in fixed.items()}
        self.free = [parameter for parameter in parameters if parameter.name not in fixed]
        if not self.free:
            raise InputError("Every parameter is held fixed. Leave at least one to estimate.")

    def values(self, point: Floats) -> dict[str, float]:
        """Every parameter's value at these coordinates."""
        coordinates = zip(self.free, point, strict=True)
        return self.completed([parameter.value(each) for parameter, each in coordinates])

    def completed(self, free_values: Sequence[float]) -> dict[str, float]:
        """Every parameter's value, in order, given those of the free ones."""
        free_names = [parameter.name for parameter in self.free]
        known = dict(zip(free_names, free_values, strict=True)) | self.fixed
        return {name: known[name] for name in self.names}

    def point(self, start: Mapping[str, float]) -> Floats:
        """The coordinates of these values, and of its own start for a parameter not among them."""
        self._require_known(start)
        return np.array([p.coordinate(start.get(p.name, p.start)) for p in self.free])

    def spread(self, start: Mapping[str, float], count: int) -> list[Floats]:
        """The start, then points scattered round it that are the same in every run."""
        centre = self.point(start)
        offsets = np.random.default_rng(0).uniform(-1, 1, (count, len(centre)))
        return [centre, *(centre + offsets[1:])]

    def _require_known(self, values: Mapping[str, float]) -> None:
        for name in values:
            if name not in self.names:
                raise unknown_name("parameter", name, self.names)


def by_name(option: str, values: Mapping[str, float] | None) -> dict[str, float]:
    """An option that gives numbers by name. Python's `lambda_` is the config's `lambda`."""
    if values is None:
        return {}
    require_type(option, values, Mapping, "a mapping from names to numbers")
    return {"lambda" if name == "lambda_" else name: value for name, value in values.items()}


def _require_in_range(parameter: Parameter, value: float) -> None:
    """A fixed value may sit on the edge, such as a standard deviation of zero."""
    require_number(f"The fixed {parameter.name}", value, at_least=parameter.lower)
    if value > parameter.upper:
        raise InputError(
            f"The fixed {parameter.name} is {value:g}. Give a value of at most {parameter.upper:g}."
        )
