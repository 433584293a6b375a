"""Distributions from the keys of a config, and back."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from firmsim.distributions.base import Distribution
from firmsim.distributions.bounded_pareto import BoundedPareto
from firmsim.distributions.frechet import Frechet
from firmsim.distributions.lognormal import Lognormal
from firmsim.distributions.pareto import Pareto
from firmsim.distributions.sample import Sample
from firmsim.errors import InputError, unknown_name


class _Choice(NamedTuple):
    """What a value of `distribution` stands for."""

    build: Any
    keys: tuple[str, ...] = ()
    needed: str | None = None  # the key that it cannot do without


CHOICES = {
    "closed_form": _Choice(lambda: None),  # so that one sector can opt out of [model]'s
    "pareto": _Choice(Pareto),
    "frechet": _Choice(Frechet),
    "lognormal": _Choice(Lognormal, keys=("sd",)),
    "bounded_pareto": _Choice(BoundedPareto, keys=("upper", "opening_cut"), needed="upper"),
    "sample": _Choice(Sample, keys=("productivity",), needed="productivity"),
}
# The name of the distribution that each key belongs to.
DISTRIBUTION_KEYS = {key: name for name, choice in CHOICES.items() for key in choice.keys}


def build_distribution(named: Any, keys: Mapping[str, Any]) -> Any:
    """From the value of `distribution`, which may be a distribution or None, and its own keys."""
    if isinstance(named, Distribution) and keys:
        own = distribution_keys(named)
        named = own.pop("distribution")
        keys = own | dict(keys)
    require_own_keys(named, keys)
    return CHOICES[named].build(**keys) if isinstance(named, str) else named


def require_own_keys(named: Any, keys: Mapping[str, Any]) -> None:
    if isinstance(named, str) and named not in CHOICES:
        raise unknown_name("distribution", named, CHOICES)
    for key in keys:
        if DISTRIBUTION_KEYS[key] != named:
            raise InputError(
                f'{key} needs distribution = "{DISTRIBUTION_KEYS[key]}". Set it, or remove one.'
            )
    needed = CHOICES[named].needed if isinstance(named, str) else None
    if needed and needed not in keys:
        raise InputError(f'distribution = "{named}" needs {needed}. Add it.')


def distribution_keys(distribution: Distribution) -> dict[str, Any]:
    """The keys that rebuild it. One that is more than a few numbers stands for itself."""
    for name, choice in CHOICES.items():
        if type(distribution) is choice.build and dataclasses.is_dataclass(distribution):
            return {"distribution": name} | dataclasses.asdict(distribution)
    return {"distribution": distribution}
