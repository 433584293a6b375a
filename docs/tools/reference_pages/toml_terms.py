"""Python's types, values and wording as a config file has them."""

import ast
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

_ONE = {str: "text", int: "whole number", float: "number", bool: "true or false", Path: "path"}
_MANY = {str: "text", int: "whole numbers", float: "numbers", Path: "paths"}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_PYTHON_ONLY = {
    r"([Aa])\s+path\s+or\s+a\s+DataFrame": r"\1 file",
    r"\b([Aa])\s+mapping\b": r"\1 table",
    r"\bmappings\b": "tables",
    r"`?\bTrue\b`?": "`true`",
    r"`?\bFalse\b`?": "`false`",
}


def type_in_words(annotation: Any, constraints: Iterable[Any] = ()) -> str:
    *others, last = dict.fromkeys(_alternatives(annotation))
    bounds = [
        f"{words} {getattr(constraint, bound):g}"
        for constraint in constraints
        for bound, words in _BOUNDS.items()
        if hasattr(constraint, bound)
    ]
    kind = f"{', '.join(others)} or {last}" if others else last
    return f"{kind}, {' and '.join(bounds)}" if bounds else kind


def _alternatives(annotation: Any) -> Iterator[str]:
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        yield from _alternatives(arguments[0])
    elif origin in (Union, UnionType):
        for each in arguments:
            if each is not NoneType:
                yield from _alternatives(each)
    elif origin is Literal:
        yield from (f"`{written(choice)}`" for choice in arguments)
    elif origin in (list, tuple, Sequence):
        yield f"list of {_MANY[arguments[0]]}" if arguments[0] in _MANY else "list"
    elif origin in (dict, Mapping):
        yield "table"
    else:
        yield _ONE[annotation]


def written(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = [f"{_key(key)} = {written(each)}" for key, each in value.items()]
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(written, value))}]"
    if type(value) is int and value >= 10_000:
        return f"{value:_}"
    return json.dumps(value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else written(name)


def reworded(text: str) -> str:
    """A docstring's words, with its mappings as TOML's inline tables."""
    text = re.sub(r'`?(?:(\w+)=)?(\{"(?:[^{}]|\{[^{}]*\})*\})`?', _inline_table, text)
    for pattern, replacement in _PYTHON_ONLY.items():
        text = re.sub(pattern, replacement, text)
    return text


def _inline_table(found: re.Match[str]) -> str:
    value = written(ast.literal_eval(found[2]))
    return f"`{found[1]} = {value}`" if found[1] else f"`{value}`"
