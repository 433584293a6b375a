"""EKK firms from the simulator's kernel: as moments, as a weighted list, or as a data set."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.estimation.core.simulated_firms import home_rows, home_sums, large_batches
from firmsim.estimation.ekk.cells import SALES, Cells, sellers_of
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.ekk import EKKFirms
from firmsim.firms.continuum.population import DrawPlan, Population
from firmsim.kernels.philox import make_key
from firmsim.kernels.rows import Rows
from firmsim.models.ekk import EKK
from firmsim.moments.histograms import fine_histograms, percentiles
from firmsim.world import ONE_SECTOR


@dataclass(frozen=True, eq=False)
class DrawnFirms:
    """A seed's draws are the same whatever the parameters. Mean sales are 1 in every market."""

    cells: Cells
    sellers: Floats
    model: EKK
    seed: int

    @cached_property
    def _population(self) -> Population:
        # Plain draws: counts and percentiles need the body of the distribution, not its tail.
        sellers = sellers_of(self.cells.at, self.sellers)
        plan = DrawPlan(make_key(self.seed, ONE_SECTOR), weighted=False, home=0)
        return EKKFirms.from_sellers(self.model, sellers, plan)

    def values(self, draws: int, threads: int | None) -> Floats:
        """Each cell, from the simulator's tally."""
        cells, markets = self.cells, len(self.sellers)
        fine = fine_histograms(markets) if len(cells.share) else None
        sums = home_sums(self._population, cells.at, draws, threads, fine)
        sellers, _, abroad = sums["by_market"].T[:3]
        cuts = np.zeros(0) if fine is None else self._percentiles(fine)
        return cells.assemble(cuts, sums["strings"], ratio(abroad, sellers))

    def weighted(self, draws: int) -> tuple[FirmSample, Floats]:
        batches = large_batches(self._population, draws)
        parts = [home_rows(self._population, batch) for batch in batches]
        sample = self._sample([_sales(rows, rows.weight > 0) for rows in parts])
        return sample, np.concatenate([rows.weight[rows.weight > 0] for rows in parts])

    def whole(self, rng: np.random.Generator) -> FirmSample:
        """A data set as the model would make it, by thinning the weighted draws."""
        population, parts = self._population, []
        draws = max(int(rng.poisson(population.heaviest(Batch(0, 1, 1.0), 0))), 1)
        for batch in large_batches(population, draws):
            rows = home_rows(population, batch)
            chance = rows.weight / population.heaviest(batch, 0)
            parts.append(_sales(rows, rng.random(len(chance)) < chance))
        return self._sample(parts)

    def _percentiles(self, fine: Floats) -> Floats:
        # Sales over their mean have one distribution in every market, so the markets are pooled.
        cells, markets = self.cells, len(self.sellers)
        fine[0] = fine[:markets].sum(axis=0)
        pooled = np.where(cells.kind[cells.is_percentile] == SALES, 0, cells.histogram)
        histograms, row = np.unique(pooled, return_inverse=True)
        shares, column = np.unique(cells.share, return_inverse=True)
        return np.asarray(percentiles(fine[histograms], shares)[0][row, column])

    def _sample(self, parts: list[tuple[Any, ...]]) -> FirmSample:
        lengths, market, sales = (np.concatenate(column) for column in zip(*parts, strict=True))
        firm = np.repeat(np.arange(len(lengths)), lengths)
        return FirmSample(self.cells.at, firm, market.astype(np.int64), np.maximum(sales, 1e-300))


def _sales(rows: Rows, kept: Bools) -> tuple[Any, ...]:
    """The kept firms' numbers of rows, and those rows' markets and sales."""
    chosen = rows.by_row(kept)
    return np.diff(rows.end, prepend=0)[kept], rows.market[chosen], rows.sales[0, chosen]
