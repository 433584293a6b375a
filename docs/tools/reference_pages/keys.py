"""The keys of a config's tables, each with the type, default and words that it really has."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from reference_pages.docstrings import (
    NO_DEFAULT,
    Undescribed,
    docstring_of,
    entry_for,
    parameters_of,
)
from reference_pages.prose import Prose, bold_names
from reference_pages.toml_terms import reworded, type_in_words, written


class Key(NamedTuple):
    name: str
    terms: str  # its type, and its default or that it is required
    text: str


def inner_section(field: FieldInfo) -> type[BaseModel] | None:
    """The schema of a key that is itself a table, or a list of tables."""
    for kind in (field.annotation, *get_args(field.annotation)):
        if not get_args(kind) and isinstance(kind, type) and issubclass(kind, BaseModel):
            return kind
    return None


def schema_keys(
    section: type[BaseModel], function: Any = None, names: Iterable[str] | None = None
) -> Iterator[Key]:
    """Each key has the schema's words if there are any, or else those of `function`."""
    arguments = {} if function is None else parameters_of(function)
    if names is None:
        names = [name for name, field in section.model_fields.items() if not inner_section(field)]
    for name in names:
        field = section.model_fields[name]
        if not field.description and name not in arguments:
            raise Undescribed(f"Give {name} in {section.__name__} a Field(description=...).")
        default = NO_DEFAULT if field.is_required() else field.default
        argument = arguments.get(name)
        # An argument by position is the function's data, which a config may give in other ways.
        if default is None and argument and argument.kind is argument.KEYWORD_ONLY:
            default = argument.default
        kind = type_in_words(field.annotation, field.metadata)
        yield Key(name, terms(kind, default), field.description or words(function, name))


def words(function: Any, name: str) -> str:
    entry = entry_for(name, docstring_of(function).parameters)
    assert entry is not None  # `parameters_of` has checked
    return reworded(entry.text)


def terms(kind: str, default: Any) -> str:
    if default is NO_DEFAULT:
        return f"{kind}; required"
    return kind if default in (None, (), {}) else f"{kind}; default `{written(default)}`"


def listed(keys: Iterable[Key], prose: Prose) -> str:
    """Neighbours with the same words share an item, as they do in a docstring."""
    items = []
    for text, alike in groupby(keys, lambda key: key.text):
        heads = [
            f"{bold_names(key.name for key in same)} ({kind})"
            for kind, same in groupby(alike, lambda key: key.terms)
        ]
        items.append(prose.item(f"{', '.join(heads)}:", text))
    return "\n".join(items)
