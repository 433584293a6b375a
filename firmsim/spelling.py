"""One form for each label, however it was typed: é is one character, and a space is a space."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TypeVar, cast

from firmsim.errors import InputError

SPACES = " \0\t\r\n\x0b\x0c\x1a\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
ODD_SPACE = re.compile(r"\r\n|[^\S ]")  # a no-break space, a tab or a line break
_Label = TypeVar("_Label")
_Value = TypeVar("_Value")


def normalised(label: _Label) -> _Label:
    """A label typed in a config or a call, in the form that it has when read from a table.

    What is not text, such as None, comes back as it is, for its own check to judge.
    """
    if not isinstance(label, str):
        return label
    return cast(_Label, unicodedata.normalize("NFC", ODD_SPACE.sub(" ", label.strip(SPACES))))


def normalised_keys(by_label: Mapping[str, _Value]) -> dict[str, _Value]:
    """The same mapping, under normalised labels."""
    entries: dict[str, _Value] = {}
    for label, value in by_label.items():
        if normalised(label) in entries:
            raise InputError(f"{normalised(label)!r} is given twice, in two spellings. Keep one.")
        entries[normalised(label)] = value
    return entries
