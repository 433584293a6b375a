"""The search for the θ and σ that give exporters their advantages, and its bootstrap."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from firmsim.arrays import Floats
from firmsim.errors import ConvergenceError, InputError
from firmsim.estimation.bejk.model import Advantages
from firmsim.estimation.bejk.targets import AdvantageTargets
from firmsim.estimation.core.simulated_firms import FEWEST_DRAWS
from firmsim.estimation.core.smm import MomentFit, MomentProblem, with_progress
from firmsim.runtime.display import progress

_REACHED = 0.01  # an advantage within this share of its target is on it


def fit_advantages(
    model: Advantages, targets: Mapping[str, float], *, start: Mapping[str, float], starts: int
) -> tuple[MomentProblem, MomentFit]:
    """A search with few goods, then one with them all. The targets are matched in logs."""
    log_targets = np.log(list(targets.values()))
    parameters = model.coordinates.parameters
    few_goods = replace(model, draws=max(model.draws // 10, FEWEST_DRAWS))
    with progress("Trial parameters", None) as advance:
        rough = MomentProblem(
            with_progress(few_goods, advance), log_targets, parameters, step=0.1, tolerance=0.02
        )
        problem = MomentProblem(with_progress(model, advance), log_targets, parameters)
        first_trial = rough.space.values(rough.space.point(start))
        if not np.isfinite(few_goods(first_trial)).all():
            raise InputError(
                "At the start, the simulated plants show no advantage to match: too few of them "
                "export, or too few do not. Raise draws, or start from less extreme values."
            )
        first = rough.fit(start, starts=starts, strict=False)
        fit = problem.fit(first.free, strict=False)
        # With as many parameters as targets, hitting them is a better proof than any probe.
        if len(log_targets) > len(parameters):
            fit = problem.fit(fit.free)
        elif np.abs(fit.moments - log_targets).max() > _REACHED:
            raise _out_of_reach(model, targets, fit)
    convergence = fit.convergence | {"first_pass": first.convergence}
    return problem, replace(fit, convergence=convergence)


def _out_of_reach(
    model: Advantages, targets: Mapping[str, float], fit: MomentFit
) -> ConvergenceError:
    def described(values: Iterable[float]) -> str:
        return " and ".join(f"{name} {x:.3g}" for name, x in zip(targets, values, strict=True))

    nearest = model.coordinates.model(fit.values)
    return ConvergenceError(
        f"The model cannot reach {described(targets.values())} with these trade shares and a "
        f"labour share of {model.labour_share_at(nearest):.3g}. The nearest that the search came "
        f"is {described(np.exp(fit.moments))}, at theta {nearest.theta:.4g} and sigma "
        f"{nearest.sigma:.4g}. Check the targets (33% is 0.33), labour_share and any fixed value, "
        "or try more starts."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class RedrawnGoods:
    """A bootstrap draw: new goods, new targets, and one Gauss-Newton step towards them."""

    model: Advantages
    fit: MomentFit
    inverse_slopes: Floats  # [coordinate, log advantage]
    targets: AdvantageTargets

    def __call__(self, rng: np.random.Generator) -> dict[str, float]:
        model = replace(self.model, seed=int(rng.integers(2**62)), threads=1)
        normals = rng.standard_normal(self.targets.loadings.shape[1])
        if model.labour_share is not None:  # a census's own has a sampling error too
            factor = float(np.exp(self.targets.labour_share_loadings @ normals))
            model = replace(model, labour_share=model.labour_share * factor)
        simulation_error = model(self.fit.values) - self.fit.moments
        sampling_error = self.targets.loadings @ normals
        gap = simulation_error - sampling_error
        if not np.isfinite(gap).all():
            raise ConvergenceError("No simulated plant exported, or all did. Raise draws.")
        steps = self.inverse_slopes @ gap
        moved = {}
        for parameter, step in zip(model.coordinates.parameters, steps, strict=True):
            at_estimate = parameter.coordinate(self.fit.values[parameter.name])
            moved[parameter.name] = parameter.value(at_estimate - step)
        found = model.coordinates.model(moved)
        return {name: getattr(found, name) for name in model.coordinates.free}
