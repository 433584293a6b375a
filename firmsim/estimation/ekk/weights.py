"""How much each of EKK's cells counts, and the markets' scales that are fitted along the way."""

import numpy as np
from scipy import linalg, sparse
from scipy.special import ndtri

from firmsim.arrays import Floats, Ints, ratio
from firmsim.estimation.core.simulated_firms import FEWEST_DRAWS
from firmsim.estimation.ekk.cells import MEAN_MARKETS, STRING, Cells
from firmsim.estimation.ekk.draws import DrawnFirms
from firmsim.estimation.ekk.model import ModelMoments
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.models.ekk import EKK

_TYPICAL_SD = 2.0  # of log sales, for the first pass only
_SHRINKAGE = 0.05  # of the correlations, which are simulated too
_DRAWS_A_CELL, _MOST_DRAWS, _FIRMS_AT_ONCE = 100, 50_000, 4096
_SEED = 2**63  # the weights are the same whatever the user's seed


def rough_variances(cells: Cells, data: Floats) -> Floats:
    """Sampling variances that need no parameters: Poisson counts and lognormal sales."""
    variances = 1 / np.where(cells.kind == STRING, data, cells.at.sellers[cells.market])
    density = np.exp(-(ndtri(cells.share) ** 2) / 2) / np.sqrt(2 * np.pi) / _TYPICAL_SD
    variances[cells.is_percentile] *= cells.share * (1 - cells.share) / density**2
    return variances


def model_covariance(model: ModelMoments, parameters: EKK) -> Floats:
    """The cells' sampling covariance, if the model is true and each market's scale is known.

    Weights taken from the data would be correlated with the data's errors, which biases a fit to
    many moments.
    """
    cells, data = model.cells, model.data
    draws = min(max(_DRAWS_A_CELL * len(data), FEWEST_DRAWS), _MOST_DRAWS)
    sample, weight = DrawnFirms(cells, model.sellers, parameters, _SEED).weighted(draws)
    effects = _effects(cells, data, sample, weight)
    covariance = np.zeros((len(cells.kind),) * 2)
    for first in range(0, sample.size, _FIRMS_AT_ONCE):
        some = slice(first, first + _FIRMS_AT_ONCE)
        block = effects[some].toarray() * np.sqrt(weight[some, None])
        covariance += block.T @ block
    variances = np.diag(covariance)
    # A cell that few draws reached must not pass for a precise one.
    floor = np.where(
        cells.kind == STRING,
        np.maximum(model.values(parameters), cells.min_count) / data**2,
        np.where(variances > 0, 0.0, rough_variances(cells, data)),
    )
    covariance = covariance * (1 - _SHRINKAGE)
    np.fill_diagonal(covariance, np.maximum(variances, floor))
    return covariance


def _effects(cells: Cells, data: Floats, sample: FirmSample, weight: Floats) -> sparse.csr_array:
    """[firm, cell]: how far one more such firm would move each cell."""
    columns: list[tuple[Ints, Floats]] = []
    sellers = sample.sellers(weight)
    mean_markets, percentiles = sample.mean_markets(weight), iter(_cuts(cells, sample, weight))
    for kind, market, group, value in zip(cells.kind, cells.market, cells.group, data, strict=True):
        if kind == STRING:
            firms = np.flatnonzero(sample.in_strings & (sample.string == group))
            columns.append((firms, np.full(len(firms), 1 / value)))
        elif kind == MEAN_MARKETS:
            firms = sample.firm[sample.market == market]
            excess = sample.abroad[firms] - mean_markets[market]
            columns.append((firms, excess / sellers[market] / value))
        else:
            columns.append(next(percentiles))
    firm, effect = (np.concatenate(part) for part in zip(*columns, strict=True))
    starts = np.cumsum([0, *(len(firms) for firms, _ in columns)])
    return sparse.csc_array((effect, firm, starts), shape=(sample.size, len(columns))).tocsr()


def _cuts(cells: Cells, sample: FirmSample, weight: Floats) -> list[tuple[Ints, Floats]]:
    """For each percentile, its firms and their effects: p − 1(below), over the firms' density."""
    ordered, share = sample.distributions, cells.share
    size, band = ordered.sizes(weight)[cells.histogram], np.minimum(share, 1 - share) / 3
    low, cut, high = (
        ordered.around(weight, cells.histogram, share + side * band, size * band)
        for side in (-1, 0, 1)
    )
    per_firm, effects = ratio(high - low, 2 * band * size), []
    for cell, histogram in enumerate(cells.histogram):
        span = slice(ordered.edges[histogram], ordered.edges[histogram + 1])
        below = ordered.logs[span] <= cut[cell]
        effects.append((ordered.firm[span], (share[cell] - below) * per_firm[cell]))
    return effects


class Metric:
    """A weighting matrix's root, blind to the gaps that the markets' scales can close."""

    def __init__(self, root: Floats, design: Floats) -> None:
        self._full = np.diag(root) if root.ndim == 1 else root
        self._design = design[:, design.any(axis=0)]
        self.root = self._full
        if self._design.size:
            self.root = linalg.null_space((self._full @ self._design).T, 1e-9).T @ self._full

    def log_scales(self, gap: Floats) -> Floats:
        """[cell]: the shift that brings the model nearest to the data, given model − data."""
        shifts = np.linalg.lstsq(self._full @ self._design, -self._full @ gap, rcond=1e-9)[0]
        return np.asarray(self._design @ shifts)
