"""How an EKK source's draws are spread over focal markets. Arrays are [source, market].

Plain draws are like a market's sellers, and keep their count accurate. Tilted draws are in
proportion to sales there.
"""

from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.firms.continuum.ranked import EVEN_ALLOCATION

TILTED_FOR_SALES = 0.6  # the tilted share of the draws that are there for a link's sales
TILTED_FOR_FIRMS = 0.1  # and of those that are there for counts of firms, and moments
# One exporter. The smallest markets have the largest relative errors, but their sellers sell
# nearly everywhere, and so are slow to draw. The other draws go to large markets, and are quick.
EVEN_FOCUS = 0.06
SMALL_FOCUS = 0.09
LARGE_FOCUS_POWER = 2.0
# A World. Most of a large market's sellers sell nowhere else, so they need draws of their own.
WORLD_FOR_FIRMS = 0.2  # of the draws beyond the floor
HOME_FOR_FIRMS = 0.5  # of the home country's other draws


class Focus(NamedTuple):
    """The chance that a draw has this focal market, and is of this kind. A source's sum to 1."""

    plain: Floats
    tilted: Floats


def plain_focus(entrants: Floats) -> Focus:
    return Focus(_shares_of_row(entrants), np.zeros(entrants.shape))


def exporter_focus(entrants: Floats) -> Focus:
    """For one exporter, whose errors are relative to each market's sales."""
    is_open = entrants > 0
    # Without a limit, a market with a seller or two would take all of the small markets' draws.
    few = np.quantile(entrants[is_open], 0.1)
    small = _shares_of_row(is_open / np.maximum(entrants, few))
    large = _shares_of_row(entrants**LARGE_FOCUS_POWER)
    return _mixed(
        for_sales=EVEN_FOCUS * _shares_of_row(is_open) + SMALL_FOCUS * small,
        for_firms=(1 - EVEN_FOCUS - SMALL_FOCUS) * large,
    )


def world_focus(entrants: Floats, importance: Floats, home: int | None) -> Focus:
    """The two parts of the sources' `allocation`, link by link: a floor, and the rest by error."""
    evenly = _shares_of_row(entrants > 0)
    floor = EVEN_ALLOCATION * evenly / evenly.sum()
    by_error = (1 - EVEN_ALLOCATION) * importance / importance.sum()
    of_source = (floor + by_error).sum(axis=1, keepdims=True)
    for_sales = ratio(floor + (1 - WORLD_FOR_FIRMS) * by_error, of_source, 0.0)
    if home is not None:
        for_sales[home] *= 1 - HOME_FOR_FIRMS
    rest = np.maximum(1 - for_sales.sum(axis=1, keepdims=True), 0.0)
    for_firms = rest * _shares_of_row(entrants)
    return _mixed(for_sales=for_sales, for_firms=for_firms)


def _mixed(*, for_sales: Floats, for_firms: Floats) -> Focus:
    tilted = TILTED_FOR_SALES * for_sales + TILTED_FOR_FIRMS * for_firms
    return Focus(for_sales + for_firms - tilted, tilted)


def _shares_of_row(values: np.ndarray) -> Floats:
    return ratio(values, values.sum(axis=1, keepdims=True), 0.0)
