"""What the closed forms predict for the firms' sums."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.firms.continuum.totals import Ratio
from firmsim.firms.sector_state import SectorState

# What an array holds after its scenario axis: [market, source], [market] or [source].
Axes = Literal["link", "market", "source"]


@dataclass(frozen=True)
class Prediction:
    """A ratio of the firms' sums, and its analytic value."""

    quantity: str
    by: Axes
    drawn: Ratio
    analytic: Floats  # NaN where the quantity is not defined
    draws: Floats  # how many draws, in effect, carry each cell
    _: KW_ONLY
    is_share: bool = False
    adds_up: bool = False  # over a market's sources, so that thin cells can be pooled
    transform: Callable[[Floats], Floats] = np.asarray  # from the ratio to the quantity
    repeats: bool = False  # the prediction before it in other units, and so the same test
    accuracy: Floats | float = 0.0  # relative, of an analytic value that comes from quadrature


def one_where_positive(values: Floats) -> Floats:
    """A factor that leaves a quantity undefined where these values are zero."""
    return ratio(values, values)


def draws_behind_sum(parts: Floats, draws: Floats, axis: int) -> Floats:
    """How many draws, in effect, carry a sum of parts that have these draws each."""
    parts = np.nan_to_num(parts)
    shares = ratio(parts, parts.sum(axis=axis, keepdims=True), 0.0)
    variance = shares**2 / np.maximum(draws, 1)  # a part that no draw reached is all error
    return ratio(1, variance.sum(axis=axis), 0.0)


def share_prediction(quantity: str, sums: Floats, analytic: Floats, draws: Floats) -> Prediction:
    """Each source's share of its market's sum."""
    drawn = Ratio(sums, sums.sum(axis=-1, keepdims=True))
    return Prediction(quantity, "link", drawn, analytic, draws, is_share=True, adds_up=True)


def market_predictions(
    state: SectorState, spending: Ratio, draws: Floats, *, sigma: float
) -> Iterator[Prediction]:
    """Spending and the CES price index, both from the firms' sales at the analytic index."""
    is_open = one_where_positive(state.spending)

    def price_index(sales: Floats) -> Floats:
        # Those sales are spending times (drawn index / analytic index)^(1−σ).
        return state.price * ratio(sales, state.spending) ** (1 / (1 - sigma))

    yield Prediction("spending", "market", spending, state.spending * is_open, draws)
    yield Prediction(
        "price_index",
        "market",
        spending,
        state.price * is_open,
        draws,
        transform=price_index,
        repeats=True,
    )
