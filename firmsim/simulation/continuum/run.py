"""Every sector's fold in turn: spread over workers, checkpointed, extended to a target error."""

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
from firmsim.simulation.clearing.markets import Clearing
from firmsim.simulation.continuum.fold import Fold, draw_batch
from firmsim.simulation.sectors import Sector
from firmsim.simulation.tables import Tables, stacked

MOST_DRAWS = 10**12


class Run:
    """Draws every sector. `finished` and `folds` together are all that a checkpoint needs."""

    def __init__(
        self,
        sectors: list[Sector],
        checkpoint: Checkpoint | None,
        clearing: Clearing | None = None,
        **workers: Any,
    ) -> None:
        self.sectors = sectors
        self.checkpoint = checkpoint
        self.clearing = clearing  # None where there is no equilibrium
        self.workers = workers
        self.draws = 0
        self.finished: list[Tables] = []  # of the first sectors
        self.folds: dict[int, Fold] = {}  # of those that were begun and may get more draws

    def tables(self, draws: int, std_error: float | None) -> Tables:
        """Run `draws`, or from there on as many as bring the standard error to its target."""
        self.draws = draws if std_error is None else self._in_whole_rounds(draws)
        if self.checkpoint and (saved := self.checkpoint.load()):
            self._restore(saved[1])
        if std_error is not None and not self.finished:
            self._reach(std_error)
        self._pass(finishing=True)
        if self.checkpoint and self.checkpoint.path.exists():
            self._save()
        return stacked(self.finished)

    def _reach(self, std_error: float) -> None:
        while True:
            self._pass(finishing=False)
            reached = max(fold.ledger.largest_std_error() for fold in self.folds.values())
            if reached <= std_error:
                return
            self.draws = self._in_whole_rounds(_more_draws(self.draws, reached, std_error))
            for fold in self.folds.values():
                fold.extend(self.draws)

    def _in_whole_rounds(self, draws: int) -> int:
        """The next number of draws from which every sector's run can be extended."""
        while True:
            whole = max(s.population.batches(draws).draws_in_whole_rounds for s in self.sectors)
            if whole == draws:
                return draws
            draws = whole

    def _pass(self, *, finishing: bool) -> None:
        """Bring every sector to `draws`. Tables take far less memory than a fold does."""
        with progress("Drawing firms", self.draws * len(self.sectors)) as advance:
            advance(self.draws * len(self.finished))
            for k in range(len(self.finished), len(self.sectors)):
                if k not in self.folds:
                    self.folds[k] = Fold(self.sectors[k], self.draws)
                self._complete(self.folds[k], advance)
                if finishing:
                    self.finished.append(self._tables_of(self.folds.pop(k)))

    def _tables_of(self, fold: Fold) -> Tables:
        """With `books`, which is for `Clearing.cleared` and not for users."""
        tables = fold.tables()
        if self.clearing is not None and (books := fold.ledger.books()) is not None:
            label = fold.sector.population.roster.sector
            tables["books"] = self.clearing.sector_table(label, books, fold.ledger.totals.draws)
        return tables

    def _complete(self, fold: Fold, advance: Callable[[int], None]) -> None:
        advance(fold.batches.draws_before(fold.done))
        waiting = fold.batches.starting_at(fold.done)
        drawn = ordered_map(partial(draw_batch, fold.sector), waiting, **self.workers)
        with closing(drawn):
            for sums in drawn:
                fold.add(sums)
                advance(sums.batch.size)
                if self.checkpoint and self.checkpoint.due():
                    self._save()

    def _save(self) -> None:
        assert self.checkpoint is not None
        arrays: dict[str, Any] = {"draws": self.draws, "finished": len(self.finished)}
        for k, tables in enumerate(self.finished):
            for name, table in tables.items():
                arrays[f"table.{k}.{name}"] = np.frombuffer(table.to_parquet(), np.uint8)
        for k, fold in self.folds.items():
            arrays |= {f"fold.{k}.{name}": array for name, array in fold.state().items()}
        self.checkpoint.save(sum(fold.done for fold in self.folds.values()), arrays)

    def _restore(self, arrays: Mapping[str, Any]) -> None:
        def under(prefix: str) -> dict[str, Any]:
            return {
                key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)
            }

        self.draws = int(arrays["draws"])
        for k in range(int(arrays["finished"])):
            stored = under(f"table.{k}.").items()
            self.finished.append({name: pd.read_parquet(io.BytesIO(x)) for name, x in stored})
        for k, sector in enumerate(self.sectors):
            if state := under(f"fold.{k}."):
                self.folds[k] = Fold(sector, self.draws)
                self.folds[k].restore(state)


def _more_draws(draws: int, reached: float, target: float) -> int:
    # No error falls faster than the draws rise, so this step cannot overshoot. Goods' fall about
    # as their number to the power ⅔.
    at_least = draws * reached / target
    likely = draws * (reached / target) ** 1.5
    if at_least > MOST_DRAWS or (draws >= 10**7 and likely > MOST_DRAWS):
        raise InputError(
            f"A standard error of {target:g} would take about {likely:.0e} draws, as {draws:,} "
            f"gave {reached:.2g}. Raise std_error, or set draws."
        )
    return math.ceil(min(max(at_least, 1.02 * draws), 8 * draws))
