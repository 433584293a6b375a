"""A config file's text as plain keys and values. No key has a meaning here."""

import codecs
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from firmsim.errors import InputError

_LARGEST_BYTES = 16 * 2**20
_DEEPEST = 20  # a config needs about five levels of tables and lists
_TOO_LARGE = "is too large a number. Give one of at most 308 digits."
_TOO_DEEP = "has lists or tables nested too deeply. Remove the extra brackets or dots."


def read_keys(path: Path) -> dict[str, Any]:
    """The file's tables, with no value that later steps could not convert or print."""
    text = _text(path)
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_remedy(error)}") from error
    except ValueError as error:  # Python reads no integer of thousands of digits
        line = _line_of_most_digits(text)
        raise InputError(f"{path}: the value on line {line} {_TOO_LARGE}") from error
    except RecursionError:
        raise InputError(f"{path} {_TOO_DEEP}") from None
    _require_usable(keys, path, names=(), depth=0)
    return keys


def _line_of_most_digits(text: str) -> int:
    longest = max(re.finditer(r"[0-9_]+", text), key=lambda digits: len(digits[0]))
    return text.count("\n", 0, longest.start()) + 1


def _require_usable(value: Any, path: Path, *, names: tuple[str, ...], depth: int) -> None:
    """`names` are the keys that lead to `value`."""
    place = f"{path}: {' '.join(names)}"
    if depth > _DEEPEST:
        raise InputError(f"{place} {_TOO_DEEP}")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{place} {_TOO_LARGE}")
    if isinstance(value, str) and "\0" in value:
        raise InputError(f"{place} holds a null character, \\u0000. Remove it.")
    if isinstance(value, dict):
        for name, item in value.items():
            _require_usable(item, path, names=(*names, name), depth=depth + 1)
    if isinstance(value, list):
        for item in value:
            _require_usable(item, path, names=names, depth=depth + 1)


def _text(path: Path) -> str:
    """Windows editors add a byte-order mark, and PowerShell writes UTF-16."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_BYTES + 1)
        if len(raw) > _LARGEST_BYTES:
            raise InputError(
                f"{path} is too large to be a config. Give the TOML file that names it."
            )
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise InputError(
            f"Cannot read the config {path}: {error.strerror}. Give the path of a TOML file."
        ) from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Give a TOML file saved as UTF-8.") from error


def _toml_remedy(error: tomllib.TOMLDecodeError) -> str:
    reason = str(error)
    if "Unescaped" in reason or "hex value" in reason:
        return "Write a Windows path with / or in single quotes."
    if "twice" in reason or "overwrite" in reason:
        return "Give each key and table once; a table that repeats is written as [[shock]] is."
    return 'Write each line as [section] or as key = value, with text in "quotes".'
