"""The version of the stored format, and the steps that bring an older one up to date."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.errors import InputError

FORMAT_VERSION = 1

Contents = tuple[dict[str, Any], dict[str, pd.DataFrame]]  # run.json, and the tables by name

# MIGRATIONS[n] turns the contents of format n into those of format n + 1. Whoever raises
# FORMAT_VERSION adds one here, and a folder of the new format under tests/storage/fixtures.
MIGRATIONS: dict[int, Callable[[Contents], Contents]] = {}


def require_readable(version: object, path: Path) -> None:
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{path} has no format version. Give a file that firmsim wrote.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this firmsim reads up to format {FORMAT_VERSION}. "
            "Upgrade firmsim."
        )


def migrate(contents: Contents) -> Contents:
    """The contents in today's format. Files on disk are left as they are."""
    for version in range(contents[0]["format_version"], FORMAT_VERSION):
        record, tables = MIGRATIONS[version](contents)
        contents = (record | {"format_version": version + 1}, tables)
    return contents
