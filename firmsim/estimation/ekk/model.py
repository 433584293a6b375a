"""EKK's cells in the model, in the units in which they are matched to the data's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import expit, gammainc, logit

from firmsim.arrays import Bools, Floats, ratio
from firmsim.estimation.core.parameters import Parameter
from firmsim.estimation.ekk import integrals
from firmsim.estimation.ekk.cells import HOME_SALES, INTENSITY, SALES, STRING, MomentCells
from firmsim.estimation.ekk.noise.sales import SalesDistribution
from firmsim.estimation.ekk.noise.tails import SampleTails
from firmsim.estimation.ekk.thresholds.anchors import Anchors
from firmsim.estimation.ekk.thresholds.integrals import CutMarkets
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
_sales_distribution = lru_cache(maxsize=8)(SalesDistribution)  # a trial needs it several times


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelMoments:
    """Maps parameters to the cells, given each market's sellers."""

    cells: MomentCells
    data: Floats  # the cells' values in the data
    sellers: Floats
    rough: bool = False  # few nodes, for a search that may pass through extreme values
    noise: Floats | float = 0.0  # what simulated firms add to the matched moments
    anchors: Anchors | None = None  # where there are thresholds
    tails: SampleTails | None = None  # where the data have a sample's means or top shares

    def __call__(self, parameters: Mapping[str, float]) -> Floats:
        if not computable(parameters):
            return np.full(len(self.data), np.nan)
        model = model_at(parameters)
        return self._in_samples(self.as_published(self.values(model)), model) + self.noise

    @property
    def matched_data(self) -> Floats:
        return self.matched(self.data)

    def only(self, kept: Bools) -> "ModelMoments":
        """Some cells, for infinitely many firms."""
        cells = self.cells.only(kept)
        return replace(self, cells=cells, data=self.data[kept], noise=0.0, tails=None)

    def tails_of_samples(self, *, means: bool) -> SampleTails:
        cells = self.cells
        return SampleTails(
            sellers=self.sellers,
            means=means,
            top_market=cells.market[cells.is_top_share],
            top=cells.group[cells.is_top_share] / 100,
        )

    def sales_and_cutoffs(self, model: EKK) -> tuple[SalesDistribution, Floats]:
        """The distribution of sales, and the log odds that each market hides a seller."""
        sales = _sales_distribution(model)
        if self.anchors is None:
            return sales, np.full(len(self.sellers), -np.inf)
        return sales, self.anchors.cutoffs(sales)

    def cut_markets(self, model: EKK) -> CutMarkets:
        sales, cutoffs = self.sales_and_cutoffs(model)
        return CutMarkets(
            sales=sales,
            recorded_sellers=self.sellers,
            cutoffs=cutoffs,
            home=self.cells.at.home,
            rough=self.rough,
        )

    def values(self, model: EKK) -> Floats:
        """Each cell as the simulator defines it."""
        at = self.cells.at
        if self.anchors is None:
            logs = self._log_percentiles(model)
            entry = integrals.entry(model, self.sellers, at.home, at.top_markets)
        else:
            markets = self.cut_markets(model)
            logs = self._cut_log_percentiles(markets)
            entry = integrals.count_entry(markets.firms, markets.recorded, at.home, at.top_markets)
        return self.cells.assemble(np.exp(logs), *entry, self._top_shares(model))

    def _top_shares(self, model: EKK) -> Floats:
        cells = self.cells
        if not cells.is_top_share.any():
            return np.zeros(0)
        sales, cutoffs = self.sales_and_cutoffs(model)
        top = cells.group[cells.is_top_share] / 100
        return sales.top_share(cutoffs[cells.market[cells.is_top_share]], top)

    def _in_samples(self, matched: Floats, model: EKK) -> Floats:
        """What is expected of samples as large as the markets."""
        if self.tails is None:
            return matched
        tails = self.tails.statistics(*self.sales_and_cutoffs(model))
        if self.tails.means:
            matched = matched - self.cells.scale_design() @ tails.log_mean.mean(axis=1)
        matched[self.cells.is_top_share] = tails.logit_top_share.mean(axis=1)
        return matched

    def _cut_log_percentiles(self, cut: CutMarkets) -> Floats:
        cells = self.cells
        kinds = cells.kind[cells.is_percentile]
        markets = cells.market[cells.is_percentile]
        of_kind = {
            SALES: cut.log_sales,
            HOME_SALES: cut.log_home_sales,
            INTENSITY: cut.log_intensity,
        }
        logs = np.empty(len(kinds))
        for kind in np.unique(kinds):
            these = kinds == kind
            logs[these] = of_kind[kind](markets[these], cells.fraction[these])
        return logs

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
        """Logs of percentiles and of top shares' odds, and the rest over the data.

        So every gap is proportional.
        """
        with np.errstate(divide="ignore"):
            matched = np.where(self.cells.is_percentile, np.log(values), values / self.data)
        matched[self.cells.is_top_share] = logit(values[self.cells.is_top_share])
        return matched

    def natural(self, matched: Floats) -> Floats:
        """The inverse of `matched`."""
        in_logs = self.cells.is_percentile
        values = matched * self.data
        values[in_logs] = np.exp(matched[in_logs])
        values[self.cells.is_top_share] = expit(matched[self.cells.is_top_share])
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
