"""The cells that EKK's estimator matches, named as the simulator names its moments."""

from dataclasses import dataclass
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
)
SALES, HOME_SALES, INTENSITY, STRING, MEAN_MARKETS = range(len(SETS))
MIN_COUNT = 10
TABLE_FORMAT = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Cells:
    """Each array has one entry for each cell."""

    at: HomeMarkets
    kind: Ints  # its place in SETS
    market: Ints  # −1 for a string
    group: Floats  # a percentile, or a string's bits
    min_count: int  # smaller strings were left out
    window: int  # how many firms each percentile averages

    @property
    def is_percentile(self) -> Bools:
        return self.kind < STRING

    @cached_property
    def histogram(self) -> Ints:
        """[percentile cell]: the distribution that it cuts."""
        return (self.kind * len(self.at.markets) + self.market)[self.is_percentile]

    @cached_property
    def share(self) -> Floats:
        """[percentile cell]: the share of firms below it."""
        return self.group[self.is_percentile] / 100

    def assemble(self, percentiles: Floats, strings: Floats, mean_markets: Floats) -> Floats:
        """Every cell's value, from values by percentile cell, by string and by market."""
        values = np.empty(len(self.kind))
        values[self.is_percentile] = percentiles
        values[self.kind == STRING] = strings[self.group[self.kind == STRING].astype(int)]
        values[self.kind == MEAN_MARKETS] = mean_markets[self.market[self.kind == MEAN_MARKETS]]
        return values

    def scale_design(self) -> Floats:
        """[cell, market]: how each log percentile moves when a market's sales are all scaled."""
        own = self.market[:, None] == np.arange(len(self.at.markets))
        at_home = np.arange(len(self.at.markets)) == self.at.home
        sales, home_sales, intensity = (self.kind[:, None] == kind for kind in range(STRING))
        return np.asarray(own * (sales | intensity) + at_home * (1.0 * home_sales - intensity))

    def labels(self) -> pd.DataFrame:
        def group_label(kind: int, group: float) -> str:
            if kind == STRING:
                return self.at.string_labels[int(group)]
            return "" if kind == MEAN_MARKETS else f"{group:g}"

        return pd.DataFrame(
            {
                "moment": [SETS[kind] for kind in self.kind],
                "market": [(*self.at.markets, "")[market] for market in self.market],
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
