"""What the reader can be told about a table."""

import codecs
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from numbers import Integral, Real
from typing import Any, TypeAlias, cast

import pandas as pd

from firmsim.arguments import require_choice
from firmsim.errors import InputError

ByAxis: TypeAlias = Mapping[str, tuple[str, ...]]
# A number of digits, "all", or a table of each product's sector.
SumTo: TypeAlias = int | str | os.PathLike[str] | pd.DataFrame

ANY_AXIS = "any"
_CHOICES = {
    "direction": ("exports", "imports"),
    "decimal": (".", ","),
    "tariff_unit": ("fraction", "percent"),
    "distance_unit": ("km", "miles"),
    "domestic": ("flows", "output"),
    "missing": ("refuse", "drop"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of one table."""

    year: int | None = None
    columns: Mapping[str, str | bool] = field(default_factory=dict)
    shared_columns: Mapping[str, str | bool] = field(default_factory=dict)  # used where they fit
    direction: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    tariff_unit: str | None = None
    distance_unit: str | None = None
    scale: float | None = None
    scale_by_name: bool = False  # whether it is for this table alone, and so settles its unit
    drop: ByAxis = field(default_factory=dict)
    keep: ByAxis = field(default_factory=dict)
    sum_to: SumTo | None = None
    code_digits: int | None = None
    domestic: str | None = None
    missing: str | None = None
    countries: frozenset[str] | None = None  # if only these are needed of the table
    only_abroad: bool = False  # whether rows of a country with itself are left out
    main: bool = True  # false for a table that accompanies another
    of_flows: "Options | None" = None  # for a side file, what was said of the data as a whole

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        if isinstance(self.year, bool) or not isinstance(self.year, Integral | None):
            raise InputError(f"year is {self.year!r}. Give one whole number, such as 2017.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.scale is not None and not _is_positive(self.scale, Real):
            raise InputError(f"scale is {self.scale!r}. Give a positive number, such as 0.001.")
        if self.code_digits is not None and not _is_positive(self.code_digits, int):
            raise InputError(f"code_digits is {self.code_digits!r}. Give a length, such as 6.")
        names_a_table = isinstance(self.sum_to, str | os.PathLike | pd.DataFrame)
        if not (self.sum_to is None or names_a_table or _is_positive(self.sum_to, int)):
            raise InputError(
                f'sum_to is {self.sum_to!r}. Give a number of digits, such as 2, or "all", or a '
                "table with the columns product and sector."
            )

    @property
    def sums_everything(self) -> bool:
        return isinstance(self.sum_to, str) and self.sum_to == "all"

    @property
    def streamed(self) -> bool:
        """Whether the table may be far larger than what is wanted of it."""
        return self.sum_to is not None or self.code_digits is not None or bool(self.keep)

    def reading_column(self, name: str) -> "Options":
        """These options without any request to ignore the column `name`."""

        def without(columns: Mapping[str, str | bool]) -> dict[str, str | bool]:
            return {key: to for key, to in columns.items() if key != name or to is not False}

        return replace(
            self, columns=without(self.columns), shared_columns=without(self.shared_columns)
        )


def _is_positive(value: Any, kind: type) -> bool:
    if isinstance(value, bool) or not isinstance(value, kind):
        return False
    return 0 < cast(float, value) < inf


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError):
        raise InputError(
            f'Unknown encoding {encoding!r}. Use a name such as "utf-8", "cp1252" or "shift_jis".'
        ) from None
