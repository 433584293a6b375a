"""The simulated method of moments, for any model that maps parameters to moments.

Counts are step functions of the parameters, and a small finite difference of one is zero. So
slopes are taken over wide steps, and a minimum stands only if probes on all sides fail to beat it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from firmsim.arguments import require_choice, whole_number
from firmsim.arrays import Floats, ratio
from firmsim.errors import ConvergenceError, InputError
from firmsim.estimation.core.parameters import Parameter, Space

# It must use the same random draws at every call: make them once, or key them by a seed.
Simulator = Callable[[Mapping[str, float]], Floats]

Weighting = Literal["identity", "diagonal", "optimal"]
WEIGHTINGS: tuple[Weighting, ...] = get_args(Weighting)
_EDGE = 9.0  # a coordinate this large is within about 1e-4 of its bound, or above 8,000
_FAR = 1.5  # the distant probe, in coordinates
_ROUNDS = 12
_MATERIAL = 1e-3  # a probe must lower the loss by this share to reopen the search
_COLLINEAR = 2e-3  # the curvature error of a wide difference hides anything smaller


def weighting_root(choice: str, covariance: Floats) -> Floats:
    """R with R'R the weighting matrix, from the moments' covariance matrix or their variances.

    A diagonal R is a vector. A moment, or a combination, with no variance gets no weight.
    """
    require_choice("weighting", choice, WEIGHTINGS)
    variances = covariance if covariance.ndim == 1 else np.diag(covariance)
    if choice == "identity":
        return np.ones(len(variances))
    inverse_errors = ratio(1.0, np.sqrt(variances), 0.0)
    if choice == "diagonal" or covariance.ndim == 1:
        return inverse_errors
    # Correlations, so that the moments' units do not decide which combinations are kept.
    correlation = covariance * np.outer(inverse_errors, inverse_errors)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    kept = eigenvalues > 1e-10 * eigenvalues.max()
    whitening = (eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])).T
    return np.asarray(whitening * inverse_errors)


def with_progress(simulate: Simulator, advance: Callable[[], None]) -> Simulator:
    """The simulator, with each trial shown as progress."""

    def trial(parameters: Mapping[str, float]) -> Floats:
        advance()
        return simulate(parameters)

    return trial


@dataclass(frozen=True, kw_only=True)
class MomentFit:
    """Where a search ended."""

    values: dict[str, float]  # every parameter, the fixed ones too
    free: dict[str, float]
    moments: Floats  # the model's, at the estimates
    loss: float
    convergence: dict[str, Any]


class MomentProblem:
    """Minimise |R (simulate(parameters) − data)|² over the parameters that are not fixed."""

    def __init__(
        self,
        simulate: Simulator,
        data: Floats,
        parameters: Sequence[Parameter],
        *,
        fixed: Mapping[str, float] | None = None,
        root: Floats | None = None,
        step: float = 0.05,
        tolerance: float = 1e-3,
    ) -> None:
        """`step` and `tolerance` are in coordinates, so roughly shares of a parameter's value."""
        self.space = Space(parameters, fixed or {})
        self.simulate = simulate
        self.data = np.asarray(data, float)
        self.root = np.ones(len(self.data)) if root is None else root
        self.step = step
        self.tolerance = tolerance
        self._seen: dict[bytes, Floats] = {}
        if len(self.root) < len(self.space.free):
            raise InputError(
                f"{len(self.space.free)} parameters are not identified by {len(self.root)} "
                "moments. Add moments, or hold parameters fixed."
            )

    def fit(
        self, start: Mapping[str, float] | None = None, *, starts: int = 1, strict: bool = True
    ) -> MomentFit:
        """The best of several searches. A bootstrap draw, not `strict`, may end on an edge."""
        points = self.space.spread(start or {}, whole_number("starts", starts, least=1))
        ends = [self._descend(point) for point in points if np.isfinite(self._loss(point))]
        if not ends:
            raise ConvergenceError("The model's moments are not finite at any start. Move it.")
        best = min(ends, key=self._loss)
        if strict:
            best = self._confirm(best)
            self._require_interior(best)
            self._require_identified(best)
        values = self.space.values(best)
        return MomentFit(
            values=values,
            free={parameter.name: values[parameter.name] for parameter in self.space.free},
            moments=self._moments(best),
            loss=self._loss(best),
            convergence={
                "evaluations": len(self._seen),
                "loss_by_start": [self._loss(end) for end in ends],
            },
        )

    def loss_profile(self, fit: MomentFit, *, points: int = 41, width: float = 0.8) -> pd.DataFrame:
        """The `loss` table: each free parameter moved on its own, with the estimate mid-way."""
        centre = self.space.point(fit.free)
        offsets = np.linspace(-width, width, points)
        rows = []
        for parameter, axis in zip(self.space.free, np.eye(len(centre)), strict=True):
            for point in centre + np.outer(offsets, axis):
                value = self.space.values(point)[parameter.name]
                rows.append((parameter.name, value, self._loss(point)))
        return pd.DataFrame(rows, columns=["parameter", "value", "loss"])

    def slopes(self, fit: MomentFit) -> Floats:
        """[weighted moment, free parameter]: the gaps' slopes in the coordinates, at a fit."""
        return self._slopes(self.space.point(fit.free))

    def _moments(self, point: Floats) -> Floats:
        key = point.tobytes()
        if key not in self._seen:
            self._seen[key] = np.array(self.simulate(self.space.values(point)), float)
        return self._seen[key]

    def _weighted_gaps(self, point: Floats) -> Floats:
        gap = self._moments(point) - self.data
        return np.asarray(self.root * gap if self.root.ndim == 1 else self.root @ gap)

    def _loss(self, point: Floats) -> float:
        loss = float(np.sum(self._weighted_gaps(point) ** 2))
        return loss if np.isfinite(loss) else np.inf

    def _slopes(self, point: Floats) -> Floats:
        moves = self.step * np.eye(len(point))
        rises = [
            self._weighted_gaps(point + move) - self._weighted_gaps(point - move) for move in moves
        ]
        central_differences = np.transpose(rises) / (2 * self.step)
        return np.nan_to_num(central_differences, posinf=0.0, neginf=0.0)

    def _descend(self, start: Floats) -> Floats:
        """Gauss-Newton in a trust region. Its own verdict on success is never used."""
        # scipy sizes its first step and its stopping rule by |x|: shift, so units move neither.
        shift = np.clip(start, -_EDGE, _EDGE) - 1
        with np.errstate(invalid="ignore", divide="ignore"):  # a flat loss has no direction
            found = least_squares(
                lambda x: self._weighted_gaps(self._inside(x + shift)),
                np.ones(len(start)),
                jac=lambda x: self._slopes(self._inside(x + shift)),
                xtol=self.tolerance / 2,
                ftol=self.tolerance**2,
                gtol=1e-15,
                max_nfev=60,
            )
        return self._inside(found.x + shift)

    @staticmethod
    def _inside(point: Floats) -> Floats:
        return np.clip(np.nan_to_num(point), -_EDGE - _FAR, _EDGE + _FAR)

    def _confirm(self, point: Floats) -> Floats:
        """Search again until neither a near or far probe, nor a fresh descent, does better."""
        moves = np.vstack([size * np.eye(len(point)) for size in (self.step, _FAR)])
        for _ in range(_ROUNDS):
            probes = self._inside(np.vstack([point + moves, point - moves]))
            best_probe = min([point, *probes], key=self._loss)
            best = self._descend(best_probe)
            settled = np.abs(best - point).max() < self.step / 10
            no_better = self._loss(best) >= (1 - _MATERIAL) * self._loss(point)
            if settled or no_better:
                return min(point, best, key=self._loss)
            point = best
        raise ConvergenceError(
            f"The fit did not converge: the loss was still falling at {self._describe(point)}. "
            "Start from there, simulate more, or hold a parameter fixed."
        )

    def _require_interior(self, point: Floats) -> None:
        """A loss that does not rise towards a bound has no minimum inside the range."""
        for index, parameter in enumerate(self.space.free):
            far = _FAR * np.eye(len(point))[index]
            as_good_below = self._loss(point - far) <= self._loss(point)
            as_good_above = self._loss(point + far) <= self._loss(point)
            if as_good_below and as_good_above:
                raise ConvergenceError(
                    f"{parameter.name} is not identified: the moments do not change with it near "
                    f"{self._describe(point)}. Hold it fixed, add moments, or start elsewhere."
                )
            if as_good_below or as_good_above or abs(point[index]) >= _EDGE:
                rising = as_good_above or (not as_good_below and point[index] > 0)
                edge = parameter.upper if rising else parameter.lower
                raise ConvergenceError(
                    f"The model cannot reach the data's moments: {parameter.name} runs towards "
                    f"{edge:g}, the edge of its range "
                    f"(stopped at {self._describe(point)}). Check the data, or hold it fixed."
                )

    def _require_identified(self, point: Floats) -> None:
        """The rank condition: no mix of the parameters may leave every moment unchanged."""
        slopes = self._slopes(point)
        unit_slopes = ratio(slopes, np.linalg.norm(slopes, axis=0), 0.0)
        _, singular_values, directions = np.linalg.svd(unit_slopes, full_matrices=False)
        if singular_values[-1] < _COLLINEAR:
            weights = zip(self.space.free, directions[-1], strict=True)
            names = [parameter.name for parameter, weight in weights if abs(weight) > 0.1]
            raise ConvergenceError(
                f"Not identified: {' and '.join(names)} can change without changing the moments, "
                f"near {self._describe(point)}. Hold one fixed, add moments, or simulate more."
            )

    def _describe(self, point: Floats) -> str:
        return ", ".join(f"{name} {value:.4g}" for name, value in self.space.values(point).items())


def moment_table(
    labels: pd.DataFrame, data: Floats, model: Floats, std_errors: Floats | None = None
) -> pd.DataFrame:
    """The `moment_fit` table. `labels` has `moment`, and `market` and `group` where they apply."""
    table = labels.reindex(columns=["moment", "market", "group"]).astype(object)
    errors = np.nan if std_errors is None else std_errors
    return table.fillna("").astype(str).assign(data=data, model=model, std_error=errors)
