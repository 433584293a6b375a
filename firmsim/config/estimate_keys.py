"""The keys of [estimate] and their types, read from the signature of the method's function."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import or_
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import firmsim
from firmsim.config.section import ConfigPath
from firmsim.estimation.methods import Method
from firmsim.results import Result

FLAGS = ("threads", "scheduler")  # the command line gives these
_FROM_DATA = ("covariates", "prices", "sellers")  # [data] names these tables

# A config's type for each type of argument. One name will do where a list of names is taken.
_IN_A_CONFIG: dict[Any, Any] = {
    str: str,
    int: int,
    float: float,
    bool: bool,
    NoneType: NoneType,
    Sequence[str]: str | tuple[str, ...],
    Sequence[float]: tuple[float, ...],
    Mapping[str, float]: dict[str, float],
}


def function_of(method: Method) -> Callable[..., Result]:
    """The first call imports the estimator, and no other."""
    function: Callable[..., Result] = getattr(firmsim, method.function)
    return function


def keywords_of(method: Method) -> dict[str, inspect.Parameter]:
    """The function's arguments after its data."""
    parameters = inspect.signature(function_of(method)).parameters
    return {name: each for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}


def required_keywords(method: Method) -> list[str]:
    return [name for name, each in keywords_of(method).items() if each.default is each.empty]


def key_types(method: Method) -> dict[str, Any]:
    """Every keyword is a key, unless another table or the command line gives it."""
    elsewhere = {*FLAGS, *_FROM_DATA, *method.only_from_model, *method.from_simulation}
    types: dict[str, Any] = {}
    for name, keyword in keywords_of(method).items():
        if name in method.files:
            types[name] = ConfigPath
        elif name not in elsewhere:
            types[name] = _in_a_config(keyword.annotation, f"{name} of {method.function}")
    return types


def _in_a_config(annotation: Any, argument: str) -> Any:
    if get_origin(annotation) in (Union, UnionType):
        return reduce(or_, (_in_a_config(each, argument) for each in get_args(annotation)))
    if get_origin(annotation) is Literal:  # the function checks the choice, and names the others
        return type(get_args(annotation)[0])
    if annotation not in _IN_A_CONFIG:
        raise TypeError(
            f"No config can give {argument}, of type {annotation}. Add that type to "
            "_IN_A_CONFIG, or list the argument among the method's files."
        )
    return _IN_A_CONFIG[annotation]
