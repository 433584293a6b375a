"""The user's choice of sector and percentiles, for firms and for tables of moments alike."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.errors import InputError, unknown_name
from firmsim.messages import listed
from firmsim.spelling import normalised


def checked_percentiles(percentiles: Sequence[float]) -> Floats:
    if np.ndim(percentiles) != 1 or len(percentiles) == 0:
        raise InputError(f"percentiles is {percentiles!r}. Give a list, such as [10, 50, 75, 95].")
    for percentile in percentiles:
        require_number("A percentile", percentile)
        if not 1 <= percentile <= 99:
            raise InputError(f"A percentile is {percentile:g}. Give per cents, from 1 to 99.")
    # A cell is named by its percentile, to six digits.
    return np.unique(np.round(np.asarray(percentiles, float), 4))


def one_sector(table: pd.DataFrame, sector: str | None, what: str) -> pd.DataFrame:
    sector = normalised(sector)
    sectors = sorted(table["sector"].unique()) if "sector" in table else []
    if sector is None and len(sectors) > 1:
        raise InputError(f"The {what} has the sectors {listed(sectors)}. Choose one with sector.")
    if sector is not None and not sectors:
        raise InputError(f"sector is {sector!r}, but the {what} has no sectors. Leave it out.")
    if sector is not None and sector not in sectors:
        raise unknown_name("sector", sector, sectors)
    return table if sector is None else table[table["sector"] == sector]
