"""Every sector's fold in turn: spread over workers, checkpointed, repeated to a target error."""

import io
import math
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firmsim.errors import InputError
from firmsim.runtime.checkpoint import Checkpoint
from firmsim.runtime.display import progress
from firmsim.runtime.parallel import ordered_map
from firmsim.simulation.continuum.fold import Fold, draw_batch
from firmsim.simulation.sectors import Sector
from firmsim.simulation.tables import Tables, stacked

MOST_DRAWS = 10**12


class Run:
    """Draws every sector. `finished` and `fold` together are all that a checkpoint needs."""

    def __init__(
        self, sectors: list[Sector], checkpoint: Checkpoint | None, **workers: Any
    ) -> None:
        self.sectors = sectors
        self.checkpoint = checkpoint
        self.workers = workers
        self.draws = 0
        self.finished: list[Tables] = []
        self.fold: Fold | None = None

    def tables(self, draws: int, std_error: float | None) -> Tables:
        """Run `draws`, or from there on as many as bring the standard error to its target."""
        self.draws = draws
        if self.checkpoint and (saved := self.checkpoint.load()):
            self._restore(*saved)
        while True:
            tables = self._pass()
            reached = largest_std_error(tables)
            if std_error is None or reached <= std_error:
                break
            self.draws = _more_draws(self.draws, reached, std_error)
            self.finished = []
        if self.checkpoint and self.checkpoint.path.exists():
            self._save()
        return tables

    def _pass(self) -> Tables:
        with progress("Drawing firms", self.draws * len(self.sectors)) as advance:
            advance(self.draws * len(self.finished))
            for sector in self.sectors[len(self.finished) :]:
                self.fold = self.fold or Fold(sector, self.draws)
                self._complete(self.fold, advance)
                self.finished.append(self.fold.tables())
                self.fold = None
        return stacked(self.finished)

    def _complete(self, fold: Fold, advance: Callable[[int], None]) -> None:
        advance(fold.batches.draws_before(fold.done))
        waiting = fold.batches.starting_at(fold.done)
        drawn = ordered_map(partial(draw_batch, fold.sector), waiting, **self.workers)
        with closing(drawn):
            for sums in drawn:
                batch = fold.batches[fold.done]
                fold.add(sums)
                advance(batch.stop - batch.start)
                if self.checkpoint and self.checkpoint.due():
                    self._save()

    def _save(self) -> None:
        assert self.checkpoint is not None
        arrays = {"draws": self.draws, "finished": len(self.finished)}
        tables = {
            f"table.{sector}.{name}": np.frombuffer(table.to_parquet(), np.uint8)
            for sector, tables in enumerate(self.finished)
            for name, table in tables.items()
        }
        if self.fold is None:
            self.checkpoint.save(0, arrays | tables)
        else:
            self.checkpoint.save(self.fold.done, arrays | tables | self.fold.state())

    def _restore(self, done: int, arrays: Mapping[str, Any]) -> None:
        self.draws = int(arrays["draws"])
        self.finished = [{} for _ in range(int(arrays["finished"]))]
        for key in (key for key in arrays if key.startswith("table.")):
            _, sector, name = key.split(".")
            self.finished[int(sector)][name] = pd.read_parquet(io.BytesIO(arrays[key].tobytes()))
        if done:
            self.fold = Fold(self.sectors[len(self.finished)], self.draws)
            self.fold.restore(done, arrays)


def largest_std_error(tables: Tables) -> float:
    """Of a trade share or, for one exporter, of a market's mean sales relative to their level."""
    reconciliation = tables["reconciliation"]
    headline = tables["error_by_draws"]["quantity"].iloc[0]
    cells = reconciliation[reconciliation["quantity"] == headline]
    is_share = cells["quantity"] == "trade_share"
    return float((cells["std_error"] / cells["analytic"].mask(is_share, 1.0)).max())


def _more_draws(draws: int, reached: float, target: float) -> int:
    # Stratified draws converge faster than the square root, so a long step would overshoot.
    needed = draws * 1.1 * (reached / target) ** 2
    if draws * reached / target > MOST_DRAWS or (draws >= 10**7 and needed > MOST_DRAWS):
        raise InputError(
            f"A standard error of {target:g} would take about {needed:.0e} draws, as {draws:,} "
            f"gave {reached:.2g}. Raise std_error, or set draws."
        )
    return math.ceil(min(max(needed, 1.5 * draws), 25 * draws) / 1000) * 1000
