"""Bernard, Eaton, Jensen and Kortum's (2003) θ and σ, from exporters' two advantages."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim import runtime
from firmsim.arguments import require_number, whole_number
from firmsim.arrays import Floats
from firmsim.errors import ConvergenceError, InputError, unknown_name
from firmsim.estimation.bejk.model import MOMENTS, Advantages, Coordinates, conditions_of
from firmsim.estimation.core.bootstrap import require_draws, run_bootstrap
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.result import Estimate, make_estimate
from firmsim.estimation.core.simulated_firms import FEWEST_DRAWS, by_name, counted
from firmsim.estimation.core.smm import MomentFit, MomentProblem, moment_table
from firmsim.world import World

_REACHED = 0.01  # an advantage within this share of its target is on it


def estimate_bejk(
    world: World,
    *,
    home: str,
    size_advantage: float | None = None,
    productivity_advantage: float | None = None,
    std_errors: Mapping[str, float] | None = None,
    labour_share: float | None = None,
    sector: str | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    starts: int = 1,
    draws: int = 500_000,
    bootstrap: int = 30,
    seed: int = 1,
    threads: int | None = None,
    scheduler: Any = None,
) -> Estimate:
    """The theta and sigma at which `home`'s simulated exporters have the given advantages.

    Args:
        world: Its trade shares are taken as they are.
        size_advantage: Exporters' mean home sales over other plants', such as 4.8.
        productivity_advantage: Their gain in value added per worker, such as 0.33 for 33%.
        std_errors: Those two figures' own, by name. They are taken to be independent.
        labour_share: Of variable cost. By default from the world's inputs, and 1 without any.
        fixed: theta or sigma. The other then needs only one of the advantages.
        draws: The number of simulated goods.
        bootstrap: The number of new simulations behind the standard errors; 0 skips them.
    """
    given = dict(zip(MOMENTS, (size_advantage, productivity_advantage), strict=True))
    targets = {name: value for name, value in given.items() if value is not None}
    errors, remarks = _checked_errors(targets, by_name("std_errors", std_errors)), Remarks()
    seed, bootstrap = whole_number("seed", seed, least=0), require_draws(bootstrap)
    coordinates, start = Coordinates.holding(by_name("fixed", fixed)), by_name("start", start)
    _require_targets(targets, coordinates)
    model = Advantages(
        conditions=conditions_of(world, sector, home),
        home=world.country_index(home),
        coordinates=coordinates,
        moments=tuple(targets),
        labour_share=_checked_share(labour_share),
        draws=whole_number("draws", draws, least=FEWEST_DRAWS),
        seed=seed,
        threads=threads,
    )
    problem, fit = _fit(model, targets, coordinates.point(start), starts)
    fitted, redrawn = coordinates.model(fit.values), pd.DataFrame()
    if bootstrap:
        gain = np.asarray(np.linalg.pinv(problem.slopes(fit)), float)
        redrawn = run_bootstrap(
            _Replicate(model, fit, gain, errors), bootstrap, seed=seed, remarks=remarks,
            threads=threads, scheduler=scheduler,
        )  # fmt: skip
        estimates = pd.Series({name: getattr(fitted, name) for name in redrawn})
        redrawn += estimates - redrawn.mean()  # the estimate's own noise would put it off centre
    _remark(model, fitted.q, targets, errors if bootstrap else None, remarks)
    own_errors = np.where(errors > 0, errors * list(targets.values()), np.nan)
    labels, data = pd.DataFrame({"moment": list(targets)}), np.array(list(targets.values()))
    return make_estimate(
        "bejk",
        {"theta": fitted.theta, "sigma": fitted.sigma},
        model=fitted,
        bootstrap=redrawn,
        fit={"loss": fit.loss, "labour_share": model.labour_share_at(fitted)},
        convergence=fit.convergence,
        settings=given | {
            "home": home, "sector": sector, "std_errors": std_errors, "labour_share": labour_share,
            "fixed": coordinates.fixed, "start": start, "starts": starts, "draws": model.draws,
            "bootstrap": bootstrap, "seed": seed,
        },
        remarks=remarks,
        tables={"moment_fit": moment_table(labels, data, np.exp(fit.moments), own_errors)},
        credit=world.credit,
        checksums=world.checksums,
    )  # fmt: skip


def _checked_errors(targets: Mapping[str, float], std_errors: Mapping[str, float]) -> Floats:
    """Each target's standard error as a share of it, and 0 where none is given."""
    for name, value in targets.items():
        require_number(name, value)
        if value <= 0:
            raise InputError(f"The model cannot reach a {name} of {value:g}. Give one above 0.")
    for name, error in std_errors.items():
        if name not in targets:
            raise unknown_name("target in std_errors:", name, targets)
        require_number(f"The standard error of {name}", error, at_least=0)
    return np.array([std_errors.get(name, 0.0) / value for name, value in targets.items()])


def _require_targets(targets: Mapping[str, float], coordinates: Coordinates) -> None:
    if len(targets) < len(coordinates.parameters):
        raise InputError(
            "theta and sigma need both size_advantage and productivity_advantage. Give both, or "
            "give one and hold a parameter fixed."
        )


def _checked_share(labour_share: float | None) -> float | None:
    if labour_share is not None:
        require_number("labour_share", labour_share, above=0)
        if labour_share > 1:
            raise InputError(f"labour_share is {labour_share:g}. Give a share of at most 1.")
    return labour_share


def _fit(
    model: Advantages, targets: Mapping[str, float], start: Mapping[str, float], starts: int
) -> tuple[MomentProblem, MomentFit]:
    """A search with few goods, then one with them all."""
    data, parameters = np.log(list(targets.values())), model.coordinates.parameters
    few = replace(model, draws=max(model.draws // 10, FEWEST_DRAWS))
    with runtime.progress("Trial parameters", None) as advance:
        rough = MomentProblem(counted(few, advance), data, parameters, step=0.1, tolerance=0.02)
        problem = MomentProblem(counted(model, advance), data, parameters)
        if not np.isfinite(few(rough.space.values(rough.space.point(start)))).all():
            raise InputError(
                "At the start, the simulated plants show no advantage to match: too few of them "
                "export, or too few do not. Raise draws, or start from less extreme values."
            )
        first = rough.fit(start, starts=starts, strict=False)
        fit = problem.fit(first.free, strict=False)
        # With as many parameters as targets, hitting them is a better proof than any probe.
        if len(data) > len(parameters):
            fit = problem.fit(fit.free)
        elif np.abs(fit.moments - data).max() > _REACHED:
            raise _out_of_reach(model, targets, fit)
    return problem, replace(fit, convergence=fit.convergence | {"first_pass": first.convergence})


def _out_of_reach(
    model: Advantages, targets: Mapping[str, float], fit: MomentFit
) -> ConvergenceError:
    def described(values: Any) -> str:
        return " and ".join(f"{name} {x:.3g}" for name, x in zip(targets, values, strict=True))

    nearest = model.coordinates.model(fit.values)
    return ConvergenceError(
        f"The model cannot reach {described(targets.values())} with these trade shares and a "
        f"labour share of {model.labour_share_at(nearest):.3g}. The nearest that the search came "
        f"is {described(np.exp(fit.moments))}, at theta {nearest.theta:.4g} and sigma "
        f"{nearest.sigma:.4g}. Check the targets (33% is 0.33), labour_share and any fixed value, "
        "or try more starts."
    )


@dataclass(frozen=True, eq=False)
class _Replicate:
    """New goods and new targets, and one Gauss-Newton step from the estimate towards them."""

    model: Advantages
    fit: MomentFit
    gain: Floats
    errors: Floats

    def __call__(self, rng: np.random.Generator) -> dict[str, float]:
        model = replace(self.model, seed=int(rng.integers(2**62)), threads=1)
        gap = model(self.fit.values) - self.fit.moments - rng.normal(0, self.errors)
        if not np.isfinite(gap).all():
            raise ConvergenceError("No simulated plant exported, or all did. Raise draws.")
        steps = zip(model.coordinates.parameters, self.gain @ gap, strict=True)
        moved = {p.name: p.value(p.coordinate(self.fit.values[p.name]) - by) for p, by in steps}
        found = model.coordinates.model(moved)
        return {name: getattr(found, name) for name in model.coordinates.free}


def _remark(
    model: Advantages,
    q: float,
    targets: Mapping[str, float],
    errors: Floats | None,
    remarks: Remarks,
) -> None:
    if errors is not None and not errors.all():
        exact = [name for name, error in zip(targets, errors, strict=True) if not error]
        remarks.note(
            f"The standard errors cover simulation noise, and take {' and '.join(exact)} as "
            "exact. Give std_errors to add the data's sampling error."
        )
    if q >= 0.5 and "size_advantage" in targets:
        remarks.note(
            f"With (sigma − 1)/theta = {q:.2f}, sales have infinite variance, so a size_advantage "
            "measured on finitely many plants is usually below the model's."
        )
    has_inputs = model.conditions.world.inputs is not None
    if "productivity_advantage" in targets and model.labour_share is None and not has_inputs:
        remarks.warn(
            "With no inputs in the data, labour is taken to be all of variable cost, which makes "
            "theta small. Set labour_share to wages over wages and materials."
        )
