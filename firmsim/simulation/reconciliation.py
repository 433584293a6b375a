"""The rows of reconciliation.csv, whichever engine made the numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats, ratio
from firmsim.firms.continuum.predictions import Axes
from firmsim.firms.roster import Roster
from firmsim.moments.tables import SCENARIOS


@dataclass(frozen=True, kw_only=True)
class CellLabels:
    """The labels of arrays that are [scenario, ...] in one sector."""

    sector: str
    markets: Sequence[str]
    sources: Sequence[str]
    scenarios: Sequence[str] = SCENARIOS

    @classmethod
    def of(cls, roster: Roster) -> Self:
        return cls(sector=roster.sector, markets=roster.markets, sources=roster.sources)

    def rows(
        self, quantity: str, by: Axes, columns: Mapping[str, Any], *, where: Bools
    ) -> pd.DataFrame:
        """A row for each cell of `where`."""
        scenario, *place = np.nonzero(where)
        keys = {
            "scenario": _labels(self.scenarios, scenario),
            "quantity": quantity,
            "sector": self.sector,
            "exporter": "" if by == "market" else _labels(self.sources, place[-1]),
            "importer": "" if by == "source" else _labels(self.markets, place[0]),
        }
        return pd.DataFrame(keys | {name: values[where] for name, values in columns.items()})


@dataclass(frozen=True, kw_only=True)
class Reconciled:
    """One quantity from the firms, beside its analytic value. Arrays are [scenario, ...]."""

    quantity: str
    by: Axes
    simulated: Floats
    analytic: Floats  # NaN where the quantity is not defined
    std_error: Floats
    p_value: Floats
    is_zero: Bools  # theory leaves no room for chance
    is_thin: Bools | bool = False  # too few draws for a test
    allowed_error: Floats | None = None  # if the analytic value has an error too, that of both
    is_exact: Bools | bool = False  # no draw enters it
    is_closed: Bools | bool = False  # a closed industry's, which may fall short of `analytic`
    repeats: bool = False  # its p-values are another quantity's, so it is no test of its own

    def rows(self, labels: CellLabels) -> pd.DataFrame:
        """With the columns `p_value` and `repeats`, which `judge` uses and drops."""
        return labels.rows(self.quantity, self.by, self.columns(), where=np.isfinite(self.analytic))

    def columns(self) -> dict[str, Any]:
        allowed_error = self.std_error if self.allowed_error is None else self.allowed_error
        shape = self.analytic.shape
        tests = {
            "zero": self.is_zero,
            "thin": self.is_thin,
            "closed": self.is_closed,
            "exact": self.is_exact,
        }
        applies = [np.broadcast_to(cells, shape) for cells in tests.values()]
        return {
            "simulated": self.simulated,
            "analytic": self.analytic,
            "std_error": self.std_error,
            "z": ratio(self.simulated - self.analytic, allowed_error),
            "test": np.select(applies, list(tests), "tested"),
            "p_value": np.where(self.is_thin, 1.0, self.p_value),
            "repeats": np.full(shape, self.repeats),
        }


def _labels(labels: Sequence[str], positions: Any) -> Any:
    return np.array(labels, dtype=object)[positions]
