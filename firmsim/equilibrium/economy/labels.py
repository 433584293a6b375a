"""Options that users give by label, as arrays."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from firmsim.arguments import require_number
from firmsim.arrays import Bools, Floats
from firmsim.errors import InputError, unknown_name
from firmsim.messages import listed
from firmsim.spelling import normalised, normalised_keys

Labels = str | Sequence[str] | None
ByLabel = float | Mapping[str, float]


def as_tuple(labels: str | Iterable[str]) -> tuple[str, ...]:
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        return (normalised(str(labels)),)
    return tuple(normalised(str(label)) for label in labels)


def selected(what: str, labels: Labels, known: Sequence[str]) -> Bools:
    """A mask over `known`. No labels at all means every one."""
    if labels is None:
        return np.ones(len(known), dtype=bool)
    names = as_tuple(labels)
    if not names:
        raise InputError(f"The list for {what} is empty. Name one, or leave it out to mean all.")
    for name in names:
        if name not in known:
            raise unknown_name(what, name, known)
    return np.array([name in names for name in known])


def by_label(what: str, values: ByLabel, known: Sequence[str], default: float) -> Floats:
    """One number for each of `known`, from one number for all or from a partial mapping."""
    if not isinstance(values, Mapping):
        return np.full(len(known), float(values))
    values = normalised_keys(values)
    for name in values:
        if name not in known:
            raise unknown_name(what, name, known)
        require_number(f"The value for {what} {name!r}", values[name])
    return np.array([values.get(name, default) for name in known], dtype=float)


def each_value(values: Any) -> list[float]:
    if not isinstance(values, Mapping):
        return [values]
    return [value for part in values.values() for value in each_value(part)]


def copied(values: Any) -> Any:
    """So that a frozen option does not change with the user's mapping."""
    if not isinstance(values, Mapping):
        return values
    return {label: copied(value) for label, value in normalised_keys(values).items()}


def listed_cells(mask: Bools, sectors: Sequence[str], countries: Sequence[str]) -> str:
    """The [sector, country] cells of a mask, in words."""
    return listed(f"{sectors[k]} in {countries[i]}" for k, i in np.argwhere(mask))
