"""One sector's simulation: a fold over batches, merged in order wherever they were drawn."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmsim.arrays import Bools
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.totals import DrawnSums
from firmsim.moments.accumulation import HomeSums, HomeTally
from firmsim.moments.definitions import ACROSS_MARKETS
from firmsim.moments.home import HomeMarkets
from firmsim.moments.tables import SCENARIOS
from firmsim.simulation.continuum.ledger import Ledger
from firmsim.simulation.sectors import Sector
from firmsim.simulation.verdict import THIN


class BatchSums(NamedTuple):
    batch: Batch
    links: DrawnSums
    home: HomeTally | None


def draw_batch(sector: Sector, batch: Batch) -> BatchSums:
    """All of a batch's work. It depends on its arguments alone, so it can run anywhere."""
    source = sector.population.plan.home
    if sector.home is None or source is None:
        sums, _ = sector.population.draw(batch)
        return BatchSums(batch, sums, None)
    sums, rows = sector.population.draw(batch, range(source, source + 1))
    return BatchSums(batch, sums, sector.home.tally(rows))


class Fold:
    """Everything summed so far in one sector."""

    def __init__(self, sector: Sector, draws: int) -> None:
        self.sector = sector
        self.batches = sector.population.batches(draws)
        self.done = 0  # batches
        self.ledger = Ledger(sector.population)
        self.home = None if sector.home is None else HomeSums(sector.home)

    def add(self, sums: BatchSums) -> None:
        if self.home is not None and sums.home is not None:
            self.home.add(sums.batch.scramble, sums.batch.size, sums.home)
        self.ledger.add(sums.batch, sums.links)
        self.done += 1

    def extend(self, draws: int) -> None:
        """Go on to more draws. Those so far must be whole rounds."""
        assert self.batches.draws == self.batches.draws_in_whole_rounds
        self.batches = self.sector.population.batches(draws)

    def state(self) -> dict[str, Any]:
        state = {"done": self.done} | self.ledger.state()
        return state if self.home is None else state | self.home.state()

    def restore(self, state: Mapping[str, Any]) -> None:
        self.done = int(state["done"])
        self.ledger.restore(state)
        if self.home is not None:
            self.home.restore(state)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = self.ledger.tables()
        if self.home is None:
            return tables
        tables |= self.home.tables()
        markets = self.home.firms.markets
        thin = self.ledger.thin_links()[:, :, self.sector.population.plan.home]
        moments = tables["moments"]
        # A string of markets can be rare although each of them is well drawn.
        is_rough = moments["std_error"] > moments["value"] / np.sqrt(THIN)
        moments["thin"] = (moments["moment"] == "string") & is_rough
        for scenario, thin_markets in zip(SCENARIOS, thin, strict=False):
            in_scenario = moments["scenario"] == scenario
            thin_or_cut = thin_markets | _few_pass_threshold(moments[in_scenario], markets)
            moments["thin"] |= in_scenario & _is_thin(moments, markets, thin_or_cut)
            if thin_or_cut.any():
                moments["thin"] |= in_scenario & moments["moment"].isin(ACROSS_MARKETS)
        if (margins := tables.get("firm_margins")) is not None:
            margins["thin"] = _is_thin(margins, markets, np.asarray(thin.any(axis=0)))
        if (outcomes := tables.get("outcomes")) is not None:
            outcomes["thin"] = _few_firms_change(outcomes)
        return tables


def _few_pass_threshold(moments: pd.DataFrame, home: HomeMarkets) -> Bools:
    """[market]: a link can be well drawn although the sellers above its threshold are not."""
    sellers = moments[moments["moment"] == "sellers"]
    is_rough = sellers["std_error"] >= sellers["value"] / np.sqrt(THIN)
    return np.asarray(is_rough.to_numpy() & home.is_cut & (home.sellers > 0))


def _few_firms_change(outcomes: pd.DataFrame) -> pd.Series:
    """A count changes by the firms that enter or leave, which among the largest are rare."""
    is_count = outcomes["outcome"].isin(["firms", "exporters"])
    return is_count & (outcomes["std_error"] >= outcomes["change_pct"].abs() / np.sqrt(THIN))


def _is_thin(table: pd.DataFrame, home: HomeMarkets, thin: Bools) -> pd.Series:
    """The rows of thin markets, and those of no one market if every export market is thin."""
    markets = np.array(home.markets, dtype=object)
    flagged = list(markets[thin])
    abroad = thin[(markets != home.country) & (home.sellers > 0)]
    if abroad.size and abroad.all():
        flagged.append("")
    return table["market"].isin(flagged)
