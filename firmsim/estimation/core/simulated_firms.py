"""The simulator's firms and tally, as an estimator needs them: one source, and no errors."""

from functools import partial

from firmsim.arrays import Floats
from firmsim.firms.continuum.batches import ROWS_IN_BATCH, Batch
from firmsim.firms.continuum.population import Population
from firmsim.kernels.rows import Rows
from firmsim.kernels.tally import add_cells
from firmsim.moments.home import HomeMarkets, ScenarioTally
from firmsim.moments.sums import Sums
from firmsim.runtime.parallel import ordered_map

FEWEST_DRAWS = 10_000


def large_batches(population: Population, draws: int) -> list[Batch]:
    """As few batches as memory allows: a search calls the kernel hundreds of times."""
    size = max(ROWS_IN_BATCH // len(population.roster.markets), 1)
    return [Batch(start, min(start + size, draws)) for start in range(0, draws, size)]


def home_rows(population: Population, batch: Batch, draws: int) -> Rows:
    """A batch of the home's firms, weighted for a run of `draws`."""
    home = population.plan.home
    assert home is not None
    rows = population.rows(batch, range(home, home + 1))
    rows.weight[:] /= draws
    return rows


def home_sums(
    population: Population,
    at: HomeMarkets,
    *,
    draws: int,
    threads: int | None,
    fine: Floats | None = None,
) -> Sums:
    """The tally of the home's firms. Its fine histograms are added to `fine`, if given."""
    batches = large_batches(population, draws)
    if len(batches) == 1:
        threads = 1
    total: Sums = {}
    for tally in ordered_map(partial(_tally, population, at, draws), batches, threads=threads):
        total = {name: total.get(name, 0.0) + array for name, array in tally.sums.items()}
        if fine is not None:
            add_cells(fine, tally.records, tally.masses)
    return total


def _tally(population: Population, at: HomeMarkets, draws: int, batch: Batch) -> ScenarioTally:
    return at.tally(home_rows(population, batch, draws), scenario=0)
