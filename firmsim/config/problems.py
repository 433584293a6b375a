"""pydantic's findings as one message that names each key and its remedy."""

import re
import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from firmsim.errors import unknown_name

_MOST = 5
_LONGEST_VALUE = 200  # characters
_SELECTORS = ("kind", "instrument", "method")  # each says what its section is, and is required


def explain(error: ValidationError, root: type[BaseModel]) -> str:
    """Mistyped keys come first, as they often cause the rest."""
    findings = sorted(error.errors(), key=_priority)
    missing = {found["loc"] for found in findings if found["type"] == "missing"}
    by_key: dict[tuple[Any, ...], str] = {}
    for found in findings:  # a union reports once for each of its types: keep the first
        section, owner, key = _locate(root, found["loc"])
        if found["type"] == "extra_forbidden" and (meant := _meant(found, owner, missing)):
            by_key[section, meant] = f"{section} has no key {key}. Write {meant} in its place."
            continue
        by_key.setdefault((section, key), _sentence(found, root, section, owner, key))
    lines = list(by_key.values())
    more = [f"And {len(lines) - _MOST} more."] if len(lines) > _MOST else []
    return "\n  ".join(lines[:_MOST] + more)


def _priority(found: Any) -> int:
    if found["type"] == "literal_error" and found["ctx"]["expected"] == "False":
        return 2  # of a key that takes a file or false, the file is the usual meaning
    return int(found["type"] != "extra_forbidden")


def _sentence(
    found: Any, root: type[BaseModel], section: str, owner: type[BaseModel], key: str | None
) -> str:
    kind = found["type"]
    given = found["input"]
    name = f"{section} {key or ''}".strip()
    if kind == "extra_forbidden":
        return _unknown_key(root, section, owner, str(key), given)
    if kind == "missing":
        return f"{name} is missing. Add it."
    if kind == "literal_error" and isinstance(given, str) and "'" in found["ctx"]["expected"]:
        choices = re.findall(r"'([^']*)'", found["ctx"]["expected"])
        return str(unknown_name(name, given, choices))
    if kind == "value_error":
        reason = str(found["ctx"]["error"])
        return reason if reason.startswith((name, str(key))) else f"{name}: {reason}"
    if key is None and kind in ("tuple_type", "list_type"):
        return f"Write [{section}], with two pairs of brackets, above each entry."
    if key is None and kind in ("model_type", "dict_type"):
        return f"{section} should be a table: write {section} on a line, then its keys."
    if kind == "path_type":
        wanted = "should be a file name in quotes"
    else:
        wanted = found["msg"].removeprefix("Input ")
        wanted = wanted.replace("a valid ", "a ").replace("a int", "an int")
    shown = repr(given)
    if len(shown) > _LONGEST_VALUE:
        shown = f"{shown[:_LONGEST_VALUE]}..."
    if wanted[0].islower():
        wanted = f"It {wanted}"
    return f"{name} is {shown}. {wanted}."


def _meant(found: Any, owner: type[BaseModel], missing: set[tuple[Any, ...]]) -> str | None:
    """The section's own word for a key that is not misplaced, though another section has it."""
    *section, key = found["loc"]
    if key == "kind" and "kinds" in _keys(owner):
        return "kinds"
    if key in _SELECTORS:
        return next((own for own in _SELECTORS if (*section, own) in missing), None)
    return None


def _unknown_key(
    root: type[BaseModel], section: str, owner: type[BaseModel], key: str, given: Any
) -> str:
    homes = [
        name
        for name, field in root.model_fields.items()
        for inner in _sections_in(field.annotation)
        if key in _keys(inner) and inner is not owner
    ]
    if homes and not isinstance(given, dict):
        place = section or "no section"
        return f"{key} is in {place}. Move it to {' or '.join(f'[{name}]' for name in homes)}."
    return str(unknown_name(f"{section} key" if section else "section", key, _keys(owner)))


def _locate(root: type[BaseModel], place: Sequence[Any]) -> tuple[str, type[BaseModel], str | None]:
    """The section as the file writes it, its class, and the key within it."""
    names: list[str] = []
    owner = root
    entry = None
    key = None
    for step in place:
        field = _keys(owner).get(step)
        inner = next(_sections_in(field.annotation), None) if field else None
        if isinstance(step, int):
            entry = step + 1
        elif inner is not None:
            names.append(step)
            owner = inner
        else:
            key = step
            break
    section = f"[{'.'.join(names)}]" if names else ""
    return (f"[{section}] number {entry}" if entry else section), owner, key


def _keys(section: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field for name, field in section.model_fields.items()}


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if typing.get_origin(annotation) is dict:  # its keys are the user's own names
        return
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)
