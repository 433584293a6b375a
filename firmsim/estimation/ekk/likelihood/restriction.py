"""The forms that are left when some parameters are held, and the nearest of them to any other."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from firmsim.arrays import Floats
from firmsim.estimation.ekk.likelihood.form import Form

# The search's own variables. `precision` takes the place of `thinning` when it is held.
RANGES = {
    "q": (1e-3, 20.0),
    "lambda": (0.0, 1000.0),
    "sigma_alpha": (0.05, 10.0),
    "sigma_eta": (1e-3, 10.0),
    "rho": (-0.999, 0.999),
    "thinning": (0.0, 50.0),
    "precision": (0.0, 100.0),
}
MOST_CURVATURE = 10.0  # k is then 300, and nearly every seller reaches every consumer
_FORM_RANGES = {"curvature": (0.0, MOST_CURVATURE), "thinning": RANGES["thinning"]}
_MOST_K = 2 * math.sqrt(math.expm1(MOST_CURVATURE))
_STEP = 1e-6
_MOST_STEPS = 50


@dataclass(frozen=True, eq=False)
class Restriction:
    """`held` has names of RANGES. The Pareto holds the thinning at zero."""

    held: Mapping[str, float]

    @cached_property
    def _is_linear(self) -> bool:
        """Whether the form's own coordinates can be the free ones."""
        return self.held.keys() <= {"thinning"}

    @cached_property
    def free(self) -> list[str]:
        names = Form._fields if self._is_linear else RANGES
        settled = {*self.held, "precision"}
        if "precision" in self.held:
            settled.add("q" if "thinning" in self.held else "thinning")
        return [name for name in names if name not in settled]

    @cached_property
    def bounds(self) -> Floats:
        """[2, free]."""
        ranges = _FORM_RANGES if self._is_linear else RANGES
        return (
            np.array([ranges.get(name, (-np.inf, np.inf)) for name in self.free]).reshape(-1, 2).T
        )

    def holding(self, name: str, value: float) -> "Restriction":
        return Restriction({**self.held, name: value})

    def coordinates(self, form: Form) -> Floats:
        values = form._asdict() if self._is_linear else form.values()
        return np.asarray(np.clip([values[name] for name in self.free], *self.bounds))

    def form(self, coordinates: Floats) -> Form:
        values = dict(zip(self.free, coordinates.tolist(), strict=True)) | dict(self.held)
        if self._is_linear:
            return Form(**values)
        if "thinning" not in values:
            values["thinning"] = values["precision"] * values["q"] ** 2
        if "q" not in values:
            values["q"] = math.sqrt(values["thinning"] / values["precision"])
        values["lambda"] = min(values["lambda"], _MOST_K / values["q"])
        return Form.of(values)

    def slopes(self, coordinates: Floats) -> Floats:
        """[the form's coordinate, free]."""
        moves = _STEP * np.eye(len(coordinates))
        ahead = [self.form(coordinates + move) for move in moves]
        behind = [self.form(coordinates - move) for move in moves]
        rises = np.subtract(ahead, behind).reshape(len(moves), len(Form._fields))
        return np.asarray(rises.T / (2 * _STEP))

    def nearest(self, target: Floats, root: Floats, start: Form) -> Form:
        """The allowed form with the least |root · (form − target)|, by Gauss-Newton."""

        def gaps(coordinates: Floats) -> Floats:
            return np.asarray(root @ (self.form(coordinates) - target))

        coordinates = self.coordinates(start)
        if not self.free:
            return self.form(coordinates)
        gap = gaps(coordinates)
        for _ in range(_MOST_STEPS):
            slopes = root @ self.slopes(coordinates)
            step = lsq_linear(slopes, -gap, tuple(self.bounds - coordinates), method="bvls").x
            while np.sum((slopes @ step) ** 2) > 1e-10:
                trial = np.clip(coordinates + step, *self.bounds)
                trial_gap = gaps(trial)
                if trial_gap @ trial_gap < gap @ gap:
                    break
                step = step / 2
            else:
                break
            coordinates = trial
            gap = trial_gap
        return self.form(coordinates)
