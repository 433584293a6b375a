"""The cells that EKK's estimator matches, named as the simulator names its moments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats, Ints
from firmsim.moments.home import HomeMarkets
from firmsim.sellers import Sellers

# The percentiles come first, in the order of the tally's histograms.
SETS = (
    "sales_percentile",
    "home_sales_percentile",
    "export_intensity_percentile",
    "string",
    "mean_markets",
    "top_share",
)
SALES, HOME_SALES, INTENSITY, STRING, MEAN_MARKETS, TOP_SHARE = range(len(SETS))
PERCENTILE_SETS = (SALES, HOME_SALES, INTENSITY)
MIN_COUNT = 10
TABLE_FORMAT = 1
CUT_TABLE_FORMAT = 1.1  # with thresholds, which a reader of format 1 would pass over


@dataclass(frozen=True, eq=False, kw_only=True)
class MomentCells:
    """The moments to match. A cell is one of them, and each array has an entry for each cell."""

    at: HomeMarkets
    kind: Ints  # its place in SETS
    market: Ints  # −1 for a string
    group: Floats  # a percentile, the top per cent, or a string's bits
    min_count: int  # smaller strings were left out
    window: int  # how many firms each percentile averages

    @property
    def is_percentile(self) -> Bools:
        return self.kind < STRING

    @property
    def is_entry(self) -> Bools:
        return np.isin(self.kind, (STRING, MEAN_MARKETS))

    @property
    def is_top_share(self) -> Bools:
        return np.asarray(self.kind == TOP_SHARE)

    def only(self, kept: Bools) -> "MomentCells":
        return replace(self, kind=self.kind[kept], market=self.market[kept], group=self.group[kept])

    @cached_property
    def histogram(self) -> Ints:
        """[percentile cell]: the distribution that it cuts."""
        return (self.kind * len(self.at.markets) + self.market)[self.is_percentile]

    @cached_property
    def fraction(self) -> Floats:
        """[percentile cell]: the share of firms below it."""
        return self.group[self.is_percentile] / 100

    def assemble(
        self, percentiles: Floats, strings: Floats, mean_markets: Floats, top_shares: Floats
    ) -> Floats:
        """Every cell's value. Strings are by string, mean markets by market, the rest by cell."""
        is_string = self.kind == STRING
        is_mean_markets = self.kind == MEAN_MARKETS
        values = np.empty(len(self.kind))
        values[self.is_percentile] = percentiles
        values[self.is_top_share] = top_shares
        values[is_string] = strings[self.group[is_string].astype(int)]
        values[is_mean_markets] = mean_markets[self.market[is_mean_markets]]
        return values

    def scale_design(self) -> Floats:
        """[cell, market]: how each log percentile moves when a market's sales are all scaled."""
        markets = np.arange(len(self.at.markets))
        own_market = self.market[:, None] == markets
        home_market = markets == self.at.home
        kind = self.kind[:, None]
        # Intensity is sales in the cell's own market over sales at home.
        rises = own_market & np.isin(kind, (SALES, INTENSITY)) | home_market & (kind == HOME_SALES)
        falls = home_market & (kind == INTENSITY)
        return np.asarray(rises.astype(float) - falls)

    def labels(self) -> pd.DataFrame:
        """moment, market, group."""

        def group_label(kind: int, group: float) -> str:
            if kind == STRING:
                return self.at.string_labels[int(group)]
            return "" if kind == MEAN_MARKETS else f"{group:g}"

        return pd.DataFrame(
            {
                "moment": [SETS[kind] for kind in self.kind],
                "market": [
                    self.at.markets[market] if market >= 0 else "" for market in self.market
                ],
                "group": list(map(group_label, self.kind, self.group)),
            }
        )


def markets_of(exporter: str, markets: tuple[str, ...], firms: Floats) -> HomeMarkets:
    """Markets in which sales are measured against the mean."""
    return HomeMarkets(
        country=exporter, sector="", markets=markets, sellers=firms, mean_sales=np.ones(len(firms))
    )


def sellers_of(at: HomeMarkets, firms: Floats) -> Sellers:
    return Sellers(exporter=at.country, markets=at.markets, firms=firms)
