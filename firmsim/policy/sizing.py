"""`size_shock`: the shock that hits a target, as in Akgul (2015, section 4.3.2)."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.instruments import Tariff
from firmsim.messages import warned
from firmsim.models.base import Model
from firmsim.policy.experiment import Experiment, percent, size_name, size_of
from firmsim.policy.study import Findings, Study
from firmsim.policy.target import Target, described, measured, require_measurable
from firmsim.world import World


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SizedShock(Study):
    """The `shock` that hits the target, its `equilibrium`, and the table `sized_shock`."""

    shock: Shock
    equilibrium: Equilibrium


def size_shock(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock],
    target: Target,
    **options: Any,
) -> SizedShock:
    """Change the size of the last of `shocks` until the equilibrium hits `target`.

    The search starts at the size given. `options` are the other keywords of `solve`.
    Raises ConvergenceError, with the nearest miss, if no size hits it.
    """
    started = time.perf_counter()
    experiment = Experiment.of(world, model, shocks, target, options)
    require_measurable(target, world)  # an experiment may have no target, but this one may not
    equilibrium, caveats = experiment.run()
    warned(caveats)
    shock = equilibrium.shocks[-1]
    row = {
        "instrument": shock.instrument,
        "amount": size_name(shock),
        "size": size_of(shock),
        "outcome": target.outcome,
        "target": float(target.ratio),
        "reached": measured(target, equilibrium),
    }
    subsidy = isinstance(shock, Tariff) and size_of(shock) < 0
    findings = Findings(
        name="target",
        tables={"sized_shock": pd.DataFrame([row])},
        settings=target.to_dict(),
        text=(
            f"Sized shock: {shock.instrument} with {size_name(shock)} {size_of(shock):.6g} "
            f"changes {described(target)} by {percent(target.ratio)}."
        ),
        notes=("The sized tariff is below zero: it is an import subsidy.",) * subsidy,
        seconds=time.perf_counter() - started,
    )
    return SizedShock(
        shock=shock, equilibrium=equilibrium, _basis=equilibrium, _findings=(findings,)
    )
