"""Changes that might cure a fault. Each gives None where it has nothing more to offer."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from firmsim.data.accounts.joining import with_min_value_added
from firmsim.equilibrium.economy.aggregation import with_members_changed
from firmsim.equilibrium.economy.faults import Cause, Fault
from firmsim.equilibrium.economy.labels import each_value
from firmsim.equilibrium.scenarios import Case
from firmsim.models.armington import Armington
from firmsim.models.base import NO_THETA, Model
from firmsim.world import World

LARGEST_SIGMA = 50.0  # beyond it a remedy is no model that anyone means
MOST_VALUE_ADDED = 0.5
_LOOPS = (Cause.PRICES, Cause.ENTRY)


@dataclass(frozen=True, eq=False)
class Remedy:
    """The case as it was given, and as it is changed."""

    given: Case
    case: Case
    is_sweeping: bool  # whether to change every sector that could be at fault, to save trials
    min_value_added: float = 0.0
    is_least: bool = False  # whether smaller values of any raised σ were searched

    def having(self, **changes: Any) -> "Remedy":
        return replace(self, case=replace(self.case, **changes))

    def with_models(self, changed: Mapping[int, Model]) -> "Remedy | None":
        models = tuple(changed.get(k, model) for k, model in enumerate(self.case.models))
        return self.having(models=models) if changed else None


Repair = Callable[[Remedy, Fault], Remedy | None]


def fixed_entry(remedy: Remedy, fault: Fault) -> Remedy | None:
    if fault.cause not in _LOOPS:
        return None
    return _with_keys(remedy, fault, lambda model: model.free_entry, entry="fixed")


def fixed_costs_in_value_added(remedy: Remedy, fault: Fault) -> Remedy | None:
    """Cheaper inputs then cut no fixed cost."""

    def pays_in_inputs(model: Model) -> bool:
        return getattr(model, "fixed_costs", None) == "source"

    if fault.cause is not Cause.PRICES:
        return None
    return _with_keys(remedy, fault, pays_in_inputs, fixed_costs="value_added")


def free_entry_in_inputs(remedy: Remedy, fault: Fault) -> Remedy | None:
    """Profits then buy the input bundle, and need no room in value added."""
    if fault.cause is not Cause.VALUE_ADDED:
        return None
    changed = {}
    for k in fault.sectors:
        model = remedy.case.models[k]
        keys = {"entry": "free", "fixed_costs": "source"}
        if not hasattr(model, "entry"):
            return None
        changed[k] = _changed(model, **{key: keys[key] for key in keys if hasattr(model, key)})
    return remedy.with_models(changed)


def larger_sigma(remedy: Remedy, fault: Fault) -> Remedy | None:
    """To the least that leaves room in value added, or else by half as much again."""
    models = remedy.case.models
    if fault.cause is Cause.VALUE_ADDED:
        if any(models[k].needs_draws for k in fault.sectors):
            return None  # its profits are those of firms that are not drawn here
        # At a given θ/(σ−1), profits and fixed costs are about in proportion to 1/σ.
        sigmas = {k: sigma_of(models[k]) * times for k, times in fault.shortfall.items()}
    elif fault.cause in _LOOPS:
        sectors = _to_blame(remedy, fault, _has_increasing_returns)
        sigmas = {k: 1 + 1.5 * (sigma_of(models[k]) - 1) for k in sectors}
    else:
        return None
    if max(sigmas.values(), default=math.inf) > LARGEST_SIGMA:
        return None
    return with_sigmas(remedy, sigmas)


def with_sigmas(remedy: Remedy, sigmas: Mapping[int, float]) -> Remedy | None:
    """θ rises with σ − 1, so that sales keep their tail. Both are rounded as they are printed."""
    changed = {}
    for k, sigma in sigmas.items():
        given = remedy.given.models[k]
        rounded = float if sigma == sigma_of(given) else _rounded_up
        keys = {"sigma": rounded(sigma)}
        theta = getattr(given, "theta", NO_THETA)
        if theta != NO_THETA and not given.needs_draws:
            keys["theta"] = rounded(theta * ((keys["sigma"] - 1) / (sigma_of(given) - 1)))
        changed[k] = _changed(remedy.case.models[k], **keys)
    return remedy.with_models(changed)


def more_value_added(remedy: Remedy, fault: Fault) -> Remedy | None:
    """Fewer inputs leave room for profits, and weaken the loop through prices."""
    world = remedy.given.world
    if fault.cause not in (Cause.VALUE_ADDED, Cause.PRICES) or world.inputs is None:
        return None
    if fault.cause is Cause.VALUE_ADDED:
        least = _rounded_up(max(fault.claimed, remedy.min_value_added + 0.01))
    else:
        least = _rounded_up(max(remedy.min_value_added, 1 - world.inputs.sum(axis=1).max()) + 0.05)

    def roomier(data: World) -> World:
        return with_min_value_added(data, least, [])

    if least > MOST_VALUE_ADDED or (changed := with_members_changed(world, roomier)) is None:
        return None
    return replace(remedy.having(world=changed), min_value_added=least)


def constant_returns(remedy: Remedy, fault: Fault) -> Remedy | None:
    """Armington's model, with the same trade elasticity, has no profits and no loop."""
    models = remedy.case.models
    if fault.cause is Cause.VALUE_ADDED:
        sectors = set(fault.sectors)
    else:
        sectors = _to_blame(remedy, fault, _has_increasing_returns)
    changed: dict[int, Model] = {}
    for k in sectors:
        theta = getattr(models[k], "theta", NO_THETA)
        sigma = sigma_of(models[k]) if theta == NO_THETA else 1 + theta
        changed[k] = Armington(sigma=_rounded_up(sigma))
    return remedy.with_models(changed)


def no_deficits(remedy: Remedy, fault: Fault) -> Remedy | None:
    if remedy.case.deficits == "remove" or fault.cause is not Cause.OTHER:
        return None
    return remedy.having(deficits="remove")


def less_subsistence(remedy: Remedy, fault: Fault) -> Remedy | None:
    """One share for every good, at half the highest."""
    demand = remedy.case.demand
    if fault.cause is not Cause.SUBSISTENCE:
        return None
    half = math.floor(50 * max(each_value(demand.subsistence))) / 100
    return remedy.having(demand=replace(demand, subsistence=half))


def substitutable_factors(remedy: Remedy, fault: Fault) -> Remedy | None:
    """First Cobb-Douglas among factors, and then no specific factor."""
    production = remedy.case.production
    if fault.cause is not Cause.IDLE_FACTOR:
        return None
    for changes in ({"factors": 1.0, "nests": ()}, {"top": 1.0}, {"specific": ()}):
        if (changed := _changed(production, **changes)) != production:
            return remedy.having(production=changed)
    return None


def smaller_shock(remedy: Remedy, fault: Fault) -> Remedy | None:
    """A little short of where the path was last sound."""
    part = math.floor(90 * fault.reached * remedy.case.part) / 100
    return remedy.having(part=part) if part > 0 else None


def sigma_of(model: Any) -> float:
    return float(model.sigma)


def _has_increasing_returns(model: Model) -> bool:
    selects = hasattr(model, "fixed_costs") or model.needs_draws
    return hasattr(model, "sigma") and (model.free_entry or selects)


def _to_blame(remedy: Remedy, fault: Fault, could_be: Callable[[Model], bool]) -> set[int]:
    """The sectors at fault. If they are most of those that could be, the rest would follow."""
    possible = {k for k, model in enumerate(remedy.case.models) if could_be(model)}
    blamed = possible & fault.sectors
    are_most = len(blamed) > max(len(possible) / 2, 2)
    return possible if remedy.is_sweeping or are_most or not blamed else blamed


def _with_keys(
    remedy: Remedy, fault: Fault, applies: Callable[[Model], bool], **keys: str
) -> Remedy | None:
    def has_keys(model: Model) -> bool:
        return applies(model) and all(hasattr(model, key) for key in keys)

    sectors: Iterable[int] = _to_blame(remedy, fault, has_keys)
    return remedy.with_models({k: _changed(remedy.case.models[k], **keys) for k in sectors})


def _changed(options: Any, **keys: Any) -> Any:
    return dataclasses.replace(options, **keys)


def _rounded_up(value: float) -> float:
    return math.ceil(100 * value - 1e-9) / 100
