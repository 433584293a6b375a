"""A run's sums so far, kept apart for each scramble."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.firms.continuum.batches import SCRAMBLES, Batch
from firmsim.moments.sums import Sums


class DrawnSums(NamedTuple):
    """Weighted sums over a batch's draws, so in proportion to their number."""

    sums: Sums
    squares: Sums  # of the terms of some of the sums, which say how many draws carry them


class Ratio(NamedTuple):
    """Each scramble's numerator and denominator, [scramble, scenario, ...]."""

    top: Floats
    bottom: Floats

    def estimate(self) -> tuple[Floats, Floats]:
        """Σ top / Σ bottom, and its delta-method standard error. NaN if the denominator is 0."""
        scrambles = len(self.top)
        bottom = self.bottom.sum(axis=0)
        value = ratio(self.top.sum(axis=0), bottom)
        # In this order nothing is squared that could underflow.
        gaps = ratio(self.top - value * self.bottom, bottom)
        return value, np.sqrt((gaps**2).sum(axis=0) * scrambles / (scrambles - 1))


@dataclass
class Totals:
    draws: Floats = field(default_factory=lambda: np.zeros(SCRAMBLES))
    sums: Sums = field(default_factory=dict)  # each [scramble, scenario, ...]
    squares: Sums = field(default_factory=dict)  # over all scrambles

    def add(self, batch: Batch, drawn: DrawnSums) -> None:
        if not self.sums:
            self.sums = {name: np.zeros((SCRAMBLES, *x.shape)) for name, x in drawn.sums.items()}
            self.squares = {name: np.zeros(x.shape) for name, x in drawn.squares.items()}
        self.draws[batch.scramble] += batch.size
        for name, values in drawn.sums.items():
            self.sums[name][batch.scramble] += values
        for name, values in drawn.squares.items():
            self.squares[name] += values

    def so_far(self) -> "Totals":
        """Without the scrambles that the first round has yet to reach."""
        begun = np.count_nonzero(self.draws)
        sums = {name: values[:begun] for name, values in self.sums.items()}
        return Totals(self.draws[:begun], sums, self.squares)

    def per_draw(self, sums: Floats) -> Ratio:
        """The level that these sums estimate."""
        return Ratio(sums, self.draws.reshape(-1, *[1] * (sums.ndim - 1)))

    def effective_draws(self, name: str) -> Floats:
        """Kish's (Σx)² / Σx²: how many equal draws would carry a sum as well as those that did."""
        return ratio(self.sums[name].sum(axis=0) ** 2, self.squares[name], 0.0)

    def state(self) -> dict[str, Any]:
        """Plain arrays, for a checkpoint."""
        state = {"scramble_draws": self.draws}
        state |= {f"sum.{name}": values for name, values in self.sums.items()}
        return state | {f"squares.{name}": values for name, values in self.squares.items()}

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> "Totals":
        def named(prefix: str) -> Sums:
            return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}

        return cls(state["scramble_draws"], named("sum."), named("squares."))
