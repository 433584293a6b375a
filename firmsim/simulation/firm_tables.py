"""The drawn firms as tables. They are drawn again from their numbers, so no run keeps them."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import pandas as pd

from firmsim.arrays import Bools
from firmsim.errors import InputError
from firmsim.firms.continuum.batches import Batch
from firmsim.firms.continuum.population import Population
from firmsim.kernels.philox import make_key
from firmsim.kernels.ranks import THINNING, uniforms
from firmsim.kernels.rows import Rows
from firmsim.moments.tables import SCENARIOS
from firmsim.runtime import ordered_map, progress

ROWS_IN_FRAME = 2**18  # about
_SAMPLE_DRAWS, _MOST_SAMPLE_DRAWS = 2**21, 10**10


def firm_frame(population: Population, rows: Rows, keep: Bools | bool = True) -> pd.DataFrame:
    scenario, row = np.nonzero((rows.sales > 0) & rows.by_row(keep & (rows.weight > 0)))
    firm, market = rows.by_row(np.arange(len(rows.end)))[row], rows.market[row]
    source, markup = rows.source[firm], rows.markup[scenario, row]
    log_cost = (np.log(rows.rank) / population.theta)[firm]
    price = markup * np.exp(population.log_cost[scenario, market, source] + log_cost)
    columns = {
        "scenario": pd.Categorical.from_codes(scenario, SCENARIOS[: population.scenarios]),
        "sector": pd.Categorical.from_codes(np.zeros(len(row), np.int8), [population.sector]),
        "firm": rows.draw[firm] * len(population.sources) + source,
        "exporter": pd.Categorical.from_codes(source, population.sources),
        "importer": pd.Categorical.from_codes(market, population.markets),
        "weight": rows.weight[firm],
        "productivity": np.exp(population.log_productivity[scenario, source] - log_cost),
        "price": price if population.has_prices else np.nan,
        "markup": markup,
        "sales": rows.sales[scenario, row],
    }
    return pd.DataFrame(columns, copy=False)


def _weighted_frame(population: Population, job: tuple[Batch, range]) -> pd.DataFrame:
    return firm_frame(population, population.draw(*job)[1])


def _source_groups(population: Population, sources: range, draws: int) -> list[range]:
    """A large batch is listed a few sources at a time, which keeps each frame small."""
    rows = draws * len(population.markets) * population.scenarios
    step = max(len(population.sources) * ROWS_IN_FRAME // rows, 1)
    return [sources[first : first + step] for first in range(0, len(sources), step)]


def weighted_firms(
    population: Population, draws: int, sources: range, threads: int | None
) -> Iterator[pd.DataFrame]:
    """The very firms that the run summed, with their weights."""
    batches = population.batches(draws)
    sizes = batches.sizes()
    groups = {size: _source_groups(population, sources, size) for size in sizes}
    jobs = ((batch, group) for batch in batches for group in groups[batch.stop - batch.start])
    total = sum(len(groups[size]) * number for size, number in sizes.items())
    frames = ordered_map(partial(_weighted_frame, population), jobs, threads=threads)
    with progress("Listing firms", total) as advance, closing(frames):
        for frame in frames:
            yield frame
            advance()


def sampled_firms(population: Population, source: int, size: int) -> Iterator[pd.DataFrame]:
    """`size` independent firms, each as likely as any other: fresh plain draws, thinned to one
    weight. They are not among the weighted firms."""
    plain = replace(population, tail=False, home=source, key=make_key(population.key, "sample"))
    width, found = plain.batches(_SAMPLE_DRAWS)[0].stop, 0
    if not (plain.home_markets(source).sellers > 0).any():
        raise InputError(
            f"{plain.sources[source]} has no firms in sector {plain.sector}. Choose another "
            "exporter or sector."
        )
    with progress("Sampling firms", size) as advance:
        for start in count(0, width):
            batch = Batch(start, start + width, 1.0)
            rows = plain.draw(batch, range(source, source + 1))[1]
            chance = rows.weight / plain.heaviest(batch, source)
            keep = uniforms(plain.key, rows.draw, rows.source, THINNING) < chance
            firm = rows.by_row(np.arange(len(keep)))
            keep &= np.bincount(firm, rows.sales.sum(axis=0), len(keep)) > 0
            keep &= np.cumsum(keep) <= size - found
            found += keep.sum()
            yield firm_frame(plain, rows, keep).drop(columns="weight")
            advance(keep.sum())
            if found == size:
                return
            if start * size > _MOST_SAMPLE_DRAWS * (found + 1):
                raise InputError(
                    f"{plain.sources[source]} wins too few goods to sample {size:,} of its plants. "
                    "Ask for fewer, or use the weighted firms."
                )
