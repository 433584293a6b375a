"""From batches of `Rows` to one country's tables, whichever population listed them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmsim.kernels.rows import Rows
from firmsim.kernels.tally import add_cells
from firmsim.moments.histograms import fine_histograms
from firmsim.moments.home import HomeMarkets, ScenarioTally
from firmsim.moments.outcomes import KnownResponse, outcome_tables, tally_outcomes
from firmsim.moments.sums import GroupedSums, Sums
from firmsim.moments.tables import moment_table


class HomeTally(NamedTuple):
    """All that the tables need from one batch."""

    scenarios: list[ScenarioTally]
    outcomes: Sums


@dataclass(frozen=True, eq=False)
class HomeFirms:
    """What is measured of one country's firms: moments and, after a shock, outcomes."""

    markets: HomeMarkets
    response: KnownResponse | None = None  # None if there is one scenario

    @property
    def scenarios(self) -> int:
        return 1 if self.response is None else 2

    def tally(self, rows: Rows) -> HomeTally:
        """It depends on its arguments alone, so it can run on any thread or worker."""
        tallies = [self.markets.tally(rows, scenario) for scenario in range(self.scenarios)]
        outcomes = {} if self.response is None else tally_outcomes(rows, self.markets)
        return HomeTally(tallies, outcomes)


class HomeSums:
    """The tallies so far. The order in which they are added fixes the result's last bits."""

    def __init__(self, firms: HomeFirms) -> None:
        markets = len(firms.markets.markets)
        self.firms = firms
        self.moments = [GroupedSums() for _ in range(firms.scenarios)]
        # Fine histograms are too large to keep by group.
        self.histograms = [fine_histograms(markets) for _ in range(firms.scenarios)]
        self.outcomes = GroupedSums()

    def add(self, batch: int, size: float, tally: HomeTally) -> None:
        """Tallies with different `batch` numbers must be independent of each other."""
        for scenario, (sums, records, masses) in enumerate(tally.scenarios):
            self.moments[scenario].add(batch, size, sums)
            add_cells(self.histograms[scenario], records, masses)
        self.outcomes.add(batch, size, tally.outcomes)

    def tables(self) -> dict[str, pd.DataFrame]:
        home = self.firms.markets
        by_scenario = [
            moment_table(self.moments[scenario], self.histograms[scenario], home, scenario)
            for scenario in range(self.firms.scenarios)
        ]
        tables = {"moments": pd.concat(by_scenario, ignore_index=True)}
        if self.firms.response is not None:
            tables |= outcome_tables(self.outcomes, home, self.firms.response)
        return tables

    def state(self) -> dict[str, Any]:
        """Plain arrays, for a checkpoint."""
        state = {f"fine{scenario}": fine for scenario, fine in enumerate(self.histograms)}
        for prefix, groups in self._grouped().items():
            state |= {prefix + name: array for name, array in groups.arrays.items()}
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        self.histograms = [np.array(state[f"fine{s}"]) for s in range(self.firms.scenarios)]
        for prefix, groups in self._grouped().items():
            names = [name for name in state if name.startswith(prefix)]
            groups.arrays = {name.removeprefix(prefix): state[name] for name in names}

    def _grouped(self) -> dict[str, GroupedSums]:
        moments = {f"moments{scenario}.": groups for scenario, groups in enumerate(self.moments)}
        return moments | {"outcomes.": self.outcomes}
