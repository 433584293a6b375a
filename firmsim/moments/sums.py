"""Running sums over one country's firms, kept in groups so that a jackknife can follow."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.kernels.rows import Rows
from firmsim.kernels.tally import FINE_BINS, STRING_MARKETS, Scales, add_cells, tally_firms

GROUPS = 32
Sums = dict[str, Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class HomeMarkets:
    """What is known about a country's markets before its firms are counted."""

    country: str
    sector: str
    markets: tuple[str, ...]
    sellers: Floats  # [market], roughly: they only order the markets and centre the histograms
    mean_sales: Floats
    market_size: Floats | None = None  # [scenario, market]
    trade_share: Floats | None = None
    labour_share: float = 1.0  # of variable cost
    highest_markup: float | None = None  # None if markups are not known
    highest_rank: float | None = None  # None if efficiency is not known
    q: float = np.nan  # sales go with rank^−q, other things equal
    shock_variance: float = np.nan  # the part of the variance of log sales that demand shocks add
    has_sales: bool = True  # whether sales in different markets can be added
    sees_home: bool = True  # False for data on exports alone, beside a model with home sales

    @property
    def home(self) -> int:
        seen = self.sees_home and self.country in self.markets
        return self.markets.index(self.country) if seen else -1

    @cached_property
    def top_markets(self) -> Ints:
        """The most popular foreign markets, in order."""
        order = np.argsort(-self.sellers, kind="stable")
        foreign = np.array(self.markets)[order] != self.country
        return np.asarray(order[foreign & (self.sellers[order] > 0)][:STRING_MARKETS])

    @cached_property
    def string_labels(self) -> list[str]:
        """Each set of top markets, in the order of its bits."""
        top = [self.markets[market] for market in self.top_markets]
        labels = _joined(top)
        # Markets called A, B and A-B would share a string.
        return labels if len(set(labels)) == len(labels) else _joined([f"[{each}]" for each in top])

    @cached_property
    def scales(self) -> Scales:
        string_bit = np.zeros(len(self.markets), np.int64)
        string_bit[self.top_markets] = 1 << np.arange(len(self.top_markets))
        return Scales(
            home=self.home,
            string_bit=string_bit,
            per_sales=ratio(1, self.mean_sales, 1.0),
            per_total=float(ratio(self.sellers.max(), self.sellers @ self.mean_sales, 1.0)),
            # Many firms charge the highest markup: put it just inside a bin, not across an edge.
            per_net_markup=float(ratio(1 + 1e-9, (self.highest_markup or 1) - 1, 1.0)),
            per_rank=1 / (self.highest_rank or 1.0),
            labour_share=float(self.labour_share),
        )

    def tally(self, rows: Rows, scenario: int) -> tuple[Sums, tuple[Any, Floats]]:
        """A batch's dense sums, and its additions to the fine histograms."""
        sales, markup = rows.sales[scenario], rows.markup[scenario]
        sums, cells, masses = tally_firms(
            rows.weight, rows.rank, rows.end, rows.market, sales, markup, self.scales
        )
        return sums._asdict(), (cells, masses)


def _joined(markets: list[str]) -> list[str]:
    return [
        "-".join(label for bit, label in enumerate(markets) if string >> bit & 1) or "(none)"
        for string in range(1 << len(markets))
    ]


class GroupedSums:
    """Named sums, dealt batch by batch into `GROUPS` independent groups."""

    def __init__(self) -> None:
        self.arrays: Sums = {"share": np.zeros(GROUPS)}

    def add(self, batch: int, share: float, sums: Mapping[str, Floats]) -> None:
        self.arrays["share"][batch % GROUPS] += share
        for name, array in sums.items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((GROUPS, *array.shape))
            self.arrays[name][batch % GROUPS] += array

    def total(self) -> Sums:
        return {name: array.sum(axis=0) for name, array in self.arrays.items()}

    def leaving_one_out(self) -> Iterator[Sums]:
        """The totals as they would be without each group, scaled back up to a whole run."""
        total = self.total()
        for group in np.flatnonzero(self.arrays["share"]):
            scale = total["share"] / (total["share"] - self.arrays["share"][group])
            yield {
                name: (total[name] - array[group]) * scale for name, array in self.arrays.items()
            }


class MomentSums:
    """One scenario's grouped sums, and its fine histograms over all groups."""

    def __init__(self, markets: int) -> None:
        self.groups = GroupedSums()
        self.fine = np.zeros((3 * markets + 4, FINE_BINS))

    def add(self, batch: int, share: float, tally: tuple[Sums, tuple[Any, Floats]]) -> None:
        self.groups.add(batch, share, tally[0])
        add_cells(self.fine, *tally[1])
