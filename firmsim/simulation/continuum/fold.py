"""One sector's simulation: a fold over batches, merged in order wherever they were drawn."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmsim.arrays import Bools
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.population import Ratios
from firmsim.moments.outcomes import outcome_tables, tally_outcomes
from firmsim.moments.sums import GroupedSums, HomeMarkets, MomentSums, Sums
from firmsim.moments.tables import moment_table
from firmsim.simulation.continuum.ledger import Ledger
from firmsim.simulation.sectors import Sector


class BatchSums(NamedTuple):
    ratios: Ratios
    tallies: list[Any]  # one for each scenario, if there is a home
    outcomes: Sums


def draw_batch(sector: Sector, batch: Batch) -> BatchSums:
    """All of a batch's work. It depends on its arguments alone, so it can run anywhere."""
    population, home = sector.population, sector.home
    if home is None or population.home is None:
        return BatchSums(population.draw(batch)[0], [], {})
    ratios, rows = population.draw(batch, range(population.home, population.home + 1))
    tallies = [home.tally(rows, scenario) for scenario in range(population.scenarios)]
    return BatchSums(ratios, tallies, {} if sector.margins is None else tally_outcomes(rows, home))


class Fold:
    """Everything summed so far in one sector."""

    def __init__(self, sector: Sector, draws: int) -> None:
        population = sector.population
        self.sector, self.batches = sector, population.batches(draws)
        self.ledger, self.outcomes = Ledger(population, self.batches), GroupedSums()
        scenarios = range(population.scenarios if sector.home else 0)
        self.moments = [MomentSums(len(population.markets)) for _ in scenarios]

    @property
    def done(self) -> int:
        return self.ledger.done

    def add(self, sums: BatchSums) -> None:
        share = self.batches[self.done].share
        for moments, tally in zip(self.moments, sums.tallies, strict=True):
            moments.add(self.done, share, tally)
        self.outcomes.add(self.done, share, sums.outcomes)
        self.ledger.add(sums.ratios)

    def _grouped(self) -> dict[str, GroupedSums]:
        scenarios = {f"moments{s}.": each.groups for s, each in enumerate(self.moments)}
        return scenarios | {"outcomes.": self.outcomes}

    def state(self) -> dict[str, Any]:
        state = self.ledger.state() | {f"fine{s}": each.fine for s, each in enumerate(self.moments)}
        for prefix, groups in self._grouped().items():
            state |= {prefix + name: array for name, array in groups.arrays.items()}
        return state

    def restore(self, done: int, state: Mapping[str, Any]) -> None:
        self.ledger.restore(done, state)
        for scenario, moments in enumerate(self.moments):
            moments.fine = state[f"fine{scenario}"]
        for prefix, groups in self._grouped().items():
            names = [name for name in state if name.startswith(prefix)]
            groups.arrays = {name.removeprefix(prefix): state[name] for name in names}

    def tables(self) -> dict[str, pd.DataFrame]:
        tables, home, population = self.ledger.tables(), self.sector.home, self.sector.population
        if home is None:
            return tables
        thin = self.ledger.thin_links()[:, :, population.home]
        scenarios = [
            _flag_thin(moment_table(sums, home, s), home, thin[s])
            for s, sums in enumerate(self.moments)
        ]
        tables["moments"] = pd.concat(scenarios, ignore_index=True)
        if self.sector.margins is not None:
            within = float(np.diff(population.log_productivity[:, population.home])[0])
            known = {"theta": population.theta, "within": within}
            tables |= outcome_tables(self.outcomes, home, margins=self.sector.margins, **known)
            tables["firm_margins"] = _flag_thin(tables["firm_margins"], home, thin.max(axis=0))
        return tables


def _flag_thin(table: pd.DataFrame, home: HomeMarkets, thin: Bools) -> pd.DataFrame:
    """Mark the rows of thin markets, and those of no one market if every export market is thin."""
    markets = np.array(home.markets, dtype=object)
    abroad = thin[(markets != home.country) & (home.sellers > 0)]
    flagged = [*markets[thin], *[""] * bool(abroad.size and abroad.all())]
    return table.assign(thin=table["market"].isin(flagged))
