"""Models from the keys of a config's [model] table."""

import inspect
from collections.abc import Mapping
from typing import Any

from firmsim.errors import InputError, unknown_name
from firmsim.models.base import KINDS, Model


def model_keys(kind: str) -> dict[str, inspect.Parameter]:
    """A kind's constructor arguments by config key (`lambda` for `lambda_`)."""
    if kind not in KINDS:
        raise unknown_name("model kind", kind, KINDS)
    arguments = inspect.signature(KINDS[kind]).parameters
    return {name.rstrip("_"): argument for name, argument in arguments.items()}


def missing_keys(kind: str, given: Mapping[str, Any]) -> list[str]:
    """The parameters of `kind` that have no default, and are not given."""
    arguments = model_keys(kind)
    required = [key for key, argument in arguments.items() if argument.default is argument.empty]
    return [key for key in required if key not in given]


def build_model(keys: Mapping[str, Any]) -> Model:
    """The model that [model] keys describe."""
    if "kind" not in keys:
        raise InputError(f"The model has no kind. Set kind to one of: {', '.join(KINDS)}.")
    kind = keys["kind"]
    known = model_keys(kind)
    given = {key: value for key, value in keys.items() if key != "kind"}
    if unknown := sorted(given.keys() - known.keys()):
        raise unknown_name(f"{kind} parameter", unknown[0], known)
    if missing := missing_keys(kind, given):
        raise InputError(f"The {kind} model lacks {', '.join(missing)}. Give a value for each.")
    return KINDS[kind](**{known[key].name: value for key, value in given.items()})
