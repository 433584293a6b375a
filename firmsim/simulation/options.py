"""Checks on what users pass to `simulate`."""

from numbers import Real

from firmsim.errors import InputError


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Also takes a float such as 1e6."""
    if not isinstance(value, bool) and isinstance(value, Real) and least <= float(value) <= most:
        whole = int(value)  # type: ignore[call-overload]
        if whole == value:
            return int(whole)
    raise InputError(f"{name} is {value!r}. Give a whole number from {least:,} to {most:,}.")
