"""All the worlds of a run: spread over workers, pooled, and checkpointed between worlds."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import chain
from typing import NamedTuple

import firmsim
from firmsim.firms.oligopoly.links import Workers
from firmsim.moments.accumulation import HomeSums
from firmsim.runtime.checkpoint import Checkpoint, fingerprint
from firmsim.runtime.display import progress
from firmsim.runtime.parallel import ordered_map
from firmsim.simulation.many_worlds import ManyWorlds
from firmsim.simulation.oligopoly.measures import Totals
from firmsim.simulation.oligopoly.one_world import (
    STAGES,
    FirstWorld,
    MeasuredWorld,
    OligopolyRun,
    one_world,
)


class Worlds(NamedTuple):
    """Each measure has a first axis of worlds."""

    countries: Totals
    sectors: Mapping[int, Totals]
    homes: Mapping[int, HomeSums]  # with all worlds pooled
    first: FirstWorld


def draw_worlds(
    run: OligopolyRun, workers: Workers, checkpoint: str | os.PathLike[str] | None
) -> Worlds:
    """Workers share the worlds if there are several, and else the products of the one."""
    count = run.replications
    if count == 1:
        with progress("Calibrating and clearing the oligopoly", STAGES) as advance:
            only = one_world(run, workers, advance, 0)
        return _pooled(ManyWorlds(count), iter([only]), _unwatched)

    kept = ManyWorlds(count, None if checkpoint is None else Checkpoint(checkpoint, _job(run)))
    # A checkpoint holds no firms, so the first world, whose firms are listed, is drawn again.
    numbers = chain([0], range(max(kept.done, 1), count))
    drawn = ordered_map(partial(one_world, run, {"threads": 1}, _unwatched), numbers, **workers)
    with progress("Clearing worlds", count - kept.done) as advance, closing(drawn):
        return _pooled(kept, drawn, advance)


def _unwatched() -> None:
    """One of several worlds reports no progress of its own."""


def _job(run: OligopolyRun) -> str:
    economies = run.economies
    return fingerprint(
        firmsim.__version__,
        economies.problem,
        economies.seed,
        run.replications,
        run.homes,
        run.labour_share,
    )


def _pooled(
    kept: ManyWorlds, drawn: Iterator[MeasuredWorld], advance: Callable[[], None]
) -> Worlds:
    """`drawn` are the first world, and then those that are not `kept` yet."""
    first = next(drawn)
    kept.begin(list(first.sectors), {k: sums.firms for k, sums in first.homes.items()})
    for world in drawn if kept.done else chain([first], drawn):
        for k, sums in world.homes.items():
            _add_into(kept.homes[k], sums)
        kept.keep(world.countries, world.sectors)
        advance()
    return Worlds(kept.countries, kept.sectors, kept.homes, first.first)


def _add_into(sums: HomeSums, more: HomeSums) -> None:
    so_far = sums.state()
    sums.restore({name: so_far.get(name, 0) + added for name, added in more.state().items()})
