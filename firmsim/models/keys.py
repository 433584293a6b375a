"""Models from the keys of a config's [model] table."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from firmsim.distributions.keys import DISTRIBUTION_KEYS, build_distribution
from firmsim.errors import InputError, unknown_name
from firmsim.messages import alternatives
from firmsim.models.base import KINDS, NO_THETA, Model


def model_keys(kind: str) -> list[str]:
    """A kind's config keys, with those of the distributions if it takes one."""
    keys = list(_arguments(kind))
    return keys + list(DISTRIBUTION_KEYS) if "distribution" in keys else keys


def _arguments(kind: str) -> dict[str, inspect.Parameter]:
    """A kind's constructor arguments by config key (`lambda` for `lambda_`)."""
    if kind not in KINDS:
        raise unknown_name("model kind", kind, KINDS)
    arguments = inspect.signature(KINDS[kind]).parameters
    return {name.rstrip("_"): argument for name, argument in arguments.items() if name != "_notes"}


def missing_keys(kind: str, given: Mapping[str, Any]) -> list[str]:
    """The parameters of `kind` that have no default, and are not given."""
    required = []
    for key, argument in _arguments(kind).items():
        needs_theta = argument.default == NO_THETA and given.get("distribution") is None
        if argument.default is argument.empty or needs_theta:
            required.append(key)
    return [key for key in required if key not in given]


def build_model(keys: Mapping[str, Any]) -> Model:
    """The model that [model] keys describe."""
    if "kind" not in keys:
        raise InputError(f"The model has no kind. Set kind to one of: {', '.join(KINDS)}.")
    kind = keys["kind"]
    known = model_keys(kind)
    given = {key: value for key, value in keys.items() if key != "kind"}
    if "distribution" in given and "distribution" not in known:
        raise no_distribution([kind])
    if unknown := sorted(given.keys() - known):
        raise unknown_name(f"{kind} parameter", unknown[0], known)
    own = {key: given.pop(key) for key in DISTRIBUTION_KEYS if key in given}
    if own or "distribution" in given:
        given["distribution"] = build_distribution(given.get("distribution"), own)
    if missing := missing_keys(kind, given):
        raise InputError(f"The {kind} model lacks {', '.join(missing)}. Give a value for each.")
    arguments = _arguments(kind)
    return KINDS[kind](**{arguments[key].name: value for key, value in given.items()})


def no_distribution(kinds: Sequence[str]) -> InputError:
    takers = [kind for kind in KINDS if "distribution" in _arguments(kind)]
    return InputError(
        f"{alternatives(kinds)} takes no distribution of productivity. Use {alternatives(takers)}, "
        "or leave distribution out."
    )
