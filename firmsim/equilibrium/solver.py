"""`solve`: from data to a baseline equilibrium, then along the shock."""

import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from firmsim.equilibrium.baseline import baseline_notes, baseline_state, state_at, world_at
from firmsim.equilibrium.demand import StoneGeary
from firmsim.equilibrium.diagnostics import convergence_row
from firmsim.equilibrium.economy import calibrate
from firmsim.equilibrium.labels import listed_cells
from firmsim.equilibrium.newton import Effort
from firmsim.equilibrium.path import Path
from firmsim.equilibrium.production import Production
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.shocks import Shock, apply_shocks
from firmsim.equilibrium.specification import models_by_sector
from firmsim.errors import FirmsimWarning, InputError
from firmsim.models import Model
from firmsim.models.base import require_choice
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
    started = time.perf_counter()
    _require("world", world, World, "what read_world or load_dataset returns")
    production, demand = production or Production(), demand or StoneGeary()
    _require("production", production, Production, "a Production")
    _require("demand", demand, StoneGeary, "a StoneGeary")
    require_choice("deficits", deficits, ("fixed", "remove"))
    models = models_by_sector(world, model)
    shocks = tuple(shocks) if isinstance(shocks, Iterable) else (shocks,)
    for shock in shocks:
        _require("A shock", shock, Shock, "an Iceberg, Tariff, FixedCost, Productivity or Deficit")

    economy, effort = calibrate(world, models, production, demand), Effort()
    for shock in shocks:  # a wrong label should not have to wait for the baseline
        shock.apply(economy, economy.conditions)
    balanced = replace(economy.conditions, deficit=np.zeros(len(world.countries)))
    path = Path.to(economy, balanced if deficits == "remove" else economy.conditions, "baseline")
    point = path.solve(effort)
    rows = [convergence_row("baseline", point, effort)]
    notes = [*economy.notes, *baseline_notes(point, world, deficits == "remove")]
    if effort.iterations or economy.notes:
        world = world_at(point, world, models)
        economy = calibrate(world, models, production, demand)
    baseline = baseline_state(world)

    end, caveats = apply_shocks(economy, shocks)
    path = Path.to(economy, end, "counterfactual")
    point, effort = path.origin, Effort(spent=effort.spent)
    if shocks:
        point = path.solve(effort)
        rows.append(convergence_row("counterfactual", point, effort))
    if (closed := point.problem.entry.closed).any():
        notes.append(
            f"Closed in the counterfactual: {listed_cells(closed, world.sectors, world.countries)}."
        )
    for caveat in caveats:
        warnings.warn(caveat, FirmsimWarning, stacklevel=2)
    return Equilibrium(
        world=world,
        models=models,
        shocks=shocks,
        deficits=deficits,
        production=production,
        demand=demand,
        baseline=baseline,
        counterfactual=state_at(point, world) if shocks else baseline,
        notes=(*notes, *caveats),
        _path=path,
        _point=point,
        _convergence=tuple(rows),
        _autarky=autarky,
        _seconds=time.perf_counter() - started,
    )


def _require(name: str, value: object, kind: type, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} is of type {type(value).__name__}. Give {wanted}.")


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
