"""Every check on an argument. Each raises an `InputError` that names the remedy."""

import math
from collections.abc import Sequence
from numbers import Real

from firmsim.errors import InputError, unknown_name
from firmsim.world import World


def require_number(
    name: str, value: object, *, above: float = -math.inf, at_least: float = -math.inf
) -> None:
    number = _as_float(value)
    if not math.isfinite(number):
        raise InputError(f"{name} is {_shown(value)}. Give a finite number.")
    if number <= above:
        raise InputError(f"{name} is {number:g}. Give a value above {above:g}.")
    if number < at_least:
        raise InputError(f"{name} is {number:g}. Give a value of at least {at_least:g}.")


def require_share(name: str, value: object, *, zero: bool = False) -> None:
    """A number above 0, or also 0 if `zero`, and at most 1."""
    if zero:
        require_number(name, value, at_least=0)
    else:
        require_number(name, value, above=0)
    if _as_float(value) > 1:
        raise InputError(f"{name} is {_as_float(value):g}. Give a share of at most 1, such as 0.6.")


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """The value as an int. A float such as 1e6 will do."""
    number = _as_float(value)
    in_range = math.isfinite(number) and least <= number <= (math.inf if most is None else most)
    if in_range and number.is_integer():
        return int(value)  # type: ignore[call-overload, no-any-return]
    wanted = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{name} is {_shown(value)}. Give a whole number {wanted}.")


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise unknown_name(f"value of {name}", value, choices)


def require_type(name: str, value: object, kind: type, wanted: str) -> None:
    """`wanted` completes "Give ...", as in "what read_world returns"."""
    if not isinstance(value, kind):
        raise InputError(f"{name} is of type {type(value).__name__}. Give {wanted}.")


def require_world(world: object) -> None:
    require_type("world", world, World, "what read_world or load_dataset returns")


def _as_float(value: object) -> float:
    """NaN for what is no number, and infinity for an integer that no float holds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _shown(value: object) -> str:
    # Python refuses to print an integer of thousands of digits.
    is_huge = isinstance(value, int) and math.isinf(_as_float(value))
    return "a number of over 300 digits" if is_huge else repr(value)
