"""Market structures, one to a file, and their construction from [model] keys."""

import inspect
from collections.abc import Mapping
from typing import Any

from firmsim.errors import InputError, unknown_name
from firmsim.models.armington import Armington
from firmsim.models.base import Model
from firmsim.models.bejk import BEJK
from firmsim.models.ek import EK
from firmsim.models.ekk import EKK
from firmsim.models.krugman import Krugman
from firmsim.models.log_utility import LogUtility
from firmsim.models.melitz import Melitz

KINDS: dict[str, type[Model]] = {
    model.kind: model for model in (Armington, Krugman, EK, BEJK, Melitz, EKK, LogUtility)
}


def model_keys(kind: str) -> dict[str, inspect.Parameter]:
    """A kind's constructor arguments by config key (`lambda` for `lambda_`)."""
    if kind not in KINDS:
        raise unknown_name("model kind", kind, KINDS)
    arguments = inspect.signature(KINDS[kind]).parameters
    return {name.rstrip("_"): argument for name, argument in arguments.items()}


def build_model(keys: Mapping[str, Any]) -> Model:
    """The model that [model] keys describe."""
    if "kind" not in keys:
        raise InputError(f"The model has no kind. Set kind to one of: {', '.join(KINDS)}.")
    kind = keys["kind"]
    known = model_keys(kind)
    given = {key: value for key, value in keys.items() if key != "kind"}
    for key in sorted(given.keys() - known.keys()):
        raise unknown_name(f"{kind} parameter", key, known)
    missing = [key for key in known if key not in given and known[key].default is known[key].empty]
    if missing:
        raise InputError(f"The {kind} model lacks {', '.join(missing)}. Give a value for each.")
    return KINDS[kind](**{known[key].name: value for key, value in given.items()})
