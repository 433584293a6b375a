"""One country's markets, and the tally of a batch of its firms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats, Ints, ratio
from firmsim.distributions.ranking import Ranking
from firmsim.errors import InputError
from firmsim.kernels.rows import Rows
from firmsim.kernels.tally import STRING_MARKETS, Scales, tally_firms
from firmsim.moments.sums import Sums
from firmsim.moments.thresholds import Threshold, thresholds_by_market


class ScenarioTally(NamedTuple):
    """A batch's dense sums, and its additions to the fine histograms."""

    sums: Sums
    records: Any
    masses: Floats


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
    ranking: Ranking | None = None  # None if productivity is not known
    highest_rank: float = 1.0  # hardly any firm exceeds it
    sigma: float = np.nan  # under CES, sales go with productivity^(σ−1), other things equal
    # The part of the variance of log sales that demand shocks add: a number, or [scenario, market].
    shock_variance: Floats | float = np.nan
    has_sales: bool = True  # whether sales in different markets can be added
    sees_home: bool = True  # False for data on exports alone, beside a model with home sales
    threshold: Floats | None = None  # [market]: smaller sales are in no moment

    def cut_at(self, threshold: Threshold | None) -> "HomeMarkets":
        """The same markets, as a data set that leaves out small sales would show them."""
        if threshold is None:
            return self
        if not self.has_sales:
            raise InputError(
                "threshold is an amount of money, but the table of sellers has no mean_sales. "
                "Add them, or remove threshold."
            )
        return replace(self, threshold=thresholds_by_market(threshold, self.markets, self.country))

    @property
    def is_cut(self) -> Bools:
        """[market]: whether it has a threshold."""
        return np.zeros(len(self.markets), bool) if self.threshold is None else self.threshold > 0

    def recorded(self, market: Ints, sales: Floats) -> Floats:
        """Each row's sales, or 0 if they are below the threshold."""
        if self.threshold is None:
            return sales
        return np.where(sales >= self.threshold[market], sales, 0.0)

    @property
    def counts_are_shares(self) -> bool:
        """As under EK and BEJK, where the goods have a mass of 1."""
        return bool(self.sellers.max() <= 1)

    @property
    def home(self) -> int:
        """The home market's position, or −1 if it is not among the markets."""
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
            per_rank=1 / self.highest_rank,
            labour_share=float(self.labour_share),
        )

    def inefficiency(self, rows: Rows) -> Floats:
        """`Ranking.inefficiency` of each firm. Without a ranking no moment uses it."""
        if self.ranking is None:
            return rows.rank
        return self.ranking.inefficiency(rows.rank, rows.source)

    def tally(self, rows: Rows, scenario: int) -> ScenarioTally:
        sums, records, masses = tally_firms(
            weight=rows.weight,
            rank=rows.rank,
            inefficiency=self.inefficiency(rows),
            end=rows.end,
            market=rows.market,
            sales=self.recorded(rows.market, rows.sales[scenario]),
            markup=rows.markup[scenario],
            at=self.scales,
        )
        return ScenarioTally(sums._asdict(), records, masses)


def _joined(markets: list[str]) -> list[str]:
    return [
        "-".join(label for bit, label in enumerate(markets) if string >> bit & 1) or "(none)"
        for string in range(1 << len(markets))
    ]
