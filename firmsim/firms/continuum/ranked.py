"""Firms that are drawn source by source, and that enter a market by their rank.

A firm's rank is the number of its source's baseline firms that are more productive.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmsim.arrays import Bools, Floats, Ints
from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.population import Population
from firmsim.firms.continuum.rank_density import plain_map, rank_map
from firmsim.kernels.directions import direction_numbers
from firmsim.kernels.ranks import EXISTENCE, RankSampler, uniforms
from firmsim.kernels.rows import Rows
from firmsim.kernels.sobol import POSITION_BITS, sobol_words

EVEN_ALLOCATION = 0.5  # of the draws, so that a source with only small links still gets some


@dataclass(frozen=True, eq=False, kw_only=True)
class RankedFirms(Population):
    mass: Floats  # [scenario, source], change in potential firms

    @cached_property
    @abstractmethod
    def log_cutoff(self) -> Floats:
        """[scenario, market, source]: the last rank that enters; −inf on a closed link."""

    @cached_property
    def is_open(self) -> Bools:
        """[scenario, market, source]: whether any firm can sell there."""
        return np.isfinite(self.log_cutoff)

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
        start, stop = self.spans(batch)[source]
        return float(firms * batch.size / (stop - start))

    @property
    @abstractmethod
    def trade_shares(self) -> Floats | None:
        """None for one exporter. They only say where errors matter, never what to expect."""

    @cached_property
    def importance(self) -> Floats:
        """[scenario, market, source]: in proportion to the draws that a link deserves.

        A share's error is π(1−π) times its link's relative error, which falls with the draws near
        its cutoff. The sum of squared errors is least with draws in proportion to the power ⅔.
        """
        is_open = self.is_open
        if self.trade_shares is None:
            return is_open.astype(float)
        shares = np.nan_to_num(self.trade_shares)
        # Spending and the price index still have an error where a share is near 1.
        error = shares * np.maximum(1 - shares, 0.1)
        return np.where(is_open, np.maximum(error, 1e-30) ** (2 / 3), 0.0)

    @cached_property
    def allocation(self) -> Floats:
        """Each source's share of the draws. The home country gets at least half."""
        by_error = self.importance.sum(axis=(0, 1))
        evenly = (by_error > 0) / np.count_nonzero(by_error)
        shares = EVEN_ALLOCATION * evenly + (1 - EVEN_ALLOCATION) * by_error / by_error.sum()
        home = self.plan.home
        if home is not None and shares[home]:
            shares[home] = max(shares[home], shares.sum() - shares[home])
        return np.asarray(shares / shares.sum())

    def spans(self, batch: Batch) -> Ints:
        """[source, 2]: the numbers of each source's own draws in a batch.

        A source with firms has a draw in every batch, however small the run. A round is never
        shorter than the one before, unless it is the last, so no number is used twice.
        """
        origin = batch.scramble << POSITION_BITS
        start = np.floor(self.allocation * (batch.start - origin))
        start = np.maximum(start, batch.round)
        stop = np.maximum(np.floor(self.allocation * (batch.stop - origin)), start + 1)
        stop = np.where(self.allocation > 0, stop, start)
        return origin + np.column_stack([start, stop]).astype(np.int64)

    def batches(self, draws: int) -> Batches:
        rows_per_draw = self.allocation.max() * len(self.roster.markets)
        return Batches.of(draws, rows_per_draw=rows_per_draw, first=2**12)

    @cached_property
    def relative_cutoffs(self) -> Floats:
        """[source, scenario, market]: log cutoffs over the source's widest."""
        cutoffs = source_first(self.log_cutoff - np.log(self.widest_cutoff))
        cutoffs[cutoffs > -1e-12] = 0.0  # the widest must admit every draw, whatever the rounding
        return cutoffs

    def rank_sampler(self, sales_tail: float) -> RankSampler:
        """For firms that enter by rank alone, and whose sales go with rank^−sales_tail at most."""
        sources = len(self.roster.sources)
        ranks = plain_map(sources)
        if self.plan.weighted:
            cutoffs = self.relative_cutoffs.reshape(sources, -1)
            importance = source_first(self.importance).reshape(sources, -1)
            ranks = rank_map(cutoffs, importance, sales_tail)
        return RankSampler(self.plan.key, self.plan.scrambled, direction_numbers(1), ranks)

    def open_and_close(self, rows: Rows) -> None:
        """Free entry adds or removes potential firms whatever their productivity: choose which."""
        if len(rows.draw) == 0 or (self.mass == 1).all():
            return
        most = self.mass.max(axis=0)[rows.source]
        rows.weight[:] *= most
        place_in_queue = self._places_in_queue(rows) * most
        for sales, mass in zip(rows.sales, self.mass, strict=True):
            sales *= rows.by_row(place_in_queue <= mass[rows.source])

    def _places_in_queue(self, rows: Rows) -> Floats:
        """Uniform on (0, 1). Among Sobol points it is the coordinate after the rank's."""
        if not self.plan.scrambled:
            return uniforms(self.plan.key, rows.draw, rows.source, EXISTENCE)
        places = np.empty(len(rows.draw))
        for source in np.unique(rows.source).tolist():
            own = rows.source == source
            draws = rows.draw[own]
            first = draws.min()
            words = sobol_words(self.plan.key, source, direction_numbers(2), first, draws.max() + 1)
            places[own] = (words[1, draws - first] + 0.5) / 2**32
        return places


def source_first(links: Floats) -> Floats:
    """[scenario, market, source] in the kernels' order, [source, scenario, market]."""
    return np.ascontiguousarray(np.moveaxis(links, 2, 0))
