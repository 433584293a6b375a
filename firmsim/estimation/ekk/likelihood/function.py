"""The sample's log likelihood: the firms' logs, less the expected number of firms in the data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.estimation.ekk.likelihood.ranks import Mesh, RankGrid
from firmsim.estimation.ekk.likelihood.records import Records
from firmsim.kernels.likelihood_firms import FirmScores, score_firms
from firmsim.kernels.likelihood_sales import (
    BY_COMMON,
    BY_LAG,
    BY_LOG_SPREAD,
    BY_SALES,
    BY_SLOPE,
    SLOPES,
    VALUE,
)
from firmsim.runtime.parallel import ordered_map

_FIRMS_AT_ONCE = 4096  # fixed, so that no sum depends on the number of threads


class Evaluation(NamedTuple):
    point: Floats
    mesh: Mesh
    value: float
    gradient: Floats


class FirmBatch(NamedTuple):
    firms: slice
    log_likelihood: Floats  # [firm]
    scores: Floats  # [firm, coordinate]


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood:
    records: Records
    pivot: float  # the log rank at which a lognormal's intensity is the Pareto's
    rough: bool = False
    threads: int | None = None
    advance: Callable[[], None] = lambda: None

    def mesh(self, point: Floats) -> Mesh:
        return Mesh.of(point).rough() if self.rough else Mesh.of(point)

    def grid(self, point: Floats, mesh: Mesh) -> RankGrid:
        return RankGrid(self.records, self.pivot, point, mesh)

    def __call__(self, point: Floats, mesh: Mesh) -> Evaluation:
        self.advance()
        grid = self.grid(point, mesh)
        score = partial(score_firms, self.records.firms, grid.integrand, separately=False)
        parts = ordered_map(score, self._batches(), threads=self._threads())
        sums = FirmScores(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))

        # The expected number of firms in the data is that of all firms less the absent. So the
        # absent count in the slopes as the sample's own firms do.
        admitting = self.records.admitting
        log_chance_absent = grid.log_miss[admitting, VALUE].sum(axis=0)
        absent = np.exp(grid.log_firms + log_chance_absent)
        present = -np.exp(grid.log_firms) * np.expm1(log_chance_absent)
        of_absent = grid.log_miss[admitting] @ absent  # [market, VALUE to BY_SALES]
        sums.by_parameter[0] += of_absent[:, BY_SLOPE : BY_SLOPE + SLOPES].sum(axis=0)
        sums.by_lag[0, admitting] += of_absent[:, BY_LAG]
        sums.by_sales[0, admitting] += of_absent[:, BY_SALES]
        gradient = _scores(grid, sums, arriving=sums.posterior - present)
        return Evaluation(point, mesh, float(sums.log_likelihood[0] - present.sum()), gradient[0])

    def by_firm(self, point: Floats, mesh: Mesh) -> Iterator[FirmBatch]:
        """Each firm's log intensity and its slopes, whatever the firm's weight."""
        self.advance()
        grid = self.grid(point, mesh)
        integrand = grid.integrand

        def batch(chosen: range) -> FirmBatch:
            firms = score_firms(self.records.firms, integrand, chosen, separately=True)
            scores = _scores(grid, firms, arriving=firms.posterior)
            return FirmBatch(slice(chosen.start, chosen.stop), firms.log_likelihood, scores)

        return ordered_map(batch, self._batches(), threads=self._threads())

    def score_variance(self, point: Floats, mesh: Mesh) -> Floats:
        """The gradient's variance over data sets. If the model is true it is minus the Hessian."""
        variance = np.zeros((len(point), len(point)))
        for batch in self.by_firm(point, mesh):
            weighted = batch.scores * np.sqrt(self.records.firms.weight[batch.firms, None])
            variance += weighted.T @ weighted
        return variance

    def _batches(self) -> list[range]:
        size = self.records.size
        starts = range(0, size, _FIRMS_AT_ONCE)
        return [range(start, min(start + _FIRMS_AT_ONCE, size)) for start in starts]

    def _threads(self) -> int | None:
        return self.threads if self.records.size > _FIRMS_AT_ONCE else 1


def _scores(grid: RankGrid, sales: FirmScores, *, arriving: Floats) -> Floats:
    """[firm, coordinate]: the slopes through the sales, every market's miss, and the intensity."""
    log_miss = grid.log_miss
    miss_by_parameter = log_miss[:, BY_SLOPE : BY_SLOPE + SLOPES].sum(axis=0)
    by_parameter = sales.by_parameter + sales.posterior @ miss_by_parameter.T
    by_thinning = arriving @ grid.log_firms_by_thinning
    by_lag = sales.by_lag + sales.posterior @ log_miss[:, BY_LAG].T
    by_sales = sales.by_sales
    if np.isfinite(grid.records.log_threshold).any():
        by_sales = by_sales + sales.posterior @ log_miss[:, BY_SALES].T
    # A higher hurdle shortens every lag, and a higher scale makes the same sales smaller.
    by_hurdle = -by_lag
    by_scale = -by_sales
    # The spread and the common loading also move every hurdle and scale.
    spread = grid.form.spread
    by_common = -spread * by_scale.sum(axis=1)
    by_log_spread = grid.form.common * by_common - spread**2 * by_hurdle.sum(axis=1)
    by_parameter[:, BY_COMMON - BY_SLOPE] += by_common
    by_parameter[:, BY_LOG_SPREAD - BY_SLOPE] += by_log_spread
    return np.column_stack([by_parameter, by_thinning, by_hurdle, by_scale])
