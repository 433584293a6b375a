"""How much each of EKK's cells counts, and the markets' scales that are fitted along the way."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.special import ndtri

from firmsim.arrays import Floats, Ints, ratio
from firmsim.estimation.core.simulated_firms import FEWEST_DRAWS
from firmsim.estimation.ekk.cells import MEAN_MARKETS, STRING, MomentCells
from firmsim.estimation.ekk.draws import DrawnFirms
from firmsim.estimation.ekk.model import ModelMoments
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.models.ekk import EKK

_TYPICAL_SD = 2.0  # of log sales, for the first pass only
_SHRINKAGE = 0.05  # of the correlations, which are simulated too
_DRAWS_A_CELL = 100
_MOST_DRAWS = 50_000
_FIRMS_AT_ONCE = 4096
_SEED = 2**63  # the weights are the same whatever the user's seed


class _Influence(NamedTuple):
    """The firms that bear on one cell, and how far one more of each would move it."""

    firms: Ints
    effects: Floats


def rough_variances(cells: MomentCells, data: Floats) -> Floats:
    """Sampling variances that need no parameters: Poisson counts and lognormal sales."""
    firms = np.where(cells.kind == STRING, data, cells.at.sellers[cells.market])
    variances = 1 / firms
    # A sample quantile at p has the variance p(1 − p) / (firms · density²).
    p = cells.fraction
    normal_density = np.exp(-(ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi)
    density = normal_density / _TYPICAL_SD
    variances[cells.is_percentile] *= p * (1 - p) / density**2
    return variances


def model_covariance(model: ModelMoments, parameters: EKK) -> Floats:
    """The cells' sampling covariance, if the model is true and each market's scale is known.

    Weights taken from the data would be correlated with the data's errors, which biases a fit to
    many moments.
    """
    cells = model.cells
    data = model.data
    draws = min(max(_DRAWS_A_CELL * len(data), FEWEST_DRAWS), _MOST_DRAWS)
    sample, weight = DrawnFirms(cells, model.sellers, parameters, _SEED).weighted(draws)
    effects = _effects(cells, data, sample, weight)
    covariance = np.zeros((len(data), len(data)))
    for first in range(0, sample.size, _FIRMS_AT_ONCE):
        some = slice(first, first + _FIRMS_AT_ONCE)
        block = effects[some].toarray() * np.sqrt(weight[some, None])
        covariance += block.T @ block
    variances = np.diag(covariance)
    # A cell that few draws reached must not pass for a precise one.
    poisson_variances = np.maximum(model.values(parameters), cells.min_count) / data**2
    if_unreached = np.where(variances > 0, 0.0, rough_variances(cells, data))
    floor = np.where(cells.kind == STRING, poisson_variances, if_unreached)
    covariance = covariance * (1 - _SHRINKAGE)
    np.fill_diagonal(covariance, np.maximum(variances, floor))
    return covariance


def _effects(
    cells: MomentCells, data: Floats, sample: FirmSample, weight: Floats
) -> sparse.csr_array:
    """[firm, cell]: how far one more such firm would move each cell."""
    sellers = sample.sellers(weight)
    mean_markets = sample.mean_markets(weight)
    on_percentiles = _influence_on_percentiles(cells, sample, weight)
    columns = []
    for kind, market, group, value in zip(cells.kind, cells.market, cells.group, data, strict=True):
        if kind == STRING:
            firms = np.flatnonzero(sample.in_strings & (sample.string == group))
            columns.append(_Influence(firms, np.full(len(firms), 1 / value)))
        elif kind == MEAN_MARKETS:
            firms = sample.firm[sample.market == market]
            excess = sample.abroad[firms] - mean_markets[market]
            columns.append(_Influence(firms, excess / sellers[market] / value))
        else:
            columns.append(next(on_percentiles))
    firm = np.concatenate([column.firms for column in columns])
    effect = np.concatenate([column.effects for column in columns])
    starts = np.cumsum([0, *(len(column.firms) for column in columns)])
    return sparse.csc_array((effect, firm, starts), shape=(sample.size, len(columns))).tocsr()


def _influence_on_percentiles(
    cells: MomentCells, sample: FirmSample, weight: Floats
) -> Iterator[_Influence]:
    """A firm moves the percentile at p by p − 1(it is below), over the firms' density there."""
    ordered = sample.distributions
    p = cells.fraction
    firms = ordered.sizes(weight)[cells.histogram]
    # The density is measured between the percentiles a band below and a band above.
    band = np.minimum(p, 1 - p) / 3
    width = firms * band
    low = ordered.around(weight, cells.histogram, p - band, width)
    cut = ordered.around(weight, cells.histogram, p, width)
    high = ordered.around(weight, cells.histogram, p + band, width)
    per_firm = ratio(high - low, 2 * band * firms)
    for cell, histogram in enumerate(cells.histogram):
        span = slice(ordered.edges[histogram], ordered.edges[histogram + 1])
        below = ordered.logs[span] <= cut[cell]
        yield _Influence(ordered.firm[span], (p[cell] - below) * per_firm[cell])


class Metric:
    """A weighting matrix's root, blind to the gaps that the markets' scales can close."""

    def __init__(self, root: Floats, design: Floats) -> None:
        self._full = np.diag(root) if root.ndim == 1 else root
        self._design = design[:, design.any(axis=0)]
        self.root = self._full
        if self._design.size:
            closed_by_scales = self._full @ self._design
            left_open = linalg.null_space(closed_by_scales.T, rcond=1e-9)
            self.root = left_open.T @ self._full

    def log_scales(self, gap: Floats) -> Floats:
        """[cell]: the shift that brings the model nearest to the data, given model − data."""
        shifts = np.linalg.lstsq(self._full @ self._design, -self._full @ gap, rcond=1e-9)[0]
        return np.asarray(self._design @ shifts)
