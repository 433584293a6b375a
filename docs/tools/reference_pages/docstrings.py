"""A docstring in numpydoc's layout, split into its parts and checked against its signature."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from docstring_parser.numpydoc import NumpydocParser, ParamSection, Section

from firmsim.models.base import NO_THETA

_LISTS = ("Parameters", "Attributes", "Raises")
_TEXTS = ("Returns", "Notes", "Examples")
_SECTIONS: Any = [  # docstring_parser annotates this as a dict, and takes a list
    *(ParamSection(title, title) for title in _LISTS),
    *(Section(title, title) for title in _TEXTS),
]
_PARSER = NumpydocParser(_SECTIONS)
# Shocks share one constructor, and each says in these words which arguments it refuses.
_REFUSED = "belong to other instruments"

NO_DEFAULT = inspect.Parameter.empty


class Undescribed(Exception):
    """Something public has no description. The message says where to write one."""


class Entry(NamedTuple):
    names: tuple[str, ...]  # several may share a description
    text: str


@dataclass(frozen=True)
class Docstring:
    summary: str
    text: str
    parameters: tuple[Entry, ...]
    refused: tuple[str, ...]
    attributes: tuple[Entry, ...]
    raises: tuple[Entry, ...]
    returns: str
    notes: str
    examples: str


@cache
def docstring_of(subject: Any) -> Docstring:
    source = inspect.cleandoc(subject.__doc__ or "")
    name = subject.__qualname__
    if not source:
        raise Undescribed(f"{name} has no docstring. Write one.")
    parsed = _PARSER.parse(source)
    titles = {part.args[0] for part in parsed.meta}
    if source.count("\n---") != len(titles):
        known = ", ".join((*_LISTS, *_TEXTS))
        raise Undescribed(f"{name} has an empty or unknown section. Use only {known}.")

    def entries(title: str) -> tuple[Entry, ...]:
        return tuple(
            Entry(tuple(part.args[1].replace(" ", "").split(",")), part.description or "")
            for part in parsed.meta
            if part.args[0] == title
        )

    def text(title: str) -> str:
        return "".join(part.description or "" for part in parsed.meta if part.args[0] == title)

    refused = [entry for entry in entries("Parameters") if _REFUSED in entry.text]
    return Docstring(
        summary=parsed.short_description or "",
        text=parsed.long_description or "",
        parameters=tuple(entry for entry in entries("Parameters") if entry not in refused),
        refused=tuple(name for entry in refused for name in entry.names),
        attributes=entries("Attributes"),
        raises=entries("Raises"),
        returns=text("Returns"),
        notes=text("Notes"),
        examples=text("Examples"),
    )


def entry_for(name: str, entries: Iterable[Entry]) -> Entry | None:
    for entry in entries:
        if entry.text and name in (each.lstrip("*") for each in entry.names):
            return entry
    return None


def parameters_of(subject: Any) -> dict[str, inspect.Parameter]:
    """The arguments that a user can give, each of which must be described."""
    docstring = docstring_of(subject)
    parameters = {}
    for name, parameter in inspect.signature(subject).parameters.items():
        if name == "self" or name.startswith("_") or name in docstring.refused:
            continue
        if entry_for(name, docstring.parameters) is None:
            raise Undescribed(f"Describe {name} under Parameters in {subject.__qualname__}.")
        stands_for_none = isinstance(parameter.default, float) and parameter.default == NO_THETA
        parameters[name] = parameter.replace(default=NO_DEFAULT) if stands_for_none else parameter
    for entry in docstring.parameters:
        if gone := [name for name in entry.names if name.lstrip("*") not in parameters]:
            raise Undescribed(f"{subject.__qualname__} describes {gone[0]}, and takes none.")
    return parameters
