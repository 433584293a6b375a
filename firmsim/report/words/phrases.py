"""Numbers as a sentence says them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from firmsim.report.listing import number

Tables = Mapping[str, pd.DataFrame]
Record = Mapping[str, Any]

NO_CHANGE = 1e-7  # a relative change that the solver's tolerance or its quadrature could explain


def percent(share: float) -> str:
    return f"{number(100 * share, 3)}%"


def signed(ratio: float) -> str:
    """A ratio to the baseline, as in "+2.57%"."""
    if abs(ratio - 1) < NO_CHANGE:
        return "0%"
    return f"{'+' if ratio > 1 else ''}{percent(ratio - 1)}"


def with_error(text: str, std_error: float, unit: str = "") -> str:
    """Monte Carlo error follows the number that ends `text`, if it could change its last digit."""
    digits, _, exponent = text.split()[-1].rstrip("%").replace("−", "-").partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return f"{text} (s.e. {number(std_error, 2)}{unit})" if std_error > last_digit / 4 else text


def points(text: str, std_error: float) -> str:
    """For a percentage. `std_error` is that of the share."""
    return with_error(text, 100 * std_error, " points")


def moves(ratio: float, std_error: float = math.nan, critical: float = 1.96) -> str:
    """As in "rises by 2.57%". Within `critical` standard errors of no change, it has no sign."""
    change = ratio - 1
    if abs(change) < NO_CHANGE:
        return "does not change"
    if abs(change) < critical * std_error:
        return f"changes by {points(signed(ratio), std_error)}, which is within noise"
    return points(f"{'rises' if change > 0 else 'falls'} by {percent(abs(change))}", std_error)


def joined(parts: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def sentence(text: str) -> str:
    """For text that starts with our own words, since a label keeps its case."""
    return f"{text[0].upper()}{text[1:]}."
