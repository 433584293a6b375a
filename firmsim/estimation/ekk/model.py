"""EKK's cells in the model, in the units in which they are matched to the data's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc

from firmsim.arrays import Floats, ratio
from firmsim.estimation.core.parameters import Parameter
from firmsim.estimation.ekk import integrals
from firmsim.estimation.ekk.cells import HOME_SALES, INTENSITY, SALES, STRING, MomentCells
from firmsim.models.ekk import EKK

PARAMETERS = (
    Parameter("theta_tilde", start=3.0, lower=1.0),
    Parameter("lambda", start=1.0, lower=0.0),
    Parameter("sigma_alpha", start=1.0, lower=0.0),
    Parameter("sigma_eta", start=0.4, lower=0.0),
    Parameter("rho", start=0.0, lower=-1.0, upper=1.0),
)
WIDEST_SHOCK = 10.0  # in logs. Beyond it the shocks' means overflow
_IN_TWO_MARKETS = {HOME_SALES: integrals.log_home_sales, INTENSITY: integrals.log_intensity}


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelMoments:
    """Maps parameters to the cells, given each market's sellers."""

    cells: MomentCells
    data: Floats  # the cells' values in the data
    sellers: Floats
    rough: bool = False  # few nodes, for a search that may pass through extreme values
    noise: Floats | float = 0.0  # what simulated firms add to the matched moments

    def __call__(self, parameters: Mapping[str, float]) -> Floats:
        if not computable(parameters):
            return np.full(len(self.data), np.nan)
        return self.as_published(self.values(model_at(parameters))) + self.noise

    @property
    def matched_data(self) -> Floats:
        return self.matched(self.data)

    def values(self, model: EKK) -> Floats:
        """Each cell as the simulator defines it."""
        at = self.cells.at
        percentiles = np.exp(self._log_percentiles(model))
        strings, mean_markets = integrals.entry(model, self.sellers, at.home, at.top_markets)
        return self.cells.assemble(percentiles, strings, mean_markets)

    def _log_percentiles(self, model: EKK) -> Floats:
        cells = self.cells
        kinds = cells.kind[cells.is_percentile]
        markets = cells.market[cells.is_percentile]
        logs = np.empty(len(kinds))
        for kind in np.unique(kinds):
            of_kind = kinds == kind
            fractions, column = np.unique(cells.fraction[of_kind], return_inverse=True)
            if kind == SALES:
                logs[of_kind] = integrals.log_sales(model, fractions)[column]
            else:
                gaps = np.log(self.sellers[cells.at.home] / self.sellers[markets[of_kind]])
                by_cell = _IN_TWO_MARKETS[kind](model, gaps, fractions, self.rough)
                logs[of_kind] = by_cell[np.arange(len(gaps)), column]
        return logs

    def as_published(self, values: Floats) -> Floats:
        """The model's cells, matched. Only the strings that reached the minimum count are seen."""
        values = values.copy()
        is_string = self.cells.kind == STRING
        values[is_string] = _given_at_least(values[is_string], self.cells.min_count)
        return self.matched(values)

    def matched(self, values: Floats) -> Floats:
        """Percentiles in logs and the rest over the data, so that every gap is proportional."""
        with np.errstate(divide="ignore"):
            return np.where(self.cells.is_percentile, np.log(values), values / self.data)

    def natural(self, matched: Floats) -> Floats:
        """The inverse of `matched`."""
        in_logs = self.cells.is_percentile
        values = matched * self.data
        values[in_logs] = np.exp(matched[in_logs])
        return values


def model_at(parameters: Mapping[str, float], sigma: float | None = None) -> EKK:
    keys: dict[str, Any] = dict(parameters)
    keys["lambda_"] = keys.pop("lambda")
    if sigma is not None:
        keys["sigma"] = sigma
    return EKK(**keys)


def computable(parameters: Mapping[str, float]) -> bool:
    """Whether mean sales are finite, in theory and in floating point."""
    entry_spread = parameters["theta_tilde"] * parameters["sigma_eta"]
    widest = max(entry_spread, parameters["sigma_alpha"])
    return parameters["theta_tilde"] > 1 and widest <= WIDEST_SHOCK


def _given_at_least(expected: Floats, count: int) -> Floats:
    """The mean of a Poisson count that was published because it reached `count`.

    The plain mean would take the lucky small strings for the typical ones.
    """
    # E[N | N ≥ c] = E[N] · P(N ≥ c − 1) / P(N ≥ c)
    reaches = gammainc(count, expected)
    nearly_reaches = gammainc(count - 1, expected) if count > 1 else 1.0
    return ratio(expected * nearly_reaches, reaches, float(count))
