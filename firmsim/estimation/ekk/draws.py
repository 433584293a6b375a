"""EKK firms from the simulator's kernel: as moments, as a weighted list, or as a data set."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats, Ints, ratio
from firmsim.estimation.core.simulated_firms import home_rows, home_sums, large_batches
from firmsim.estimation.ekk.cells import SALES, MomentCells, sellers_of
from firmsim.estimation.ekk.model import ModelMoments
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.ekk import EKKFirms
from firmsim.firms.continuum.population import DrawPlan, Population
from firmsim.kernels.philox import make_key
from firmsim.kernels.rows import Rows
from firmsim.models.ekk import EKK
from firmsim.moments.histograms import fine_histograms, percentiles
from firmsim.moments.home import HomeMarkets
from firmsim.world import ONE_SECTOR


class _BatchSales(NamedTuple):
    weight: Floats  # [firm]
    markets_served: Ints  # [firm]
    market: Ints  # [row]
    sales: Floats  # [row]


@dataclass(frozen=True, eq=False)
class DrawnFirms:
    """A seed's draws are the same whatever the parameters. Mean sales are 1 in every market."""

    cells: MomentCells
    sellers: Floats
    model: EKK
    seed: int
    thresholds: Floats | None = None  # `sellers` count those below them too

    @property
    def _at(self) -> HomeMarkets:
        return replace(self.cells.at, threshold=self.thresholds)

    def _population(self, *, scrambled: bool) -> Population:
        # Plain draws: counts and percentiles need the body of the distribution, not its tail.
        sellers = sellers_of(self.cells.at, self.sellers)
        key = make_key(self.seed, ONE_SECTOR)
        plan = DrawPlan(key, weighted=False, home=0, scrambled=scrambled)
        return EKKFirms.from_sellers(self.model, sellers, plan)

    def values(self, draws: int, threads: int | None) -> Floats:
        """Each cell, from the simulator's tally of one scramble of Sobol points.

        Percentiles are over the mean of all sales, recorded or not. Top shares are NaN: these
        plain draws would miss the giants.
        """
        cells = self.cells
        fine = fine_histograms(len(self.sellers)) if cells.is_percentile.any() else None
        population = self._population(scrambled=True)
        sums = home_sums(population, self._at, draws=draws, threads=threads, fine=fine)
        sellers, _, foreign_markets = sums["by_market"].T[:3]
        cuts = np.zeros(0) if fine is None else self._percentiles(fine)
        top_shares = np.full(cells.is_top_share.sum(), np.nan)
        return cells.assemble(cuts, sums["strings"], ratio(foreign_markets, sellers), top_shares)

    def weighted(self, draws: int) -> tuple[FirmSample, Floats]:
        """Independent firms, and how many firms each stands for."""
        population = self._population(scrambled=False)
        parts = []
        for batch in large_batches(population, draws):
            rows = home_rows(population, batch, draws)
            parts.append(self._sales(rows, rows.weight > 0))
        return self._sample(parts), np.concatenate([part.weight for part in parts])

    def whole(self, rng: np.random.Generator) -> FirmSample:
        """A data set as the model would make it, by thinning the weighted draws."""
        # Evenly spread firms would have less noise than real data do.
        population = self._population(scrambled=False)
        # With this many draws expected, none stands for more than one firm.
        expected_draws = population.heaviest(Batch(0, 1), 0)
        draws = max(int(rng.poisson(expected_draws)), 1)
        parts = []
        for batch in large_batches(population, draws):
            rows = population.rows(batch, range(1))
            chance = rows.weight / population.heaviest(batch, 0)
            parts.append(self._sales(rows, rng.random(len(chance)) < chance))
        return self._sample(parts)

    def _percentiles(self, fine: Floats) -> Floats:
        cells = self.cells
        pooled = cells.histogram
        if self.thresholds is None:  # then sales have one distribution in every market
            fine[0] = fine[: len(self.sellers)].sum(axis=0)
            pooled = np.where(cells.kind[cells.is_percentile] == SALES, 0, cells.histogram)
        histograms, row = np.unique(pooled, return_inverse=True)
        fractions, column = np.unique(cells.fraction, return_inverse=True)
        cuts = percentiles(fine[histograms], fractions)[0]
        return np.asarray(cuts[row, column])

    def _sample(self, parts: list[_BatchSales]) -> FirmSample:
        markets_served = np.concatenate([part.markets_served for part in parts])
        market = np.concatenate([part.market for part in parts])
        sales = np.concatenate([part.sales for part in parts])
        return FirmSample(
            at=self._at,
            firm=np.repeat(np.arange(len(markets_served)), markets_served),
            market=market.astype(np.int64),
            sales=np.maximum(sales, 1e-300),  # their logs are taken
        )

    def _sales(self, rows: Rows, kept: Bools) -> _BatchSales:
        """Where the kept firms are recorded, and with what sales."""
        chosen = rows.by_row(kept)
        if self.thresholds is not None:
            chosen &= rows.sales[0] >= self.thresholds[rows.market]
        firm = rows.by_row(np.arange(len(kept)))[chosen]
        markets_served = np.bincount(firm, minlength=len(kept))
        seen = markets_served > 0
        return _BatchSales(
            rows.weight[seen], markets_served[seen], rows.market[chosen], rows.sales[0, chosen]
        )


def drawn_firms(moments: ModelMoments, model: EKK, seed: int) -> DrawnFirms:
    """The firms behind these moments, with as many recorded in each market as in the data."""
    if moments.anchors is None:
        return DrawnFirms(moments.cells, moments.sellers, model, seed)
    cut = moments.cut_markets(model)
    return DrawnFirms(moments.cells, cut.sellers, cut.sales.model, seed, cut.thresholds)
