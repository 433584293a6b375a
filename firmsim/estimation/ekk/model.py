"""EKK's cells in the model, in the units in which they are matched to the data's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc

from firmsim.arrays import Floats, ratio
from firmsim.estimation.core.parameters import Parameter
from firmsim.estimation.ekk import integrals as ekk_integrals
from firmsim.estimation.ekk.cells import HOME_SALES, INTENSITY, SALES, STRING, Cells
from firmsim.models.ekk import EKK

PARAMETERS = (
    Parameter("theta_tilde", 3.0, 1.0),
    Parameter("lambda", 1.0, 0.0),
    Parameter("sigma_alpha", 1.0, 0.0),
    Parameter("sigma_eta", 0.4, 0.0),
    Parameter("rho", 0.0, -1.0, 1.0),
)
WIDEST_SHOCK = 10.0  # in logs. Beyond it the shocks' means overflow


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelMoments:
    """Maps parameters to the cells, given each market's sellers."""

    cells: Cells
    data: Floats  # the cells' values in the data
    sellers: Floats
    rough: bool = False  # few nodes, for a search that may pass through extreme values
    noise: Floats | float = 0.0  # what simulated firms add to the matched moments

    def __call__(self, parameters: Mapping[str, float]) -> Floats:
        if not computable(parameters):
            return np.full(len(self.data), np.nan)
        return self.as_published(self.values(model_at(parameters))) + self.noise

    def values(self, model: EKK) -> Floats:
        """Each cell as the simulator defines it."""
        at, kind = self.cells.at, self.cells.kind[self.cells.is_percentile]
        market, logs = self.cells.market[self.cells.is_percentile], np.empty(len(kind))
        for each in np.unique(kind):
            shares, column = np.unique(self.cells.share[kind == each], return_inverse=True)
            if each == SALES:
                logs[kind == each] = ekk_integrals.log_sales(model, shares)[column]
                continue
            gaps = np.log(self.sellers[at.home] / self.sellers[market[kind == each]])
            found = _JOINT[each](model, gaps, shares, self.rough)
            logs[kind == each] = found[np.arange(len(gaps)), column]
        entry = ekk_integrals.entry(model, self.sellers, at.home, at.top_markets)
        return self.cells.assemble(np.exp(logs), *entry)

    def as_published(self, values: Floats) -> Floats:
        """The model's cells, matched. Only the strings that reached the minimum count are seen."""
        values, is_string = values.copy(), self.cells.kind == STRING
        values[is_string] = _given_at_least(values[is_string], self.cells.min_count)
        return self.matched(values)

    def matched(self, values: Floats) -> Floats:
        """Percentiles in logs and the rest over the data, so that every gap is proportional."""
        with np.errstate(divide="ignore"):
            return np.where(self.cells.is_percentile, np.log(values), values / self.data)

    def natural(self, matched: Floats) -> Floats:
        in_logs = self.cells.is_percentile
        return np.where(in_logs, np.exp(matched * in_logs), matched * self.data)


_JOINT = {HOME_SALES: ekk_integrals.log_home_sales, INTENSITY: ekk_integrals.log_intensity}


def model_at(parameters: Mapping[str, float], sigma: float | None = None) -> EKK:
    named = {name.replace("lambda", "lambda_"): value for name, value in parameters.items()}
    keys: dict[str, Any] = named | ({} if sigma is None else {"sigma": sigma})
    return EKK(**keys)


def computable(parameters: Mapping[str, float]) -> bool:
    spread = parameters["theta_tilde"] * parameters["sigma_eta"]
    return parameters["theta_tilde"] > 1 and max(spread, parameters["sigma_alpha"]) <= WIDEST_SHOCK


def _given_at_least(expected: Floats, count: int) -> Floats:
    """The mean of a Poisson count that was published because it reached `count`.

    The plain mean would take the lucky small strings for the typical ones.
    """
    nearly = gammainc(count - 1, expected) if count > 1 else 1.0
    return ratio(expected * nearly, gammainc(count, expected), float(count))
