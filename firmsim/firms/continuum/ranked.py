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

FEWEST_BATCHES = 8
FEWEST_IN_BATCH = 4  # draws of any one source


@dataclass(frozen=True, eq=False, kw_only=True)
class RankedFirms(Population):
    mass: Floats  # [scenario, source], change in potential firms

    @cached_property
    @abstractmethod
    def log_cutoff(self) -> Floats:
        """[scenario, market, source]: the last rank that enters; −inf on a closed link."""

    @cached_property
    def widest_cutoff(self) -> Floats:
        """Each source's highest cutoff: without shocks, the firms that sell anywhere."""
        widest = np.exp(self.log_cutoff.max(axis=(0, 1)))
        return np.where(widest > 0, widest, 1.0)

    def _most_firms(self, source: int) -> float:
        """The weight of a batch of one plain draw, at most."""
        return float(self.widest_cutoff[source])

    def heaviest(self, batch: Batch, source: int) -> float:
        firms = self._most_firms(source) * self.mass[:, source].max()
        draws = np.diff(self.source_edges(batch))[source]
        return float(firms * batch.share / draws)

    @cached_property
    def allocation(self) -> Floats:
        """Each source's share of the draws: equal, except that the home country gets half."""
        shares = np.isfinite(self.log_cutoff).any(axis=(0, 1)).astype(float)
        home = self.plan.home
        if home is not None and shares[home]:
            shares[home] = max(shares.sum() - 1, 1)
        return np.asarray(shares / shares.sum())

    def source_edges(self, batch: Batch) -> Ints:
        """The draw numbers at which each source's part of a batch starts, and the last one ends."""
        cumulative = np.append(0, np.cumsum(self.allocation)) * (batch.stop - batch.start)
        return np.asarray(batch.start + np.rint(cumulative), dtype=np.int64)

    def batches(self, draws: int) -> Batches:
        least_share = self.allocation[self.allocation > 0].min()
        smallest_batch = int(np.ceil(FEWEST_IN_BATCH / least_share))
        if draws < FEWEST_BATCHES * smallest_batch:
            raise InputError(
                f"{draws:,} draws are too few to share among {len(self.roster.sources)} sources. "
                f"Set draws to at least {FEWEST_BATCHES * smallest_batch:,}."
            )
        rows = draws * self.allocation.max() * len(self.roster.markets)
        for_errors = min(BATCHES, draws // smallest_batch)
        for_memory = int(np.ceil(rows / ROWS_IN_BATCH))
        return Batches(draws, max(for_errors, for_memory), equal_shares=True)

    def open_and_close(self, rows: Rows) -> None:
        """Free entry adds or removes potential firms whatever their productivity: choose which."""
        if len(rows.draw) == 0 or (self.mass == 1).all():
            return
        most = self.mass.max(axis=0)[rows.source]
        rows.weight[:] *= most
        place_in_queue = uniforms(self.plan.key, rows.draw, rows.source, EXISTENCE) * most
        for sales, mass in zip(rows.sales, self.mass, strict=True):
            sales *= rows.by_row(place_in_queue <= mass[rows.source])
