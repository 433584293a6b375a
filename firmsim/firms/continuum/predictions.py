"""What the closed forms predict for the firms' sums."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.firms.sector_state import SectorState

# What an array holds after its scenario axis: [market, source], [market] or [source].
Axes = Literal["link", "market", "source"]


@dataclass(frozen=True)
class Prediction:
    """The analytic value of a ratio of sums."""

    quantity: str
    by: Axes
    analytic: Floats  # NaN where the quantity is not defined
    draws: Floats  # about how many draws will carry each cell
    _: KW_ONLY
    is_share: bool = False
    adds_up: bool = False  # over a market's sources, so that thin cells can be pooled
    transform: Callable[[Floats], Floats] = np.asarray  # from the ratio to the quantity


def one_where_positive(values: Floats) -> Floats:
    """A factor that leaves a quantity undefined where these values are zero."""
    return ratio(values, values)


def draws_behind_spending(shares: Floats, draws: Floats) -> Floats:
    """How many equal draws would carry a market's total as well as its links' draws do."""
    variance = ratio(np.nan_to_num(shares) ** 2, draws, 0.0).sum(axis=2)
    return ratio(1, variance, 0.0)


def market_predictions(
    state: SectorState, draws: Floats, *, sigma: float, spending_per_unit: Floats
) -> Iterator[Prediction]:
    """Spending and the CES price index, both from one sum over a market's sellers."""
    is_open = one_where_positive(state.spending)

    def spending(total: Floats) -> Floats:
        return spending_per_unit * total

    def price_index(total: Floats) -> Floats:
        # Sales at the analytic index are spending times (drawn index / analytic index)^(1−σ).
        return state.price * ratio(spending(total), state.spending) ** (1 / (1 - sigma))

    yield Prediction("spending", "market", state.spending * is_open, draws, transform=spending)
    yield Prediction("price_index", "market", state.price * is_open, draws, transform=price_index)
