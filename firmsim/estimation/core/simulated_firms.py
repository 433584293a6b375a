"""The simulator's firms and tally, as an estimator needs them: one source, and no errors."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from firmsim import runtime
from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.estimation.core.smm import Simulator
from firmsim.firms.continuum.batches import Batch, Batches
from firmsim.firms.continuum.population import ROWS_IN_BATCH, Population
from firmsim.kernels.rows import Rows
from firmsim.kernels.tally import add_cells
from firmsim.moments.home import HomeMarkets, ScenarioTally
from firmsim.moments.sums import Sums

FEWEST_DRAWS = 10_000


def large_batches(population: Population, draws: int) -> Batches:
    """As few batches as memory allows: a search calls the kernel hundreds of times."""
    count = -(-draws * len(population.roster.markets) // ROWS_IN_BATCH)
    return Batches(draws, count)


def home_rows(population: Population, batch: Batch) -> Rows:
    home = population.plan.home
    assert home is not None
    return population.rows(batch, range(home, home + 1))


def home_sums(
    population: Population,
    at: HomeMarkets,
    draws: int,
    threads: int | None,
    fine: Floats | None = None,
) -> Sums:
    """The tally of the home's firms. Its fine histograms are added to `fine`, if given."""
    total: Sums = {}
    for sums, records, masses in _tallies(population, at, draws, threads):
        total = {name: total.get(name, 0.0) + array for name, array in sums.items()}
        if fine is not None:
            add_cells(fine, records, masses)
    return total


def _tallies(
    population: Population, at: HomeMarkets, draws: int, threads: int | None
) -> Iterator[ScenarioTally]:
    batches = large_batches(population, draws)
    threads = 1 if len(batches) == 1 else threads
    return runtime.ordered_map(partial(_tally, population, at), batches, threads=threads)


def _tally(population: Population, at: HomeMarkets, batch: Batch) -> ScenarioTally:
    return at.tally(home_rows(population, batch), 0)


def counted(simulate: Simulator, advance: Callable[[], None]) -> Simulator:
    """The simulator, with each trial shown as progress."""

    def trial(parameters: Mapping[str, float]) -> Floats:
        advance()
        return simulate(parameters)

    return trial


def by_name(option: str, values: Any) -> dict[str, float]:
    """An option that gives numbers by name. Python's `lambda_` is the config's `lambda`."""
    if not isinstance(values, Mapping | None):
        raise InputError(f"{option} is {values!r}. Give a mapping from names to numbers.")
    return {"lambda" if name == "lambda_" else name: v for name, v in (values or {}).items()}
