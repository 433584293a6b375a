"""Firms and their sales by market, as every kernel lists them."""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.lanes import WIDTH

# glibc keeps spare memory up to twice the largest block that was freed (see mallopt(3)). Freeing
# 16 MB, never written, lets each batch reuse the last one's temporary arrays without page faults.
np.empty(2**21)


class Rows(NamedTuple):
    """Firms, each with a run of rows: one for each market where it sells in any scenario."""

    draw: Ints  # [firm], its draw number
    source: Any
    weight: Floats
    rank: Floats  # productivity^−θ, up to a constant for the source
    end: Ints  # one past its last row
    market: Any  # [row]
    sales: Floats  # [scenario, row]; 0 where it does not sell
    markup: Floats

    @classmethod
    def room_for(cls, firms: int, rows: int, scenarios: int) -> "Rows":
        """Unfilled arrays. Room that is never written takes no memory."""
        numbers, ends = np.empty((2, firms), np.int64)
        weight, rank = np.empty((2, firms))
        source = np.empty(firms, np.int32)
        # The rows share one block, which in a long run is so large that the allocator maps it
        # afresh. Alone, `market` would come from the heap, where its unwritten room moves from
        # batch to batch until every page has been used.
        floats = 2 * scenarios * (rows + WIDTH)
        block = np.empty(floats + (rows + 1) // 2)
        sales, markup = block[:floats].reshape(2, scenarios, rows + WIDTH)
        market = block[floats:].view(np.int32)[:rows]
        return cls(numbers, source, weight, rank, ends, market, sales, markup)

    def first(self, firms: int) -> "Rows":
        """The part that a kernel filled."""
        rows = self.end[firms - 1] if firms else 0
        by_firm = [array[:firms] for array in self[:5]]
        return Rows._make(by_firm + [array[..., :rows] for array in self[5:]])

    def by_row(self, values: Any) -> Any:
        """Each firm's value, repeated on its rows."""
        return np.repeat(values, np.diff(self.end, prepend=0))
