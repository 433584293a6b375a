"""The efficiency of an idea at each rank, as a table that kernels and firm tables both read."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from firmsim.arrays import Floats
from firmsim.distributions.ranking import Ranking

TABLE_LOG_RANKS = (-60.0, 4.0)  # its ends, beyond which it goes on in a straight line
TABLE_ACCURACY = 1e-6  # relative, of a sum over the goods of a smooth shape
_CELLS = 2**15
# Limits that keep a drawn good's weight, productivity and sales within floating point.
_LOWEST_LOG_RANK = -590.0
_HIGHEST_LOG_EFFICIENCY = 600.0


@dataclass(frozen=True, eq=False)
class TabulatedIdeas(Ranking):
    """Straight lines between evenly spaced log ranks, which is exact for the Fréchet."""

    log_efficiency: Floats

    @classmethod
    def of(cls, ranking: Ranking) -> Self:
        ranks = np.exp(np.linspace(*TABLE_LOG_RANKS, _CELLS + 1))
        return cls(ranking.log_productivity(ranks, 0))

    def log_productivity(self, rank: Floats, source: ArrayLike = 0) -> Floats:
        place = (np.log(rank) - TABLE_LOG_RANKS[0]) / self._step
        cell = np.clip(place, 0, _CELLS - 1).astype(np.int64)
        low = self.log_efficiency[cell]
        return np.asarray(low + (place - cell) * (self.log_efficiency[cell + 1] - low))

    @property
    def _step(self) -> float:
        return (TABLE_LOG_RANKS[1] - TABLE_LOG_RANKS[0]) / _CELLS

    @property
    def tail_slope(self) -> float:
        """−d ln(efficiency) / d ln(rank) among the best ideas: 1/θ under a power law."""
        return float(self.log_efficiency[0] - self.log_efficiency[1]) / self._step

    @property
    def lowest_log_rank(self) -> float:
        """That may be drawn."""
        return max(_LOWEST_LOG_RANK, -_HIGHEST_LOG_EFFICIENCY / max(self.tail_slope, 1.0))
