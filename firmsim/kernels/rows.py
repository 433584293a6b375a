"""Firms and their sales by market, as every kernel lists them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats, Ints
from firmsim.kernels.lanes import WIDTH

# glibc keeps spare memory up to twice the largest block that was freed (see mallopt(3)). Freeing
# 16 MB, never written, lets each batch reuse the last one's temporary arrays without page faults.
np.empty(2**21)

_FIELDS_BY_FIRM = 5


class Rows(NamedTuple):
    """Firms, each with a run of rows: one for each market where it sells in any scenario."""

    draw: Ints  # [firm], its draw number
    source: Any
    weight: Floats
    rank: Floats  # how many firms are expected to be better; a `Ranking` gives its productivity
    end: Ints  # one past its last row
    market: Any  # [row]
    sales: Floats  # [scenario, row]; 0 where it does not sell
    markup: Floats

    @classmethod
    def room_for(cls, firms: int, rows: int, scenarios: int) -> "Rows":
        """Unfilled arrays. Room that is never written takes no memory."""
        draw, end = np.empty((2, firms), np.int64)
        weight, rank = np.empty((2, firms))
        source = np.empty(firms, np.int32)
        # The rows share one block, which in a long run is so large that the allocator maps it
        # afresh. Alone, `market` would come from the heap, where its unwritten room moves from
        # batch to batch until every page has been used.
        floats = 2 * scenarios * (rows + WIDTH)
        block = np.empty(floats + (rows + 1) // 2)
        sales, markup = block[:floats].reshape(2, scenarios, rows + WIDTH)
        market = block[floats:].view(np.int32)[:rows]
        return cls(
            draw=draw,
            source=source,
            weight=weight,
            rank=rank,
            end=end,
            market=market,
            sales=sales,
            markup=markup,
        )

    @classmethod
    def from_markets(
        cls,
        *,
        draw: Ints,
        source: Ints,
        weight: Floats,
        rank: Floats,
        sales: Floats,
        markup: Floats | float,
    ) -> "Rows":
        """From `sales` and `markup` as [scenario, market, firm], without firms that never sell."""
        sells = (sales > 0).any(axis=0)
        active = sells.any(axis=0)
        firm, market = np.nonzero(sells.T)
        return cls(
            draw=draw[active],
            source=source[active].astype(np.int32),
            weight=weight[active],
            rank=rank[active],
            end=np.cumsum(sells.sum(axis=0)[active]),
            market=market.astype(np.int32),
            sales=np.ascontiguousarray(sales[:, market, firm]),
            markup=np.ascontiguousarray(np.broadcast_to(markup, sales.shape)[:, market, firm]),
        )

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """The firms of one part after another's."""
        rows = cls._make(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))
        lengths = np.concatenate([np.diff(part.end, prepend=0) for part in parts])
        return rows._replace(end=np.cumsum(lengths))

    def first(self, firms: int) -> "Rows":
        """The part that a kernel filled."""
        rows = self.end[firms - 1] if firms else 0
        by_firm = [array[:firms] for array in self[:_FIELDS_BY_FIRM]]
        by_row = [array[..., :rows] for array in self[_FIELDS_BY_FIRM:]]
        return Rows._make(by_firm + by_row)

    def only(self, kept: Bools) -> "Rows":
        """A copy with the kept firms alone."""
        on_rows = self.by_row(kept)
        by_firm = [array[kept] for array in self[:_FIELDS_BY_FIRM]]
        by_row = [np.ascontiguousarray(array[..., on_rows]) for array in self[_FIELDS_BY_FIRM:]]
        lengths = np.diff(self.end, prepend=0)[kept]
        return Rows._make(by_firm + by_row)._replace(end=np.cumsum(lengths))

    def by_row(self, values: Any) -> Any:
        """Each firm's value, repeated on its rows."""
        return np.repeat(values, np.diff(self.end, prepend=0))
