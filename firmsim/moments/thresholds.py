"""Reporting thresholds: the least sales that a data set records in each market."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.errors import InputError, unknown_name
from firmsim.spelling import normalised_keys

Threshold: TypeAlias = float | Mapping[str, float]


def checked_threshold(threshold: Threshold | None) -> float | dict[str, float] | None:
    """The option as plain numbers, as a result's settings keep it. A Series is a table too."""
    if threshold is None:
        return None
    if isinstance(threshold, pd.Series):
        if threshold.index.has_duplicates:
            twice = threshold.index[threshold.index.duplicated()][0]
            raise InputError(f"threshold has the market {twice!r} twice. Keep one.")
        threshold = threshold.to_dict()
    if isinstance(threshold, Mapping):
        by_market = normalised_keys({str(market): least for market, least in threshold.items()})
        for market, least in by_market.items():
            require_number(f"The threshold of {market}", least, at_least=0)
        return {market: float(least) for market, least in by_market.items()}
    if np.ndim(threshold) > 0:
        raise InputError(
            f"threshold is of type {type(threshold).__name__}. Give one number for all exports, "
            'or a number for each market, as in {"BE": 1000}.'
        )
    require_number("threshold", threshold, at_least=0)
    return float(threshold)


def thresholds_by_market(threshold: Threshold | None, markets: Sequence[str], home: str) -> Floats:
    """[market]: the least sales that are recorded, and 0 where all are.

    One number holds for every market but the home. A table may name the home too, and a market
    that it leaves out has no threshold. Sales equal to the threshold are recorded.
    """
    checked = checked_threshold(threshold)
    if isinstance(checked, dict):
        if unknown := [market for market in checked if market not in markets]:
            raise unknown_name("market in threshold:", unknown[0], markets)
        return np.array([checked.get(market, 0.0) for market in markets])
    abroad = checked or 0.0
    return np.array([0.0 if market == home else abroad for market in markets])
