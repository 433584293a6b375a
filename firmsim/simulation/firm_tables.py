"""The drawn firms as tables. They are drawn again from their numbers, so no run keeps them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import pandas as pd

from firmsim.arrays import Bools
from firmsim.errors import unknown_name
from firmsim.firms.roster import Roster
from firmsim.kernels.rows import Rows
from firmsim.moments.tables import SCENARIOS


class FirmListing(ABC):
    """How one sector of a finished simulation gives its firms."""

    roster: Roster
    row_meaning: str  # what a row of `frames` stands for

    @abstractmethod
    def frames(self, sources: range) -> Iterator[pd.DataFrame]:
        """The very firms that the run summed. No firm is split between frames."""

    @abstractmethod
    def sample(self, source: int, size: int) -> Iterator[pd.DataFrame]:
        """`size` independent firms, each as likely as any other."""

    @abstractmethod
    def has_firms(self, source: int) -> bool:
        """Whether the source sells anything in this sector."""

    def source_of(self, exporter: str) -> int:
        if exporter not in self.roster.sources:
            raise unknown_name("exporter", exporter, self.roster.sources)
        return self.roster.sources.index(exporter)


def firm_frame(roster: Roster, rows: Rows, keep: Bools | bool = True) -> pd.DataFrame:
    """A row for each scenario and market in which one of the kept firms sells."""
    scenario, row = np.nonzero((rows.sales > 0) & rows.by_row(keep & (rows.weight > 0)))
    firm = rows.by_row(np.arange(len(rows.end)))[row]
    market = rows.market[row]
    source = rows.source[firm]
    markup = rows.markup[scenario, row]
    own_log_productivity = roster.ranking.log_productivity(rows.rank, rows.source)[firm]
    cost = np.exp(roster.log_cost[scenario, market, source] - own_log_productivity)
    columns = {
        "scenario": pd.Categorical.from_codes(scenario, SCENARIOS[: roster.scenarios]),
        "sector": pd.Categorical.from_codes(np.zeros(len(row), np.int8), [roster.sector]),
        "firm": rows.draw[firm] * len(roster.sources) + source,
        "exporter": pd.Categorical.from_codes(source, roster.sources),
        "importer": pd.Categorical.from_codes(market, roster.markets),
        "weight": rows.weight[firm],
        "productivity": np.exp(roster.log_productivity[scenario, source] + own_log_productivity),
        "price": markup * cost if roster.has_prices else np.nan,
        "markup": markup,
        "sales": rows.sales[scenario, row],
    }
    return pd.DataFrame(columns, copy=False)
