"""The error for a refused case: its fault, and the remedies that were solved, in words."""

from dataclasses import fields
from typing import Any

from firmsim.equilibrium.economy.faults import Cause, Fault
from firmsim.equilibrium.remedies.repairs import Remedy
from firmsim.equilibrium.remedies.search import Advice
from firmsim.errors import ConvergenceError, FirmsimError, InputError
from firmsim.models.base import Model

MOST_SHOWN = 4
_MODEL_KEYS = ("kind", "entry", "fixed_costs", "sigma", "theta")


def refusal(fault: Fault, advice: Advice | None) -> FirmsimError:
    """`advice` is None if no remedy was looked for."""
    sentences = [fault.text]
    if advice and advice.remedies:
        remedies = advice.remedies[:MOST_SHOWN]
        sentences.append(_heading(remedies))
        sentences += [f"({n}) {_steps(each)}" for n, each in enumerate(remedies, start=1)]
        sentences += _overridden(remedies)
    elif advice:
        sentences.append("No change that was tried has an equilibrium that passes.")
    if fault.refusable and not (advice and advice.allowing_fails):
        sentences.append('With unstable = "allow" this test only warns.')
    error = InputError if fault.cause is Cause.VALUE_ADDED else ConvergenceError
    return error(" ".join(sentences))


def _heading(remedies: list[Remedy]) -> str:
    these = "This remedy was" if len(remedies) == 1 else "Each of these remedies was"
    case = remedies[0].given
    if any(model.needs_draws for model in case.models):
        return f"{these} solved, with gravity standing in for the oligopoly's firms."
    return f"{these} solved{', and is stable' if case.unstable == 'refuse' else ''}."


def _steps(remedy: Remedy) -> str:
    given = remedy.given
    case = remedy.case
    sectors_by_keys: dict[str, list[str]] = {}
    for name, before, after in zip(given.world.sectors, given.models, case.models, strict=True):
        if keys := _changed_keys(before, after):
            sectors_by_keys.setdefault(_assigned(keys), []).append(name)
    steps = []
    for assigned, names in sectors_by_keys.items():
        where = "every sector" if len(names) == len(case.models) else ", ".join(names)
        steps.append(f"In {where}, set {assigned}.")
    if remedy.is_least and any("sigma" in keys and "kind" not in keys for keys in sectors_by_keys):
        steps.append("A search found no smaller sigma, to within 2%.")
    if remedy.min_value_added:
        steps.append(
            f"Read the data with min_value_added = {remedy.min_value_added:g}, which books some "
            "inputs as final use and changes no flow."
        )
    if case.deficits != given.deficits:
        steps.append(f'Set deficits = "{case.deficits}".')
    for name in ("production", "demand"):
        before = getattr(given, name)
        after = getattr(case, name)
        keys = {key.name: getattr(after, key.name) for key in fields(after)}
        if keys := {key: keys[key] for key in keys if keys[key] != getattr(before, key)}:
            steps.append(f"For {name}, set {_assigned(keys)}.")
    if case.part < 1:
        steps.append(
            f"Take {case.part:.0%} of the shock, in the logs of costs, of productivity and of "
            "1 + tariff, and in the level of deficits."
        )
    return " ".join(steps)


def _changed_keys(before: Model, after: Model) -> dict[str, Any]:
    keys = {key: getattr(after, key) for key in _MODEL_KEYS if hasattr(after, key)}
    if after.kind != before.kind:
        return keys
    return {key: value for key, value in keys.items() if value != getattr(before, key)}


def _assigned(keys: dict[str, Any]) -> str:
    """As a config would have them."""

    def written(value: Any) -> str:
        if isinstance(value, str):
            return f'"{value}"'
        return "[]" if value == () else f"{value:g}"

    return " and ".join(f"{key} = {written(value)}" for key, value in keys.items())


def _overridden(remedies: list[Remedy]) -> list[str]:
    """The data's own parameters, such as GTAP's sigma, win over those of [model]."""
    given = remedies[0].given
    from_data = {
        key: None
        for remedy in remedies
        for name, *models in zip(given.world.sectors, given.models, remedy.case.models, strict=True)
        for key in _changed_keys(*models)
        if key in given.world.parameters.get(name, {})
    }
    if not from_data:
        return []
    return [
        f"The data give {' and '.join(from_data)}, which overrides [model]: put yours in "
        "[model.sectors.NAME], or in the sectors argument of sector_models."
    ]
