"""Newton's method, with the scores' variance for the Hessian and BFGS's corrections to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from firmsim.arrays import Floats
from firmsim.estimation.ekk.likelihood.function import Evaluation, Likelihood
from firmsim.estimation.ekk.likelihood.ranks import FORM, Mesh, form_of
from firmsim.estimation.ekk.likelihood.restriction import RANGES, Restriction

SETTLED = 1e-4  # of the log likelihood, so about 0.01 standard errors
# Smaller shocks than these would need too fine a mesh.
LEAST_SPREAD = 0.05
LEAST_OWN = 0.08
_MOST_STEPS = 200
_LARGE_GAIN = 30.0  # with such a rise behind and ahead, the scores' variance is measured again
_LONGEST_FORM_STEP = 0.7
_LONGEST_MARKET_STEP = 3.0


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The log likelihood near a point. `information` stands for minus its Hessian."""

    at: Evaluation
    information: Floats

    @cached_property
    def _markets(self) -> tuple[Floats, bool]:
        factor: tuple[Floats, bool] = linalg.cho_factor(self.information[FORM:, FORM:])
        return factor

    @cached_property
    def _markets_follow(self) -> Floats:
        """[market's coordinate, form's]: how the best hurdles and scales move with the form."""
        return np.asarray(-linalg.cho_solve(self._markets, self.information[FORM:, :FORM]))

    @cached_property
    def root(self) -> Floats:
        """R, with R'R the information on the form when hurdles and scales follow it."""
        information = self.information
        on_form = information[:FORM, :FORM] + information[:FORM, FORM:] @ self._markets_follow
        return np.asarray(linalg.cholesky(on_form))

    @cached_property
    def _newton_step(self) -> tuple[Floats, Floats]:
        """That of the form, and that of the markets at a constant form."""
        gradient = self.at.gradient
        on_form = gradient[:FORM] + gradient[FORM:] @ self._markets_follow
        of_form = linalg.cho_solve((self.root, False), on_form)
        return of_form, linalg.cho_solve(self._markets, gradient[FORM:])

    def best(self, restriction: Restriction, length: float = 1.0) -> Floats:
        """The highest allowed point, if the information were divided by `length`."""
        point = self.at.point
        of_form, of_markets = self._newton_step
        form = restriction.nearest(point[:FORM] + length * of_form, self.root, form_of(point))
        following = self._markets_follow @ (form - point[:FORM])
        return np.append(form, point[FORM:] + length * of_markets + following)

    def gain(self, point: Floats) -> float:
        step = point - self.at.point
        return float(self.at.gradient @ step - step @ self.information @ step / 2)

    def moved(self, to: Evaluation) -> "Quadratic":
        """BFGS, with Powell's damping, which keeps the information positive."""
        step = to.point - self.at.point
        fall = self.at.gradient - to.gradient
        expected_fall = self.information @ step
        expected = step @ expected_fall
        if not expected > 1e-12:
            return Quadratic(to, self.information)
        if step @ fall < 0.2 * expected:
            share = 0.8 * expected / (expected - step @ fall)
            fall = share * fall + (1 - share) * expected_fall
        added = np.outer(fall, fall) / (step @ fall)
        removed = np.outer(expected_fall, expected_fall) / expected
        return Quadratic(to, self.information + added - removed)


@dataclass(frozen=True, eq=False, kw_only=True)
class Summit:
    """Where a search ended."""

    near: Quadratic
    restriction: Restriction
    steps: int
    left: float  # the rise that the quadratic still promises
    converged: bool

    @property
    def point(self) -> Floats:
        return self.near.at.point

    @property
    def mesh(self) -> Mesh:
        return self.near.at.mesh

    @property
    def value(self) -> float:
        return self.near.at.value + self.left

    @property
    def runs_to_infinity(self) -> bool:
        """Whether the search stalled where θ̃ has no limit."""
        is_free = "q" not in self.restriction.held
        return is_free and not self.converged and form_of(self.point).q < 10 * RANGES["q"][0]

    def values(self) -> dict[str, float]:
        return form_of(self.point).values() | dict(self.restriction.held)


def measured_at(likelihood: Likelihood, point: Floats) -> Quadratic:
    mesh = likelihood.mesh(point)
    variance = likelihood.score_variance(point, mesh)
    return Quadratic(likelihood(point, mesh), with_ridge(variance))


def with_ridge(information: Floats) -> Floats:
    """With a parameter held, the data need not identify every direction of the form."""
    return information + np.diag(1e-9 * (np.diag(information) + 1))


def climb(
    likelihood: Likelihood,
    near: Quadratic,
    restriction: Restriction,
    *,
    settled: float = SETTLED,
    far: bool = False,
) -> Summit:
    """The highest allowed point, from one that is allowed.

    `far` from it, the scores' variance is nothing like the Hessian, and is not measured.
    """
    risen = 0.0
    for steps in range(_MOST_STEPS):
        left = near.gain(near.best(restriction))
        if left < settled:
            return Summit(
                near=near, restriction=restriction, steps=steps, left=max(left, 0), converged=True
            )
        higher = _line_search(likelihood, near, restriction)
        if higher is None:
            break
        if _meets_a_wall(near.at.point, higher.point):
            near = near.moved(higher)
            break
        risen += higher.value - near.at.value
        near = near.moved(higher)
        if not far and min(risen, near.gain(near.best(restriction))) > _LARGE_GAIN:
            near = measured_at(likelihood, higher.point)
            risen = 0.0
        near = _on_its_mesh(likelihood, near)
    # Rounding can stop a line search when next to nothing is left.
    converged = left < max(settled, 1e-3)
    return Summit(near=near, restriction=restriction, steps=steps, left=0.0, converged=converged)


def climb_holding(
    likelihood: Likelihood, summit: Summit, name: str, value: float, *, settled: float = SETTLED
) -> Summit:
    """The summit with one more variable held, reached by stages if it is far."""
    for _ in range(_MOST_STEPS):
        near = summit.near
        stage = value
        for _ in range(30):
            restriction = summit.restriction.holding(name, stage)
            point = near.best(restriction)
            if _within_reach(near.at.point, point):
                break
            stage = (stage + summit.values()[name]) / 2
        else:
            break
        near = _on_its_mesh(likelihood, near.moved(likelihood(point, near.at.mesh)))
        summit = climb(likelihood, near, restriction, settled=settled if stage == value else 1.0)
        if stage == value or not summit.converged:
            return summit
    return replace(summit, converged=False)


def _line_search(
    likelihood: Likelihood, near: Quadratic, restriction: Restriction
) -> Evaluation | None:
    """A higher point. The step is cut until it rises, or stretched while the slope stays steep."""
    here = near.at
    best = None
    length = 1.0
    shortened = False
    while 1e-6 < length < 1e6:
        point = near.best(restriction, length)
        if _within_reach(here.point, point):
            trial = likelihood(point, here.mesh)
            if trial.value > (best or here).value:
                best = trial
                step = point - here.point
                still_rising = trial.gradient @ step > 0.5 * here.gradient @ step
                if shortened or not still_rising:
                    break
                length *= 3
                continue
        if best is not None:
            break
        length /= 3
        shortened = True
    return best


def _within_reach(start: Floats, end: Floats) -> bool:
    """Whether the model is defined there, and the mesh of the start is good enough for a trial."""
    move = np.abs(end - start)
    if not (move[:FORM].max() <= _LONGEST_FORM_STEP and move.max() <= _LONGEST_MARKET_STEP):
        return False
    form = form_of(end)
    return form.q >= RANGES["q"][0] / 2 and form.spread >= LEAST_SPREAD and form.own >= LEAST_OWN


def _meets_a_wall(start: Floats, end: Floats) -> bool:
    """Whether a shock is falling to the least that is allowed, where every trial is slow."""
    before = form_of(start)
    after = form_of(end)
    no_entry_shock = after.spread < min(0.98 * before.spread, 1.4 * LEAST_SPREAD)
    return no_entry_shock or after.own < min(0.98 * before.own, 1.4 * LEAST_OWN)


def _on_its_mesh(likelihood: Likelihood, near: Quadratic) -> Quadratic:
    """A mesh is kept until it is so coarse as to be wrong, or so fine as to be slow."""
    mesh = likelihood.mesh(near.at.point)
    ratios = near.at.mesh.over(mesh)
    if ratios.max() < 1.2 and ratios.min() > 0.6:
        return near
    return Quadratic(likelihood(near.at.point, mesh), near.information)
