"""The public attributes, tables and methods of a class, with their descriptions."""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from firmsim.results import Result
from reference_pages.contents import MEMBERS
from reference_pages.docstrings import Entry, Undescribed, docstring_of, entry_for


class Members(NamedTuple):
    attributes: list[Entry]
    tables: list[Entry]
    methods: list[Callable[..., Any]]


def members_of(owner: type) -> Members:
    members = Members([], _tables(owner), [])
    for name in MEMBERS.get(owner.__name__, "").split():
        member = inspect.getattr_static(owner, name, None)
        if inspect.isfunction(member):
            members.methods.append(member)
        elif getter := _getter(member):
            members.attributes.append(_described(name, getter))
        else:
            entry = _field(owner, name)
            if entry not in members.attributes:
                members.attributes.append(entry)
    return members


def _field(owner: type, name: str) -> Entry:
    entry = entry_for(name, docstring_of(owner).attributes)
    if entry is None:
        raise Undescribed(f"Describe {name} under Attributes in {owner.__name__}.")
    public = MEMBERS[owner.__name__].split()
    return Entry(tuple(each for each in entry.names if each in public), entry.text)


def _tables(owner: type) -> list[Entry]:
    """A result's own tables, without those that it has from an equilibrium and says so."""
    if not issubclass(owner, Result):
        return []
    classes = owner.__mro__ if owner.__name__ == "Equilibrium" else [owner]
    getters = {name: _getter(member) for each in classes for name, member in vars(each).items()}
    return [
        _described(name, getter)
        for name, getter in getters.items()
        if getter is not None
        and not name.startswith("_")
        and inspect.signature(getter, eval_str=True).return_annotation is pd.DataFrame
    ]


def _getter(member: Any) -> Any:
    if isinstance(member, cached_property):
        return member.func
    return member.fget if isinstance(member, property) else None


def _described(name: str, getter: Any) -> Entry:
    docstring = docstring_of(getter)
    return Entry((name,), f"{docstring.summary} {docstring.text}".strip())
