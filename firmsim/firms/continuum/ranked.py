"""Firms that are drawn source by source, and that enter a market by their rank.

A firm's rank is the number of its source's baseline firms that are more productive.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.errors import InputError
from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.population import BATCHES, ROWS_IN_BATCH, Population
from firmsim.kernels.ranks import EXISTENCE, uniforms
from firmsim.kernels.rows import Rows

FEWEST_BATCHES, FEWEST_IN_BATCH = 8, 4


@dataclass(frozen=True, eq=False, kw_only=True)
class RankedFirms(Population):
    mass: Floats  # [scenario, source], change in potential firms

    @cached_property
    @abstractmethod
    def log_cutoff(self) -> Floats:
        """[scenario, market, source]; −inf on a closed link."""

    @cached_property
    def _widest(self) -> Floats:
        """Each source's highest cutoff: without shocks, the firms that sell anywhere."""
        widest = np.exp(self.log_cutoff.max(axis=(0, 1)))
        return np.where(widest > 0, widest, 1.0)

    def _most_firms(self, source: int) -> float:
        """The weight of a batch of one plain draw, at most."""
        return float(self._widest[source])

    def heaviest(self, batch: Batch, source: int) -> float:
        firms = self._most_firms(source) * self.mass[:, source].max()
        return float(firms * batch.share / np.diff(self._edges(batch))[source])

    @cached_property
    def _allocation(self) -> Floats:
        """Each source's share of the draws: equal, except that the home country gets half."""
        shares = np.isfinite(self.log_cutoff).any(axis=(0, 1)).astype(float)
        if self.home is not None and shares[self.home]:
            shares[self.home] = max(shares.sum() - 1, 1)
        return np.asarray(shares / shares.sum())

    def _edges(self, batch: Batch) -> Ints:
        cumulative = np.append(0, np.cumsum(self._allocation)) * (batch.stop - batch.start)
        return np.asarray(batch.start + np.rint(cumulative), dtype=np.int64)

    def batches(self, draws: int) -> Batches:
        smallest = int(np.ceil(FEWEST_IN_BATCH / self._allocation[self._allocation > 0].min()))
        if draws < FEWEST_BATCHES * smallest:
            raise InputError(
                f"{draws:,} draws are too few to share among {len(self.sources)} sources. "
                f"Set draws to at least {FEWEST_BATCHES * smallest:,}."
            )
        rows = draws * self._allocation.max() * len(self.markets)
        count = max(min(BATCHES, draws // smallest), int(np.ceil(rows / ROWS_IN_BATCH)))
        return Batches(draws, count, equal_shares=True)

    def _open_and_close(self, rows: Rows) -> None:
        """Free entry adds or removes potential firms whatever their productivity: choose which."""
        if len(rows.draw) == 0 or (self.mass == 1).all():
            return
        most = self.mass.max(axis=0)[rows.source]
        rows.weight[:] *= most
        place = uniforms(self.key, rows.draw, rows.source, EXISTENCE) * most
        for sales, mass in zip(rows.sales, self.mass, strict=True):
            sales *= rows.by_row(place <= mass[rows.source])
