"""`solve`: from data to a baseline equilibrium, then along the shock."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from firmsim.arguments import require_choice, require_type, require_world
from firmsim.equilibrium.baseline import (
    baseline_notes,
    baseline_state,
    closure_notes,
    state_at,
    world_at,
)
from firmsim.equilibrium.economy.calibration import Economy, calibrate
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.economy.production import Production, idle_elasticities
from firmsim.equilibrium.economy.specification import models_by_sector
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.sequence import apply_shocks
from firmsim.equilibrium.solver.diagnostics import convergence_row
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.newton import Effort
from firmsim.equilibrium.solver.path import Path
from firmsim.equilibrium.solver.stability import uniqueness_caveats
from firmsim.messages import warned
from firmsim.models.base import Model
from firmsim.world import World


def solve(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock] = (),
    deficits: str = "fixed",
    production: Production | None = None,
    demand: StoneGeary | None = None,
    autarky: bool = False,
) -> Equilibrium:
    """The analytic equilibrium before and after `shocks`.

    `model` is one market structure for every sector, or a mapping from sector to one (see
    `sector_models`). With `deficits="remove"` the baseline is first solved with none. Production
    and demand are Cobb-Douglas by default. `autarky` adds the gains from trade to the saved tables.
    Raises ConvergenceError rather than return a point that is not an equilibrium.
    """
    equilibrium, caveats = solve_quietly(
        world,
        model,
        shocks=shocks,
        deficits=deficits,
        production=production,
        demand=demand,
        autarky=autarky,
    )
    warned(caveats)
    return equilibrium


def solve_quietly(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock] = (),
    deficits: str = "fixed",
    production: Production | None = None,
    demand: StoneGeary | None = None,
    autarky: bool = False,
) -> tuple[Equilibrium, list[str]]:
    """`solve`, with its caveats returned rather than issued as warnings."""
    started = time.perf_counter()
    production = production or Production()
    demand = demand or StoneGeary()
    shocks = tuple(shocks) if isinstance(shocks, Iterable) else (shocks,)
    _require_types(world, shocks, production, demand)
    require_choice("deficits", deficits, ("fixed", "remove"))
    models = models_by_sector(world, model)

    economy = calibrate(world, models, production, demand)
    effort = Effort()
    for shock in shocks:  # a wrong label should not have to wait for the baseline
        shock.apply(economy, economy.conditions)
    point = _baseline(economy, deficits, effort)
    rows = [convergence_row("baseline", point, effort)]
    notes = [*economy.notes, *baseline_notes(point, world, deficits == "remove")]
    if effort.iterations or economy.notes:
        # The data were no equilibrium, so shares are calibrated again at the solved baseline.
        world = world_at(point, world, models)
        economy = calibrate(world, models, production, demand)

    end, caveats = apply_shocks(economy, shocks)
    caveats += idle_elasticities(production, world)
    path = Path.to(economy, end, "counterfactual")
    point = path.origin
    effort = replace(effort, iterations=0, steps=0)  # both scenarios share one limit of work
    baseline = baseline_state(world)
    counterfactual = baseline
    if shocks:
        point = path.solve(effort)
        counterfactual = state_at(point, world)
        rows.append(convergence_row("counterfactual", point, effort))
        notes += closure_notes(point, "the counterfactual")
    caveats += uniqueness_caveats(path.origin, point, cornered=effort.corners > 0)
    equilibrium = Equilibrium(
        world=world,
        models=models,
        shocks=shocks,
        deficits=deficits,
        production=production,
        demand=demand,
        baseline=baseline,
        counterfactual=counterfactual,
        _notes=(*notes, *caveats),
        _path=path,
        _point=point,
        _convergence=tuple(rows),
        _autarky=autarky,
        _seconds=time.perf_counter() - started,
    )
    return equilibrium, caveats


def _baseline(economy: Economy, deficits: str, effort: Effort) -> Point:
    conditions = economy.conditions
    if deficits == "remove":
        conditions = replace(conditions, deficit=np.zeros(len(economy.countries)))
    return Path.to(economy, conditions, "baseline").solve(effort)


def _require_types(
    world: object, shocks: Iterable[object], production: object, demand: object
) -> None:
    require_world(world)
    require_type("production", production, Production, "a Production")
    require_type("demand", demand, StoneGeary, "a StoneGeary")
    for shock in shocks:
        require_type(
            "A shock", shock, Shock, "an Iceberg, Tariff, FixedCost, Productivity or Deficit"
        )


def gains_from_trade(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    deficits: str = "fixed",
    production: Production | None = None,
    demand: StoneGeary | None = None,
) -> pd.DataFrame:
    """What each country would lose in autarky. The same table as `solve(...).gains`."""
    return solve(world, model, deficits=deficits, production=production, demand=demand).gains
