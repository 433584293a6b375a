"""A continuum's firms as tables: the weighted draws themselves, or a fresh sample."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from firmsim.errors import InputError
from firmsim.firms.continuum.batches import SCRAMBLES, Batch
from firmsim.firms.continuum.population import DrawPlan, Population
from firmsim.kernels.philox import make_key
from firmsim.kernels.ranks import THINNING, uniforms
from firmsim.kernels.rows import Rows
from firmsim.kernels.sobol import POSITION_BITS
from firmsim.runtime.display import progress
from firmsim.runtime.parallel import ordered_map
from firmsim.simulation.firm_tables import FirmListing, firm_frame

ROWS_IN_FRAME = 2**18  # about
_MOST_SAMPLE_DRAWS = 10**10


class WeightedListing(FirmListing):
    row_meaning = "weighted: sum or average with the weight column, never without"

    def __init__(self, population: Population, draws: int, threads: int | None) -> None:
        self.population = population
        self.roster = population.roster
        self.draws = draws
        self.threads = threads

    def frames(self, sources: range) -> Iterator[pd.DataFrame]:
        batches = self.population.batches(self.draws)
        sizes = batches.sizes()
        groups = {size: self._source_groups(sources, size) for size in sizes}
        jobs = ((batch, group) for batch in batches for group in groups[batch.size])
        total = sum(len(groups[size]) * number for size, number in sizes.items())
        frames = ordered_map(
            partial(_frame, self.population, self.draws), jobs, threads=self.threads
        )
        with progress("Listing firms", total) as advance, closing(frames):
            for frame in frames:
                yield frame
                advance()

    def _source_groups(self, sources: range, draws: int) -> list[range]:
        """A large batch is listed a few sources at a time, which keeps each frame small."""
        rows = draws * len(self.roster.markets) * self.roster.scenarios
        step = max(len(self.roster.sources) * ROWS_IN_FRAME // rows, 1)
        return [sources[first : first + step] for first in range(0, len(sources), step)]

    def has_firms(self, source: int) -> bool:
        return bool((self.population.home_markets(source).sellers > 0).any())

    def sample(self, source: int, size: int) -> Iterator[pd.DataFrame]:
        """Fresh plain draws, thinned to one weight. They are not among the weighted firms."""
        exporter = self.roster.sources[source]
        if not self.has_firms(source):
            raise InputError(
                f"{exporter} has no firms in sector {self.roster.sector}. Choose another "
                "exporter or sector."
            )
        key = make_key(self.population.plan.key, "sample")
        plain = replace(
            self.population, plan=DrawPlan(key, weighted=False, home=source, scrambled=False)
        )
        drawn = 0
        found = 0
        with progress("Sampling firms", size) as advance:
            for batch in plain.batches(2 * _MOST_SAMPLE_DRAWS):
                drawn += batch.size
                rows = plain.rows(batch, range(source, source + 1))
                chance = rows.weight / plain.heaviest(batch, source)
                keep = uniforms(key, rows.draw, rows.source, THINNING) < chance
                firm = rows.by_row(np.arange(len(keep)))
                keep &= np.bincount(firm, rows.sales.sum(axis=0), len(keep)) > 0
                keep &= np.cumsum(keep) <= size - found
                found += keep.sum()
                yield firm_frame(self.roster, _numbered(rows), keep).drop(columns="weight")
                advance(keep.sum())
                if found == size:
                    return
                if drawn * size > _MOST_SAMPLE_DRAWS * (found + 1):
                    raise InputError(
                        f"{exporter} wins too few goods to sample {size:,} of its plants. "
                        "Ask for fewer, or use the weighted firms."
                    )


def _frame(population: Population, draws: int, job: tuple[Batch, range]) -> pd.DataFrame:
    batch, sources = job
    rows = population.rows(batch, sources)
    rows.weight[:] /= draws
    return firm_frame(population.roster, _numbered(rows))


def _numbered(rows: Rows) -> Rows:
    """With the scrambles dealt in turn, so that a run's draws count up from 0."""
    scramble, position = np.divmod(rows.draw, 1 << POSITION_BITS)
    return rows._replace(draw=position * SCRAMBLES + scramble)
