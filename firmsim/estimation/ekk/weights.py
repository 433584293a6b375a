"""How much each of EKK's cells counts, and the markets' scales that are fitted along the way."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from firmsim.arrays import Floats
from firmsim.estimation.core.simulated_firms import FEWEST_DRAWS
from firmsim.estimation.ekk.cells import STRING, MomentCells
from firmsim.estimation.ekk.draws import drawn_firms
from firmsim.estimation.ekk.model import ModelMoments, model_at
from firmsim.estimation.ekk.noise.influence import Influence

_TYPICAL_SD = 2.0  # of log sales, for the first pass only
_TYPICAL_TOP_SHARE_SD = 0.4  # of its log odds, which falls only slowly with a market's size
_SHRINKAGE = 0.05  # of the correlations, which are simulated too
_DRAWS_A_CELL = 100
_MOST_DRAWS = 50_000
_SEED = 2**63  # the weights are the same whatever the user's seed


def rough_variances(cells: MomentCells, data: Floats) -> Floats:
    """Sampling variances that need no parameters: Poisson counts and lognormal sales."""
    firms = np.where(cells.kind == STRING, data, cells.at.sellers[cells.market])
    variances = 1 / firms
    # A sample quantile at p has the variance p(1 − p) / (firms · density²).
    p = cells.fraction
    normal_density = np.exp(-(ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi)
    density = normal_density / _TYPICAL_SD
    variances[cells.is_percentile] *= p * (1 - p) / density**2
    variances[cells.is_top_share] = _TYPICAL_TOP_SHARE_SD**2
    return variances


def draws_for(model: ModelMoments) -> int:
    return min(max(_DRAWS_A_CELL * len(model.data), FEWEST_DRAWS), _MOST_DRAWS)


def model_covariance(model: ModelMoments, values: Mapping[str, float]) -> Floats:
    """The cells' sampling covariance, if the model is true. A fitted scale is taken as known.

    Weights taken from the data would be correlated with the data's errors, which biases a fit to
    many moments.
    """
    cells = model.cells
    data = model.data
    parameters = model_at(values)
    sample, weight = drawn_firms(model, parameters, _SEED).weighted(draws_for(model))
    influence = Influence(model=model, values=values, sample=sample, weight=weight, exact=False)
    covariance = influence.covariance()
    variances = np.diag(covariance)
    # A cell that few draws reached must not pass for a precise one.
    poisson_variances = np.maximum(model.values(parameters), cells.min_count) / data**2
    if_unreached = np.where(variances > 0, 0.0, rough_variances(cells, data))
    floor = np.where(cells.kind == STRING, poisson_variances, if_unreached)
    covariance = covariance * (1 - _SHRINKAGE)
    np.fill_diagonal(covariance, np.maximum(variances, floor))
    return covariance


class Metric:
    """A weighting matrix's root, blind to the gaps that the markets' scales can close."""

    def __init__(self, root: Floats, design: Floats) -> None:
        self._full = np.diag(root) if root.ndim == 1 else root
        self.design = design[:, design.any(axis=0)]
        self.root = self._full
        if self.design.size:
            closed_by_scales = self._full @ self.design
            left_open = linalg.null_space(closed_by_scales.T, rcond=1e-9)
            self.root = left_open.T @ self._full

    def log_scales(self, gap: Floats) -> Floats:
        """[cell]: the shift that brings the model nearest to the data, given model − data."""
        shifts = np.linalg.lstsq(self._full @ self.design, -self._full @ gap, rcond=1e-9)[0]
        return np.asarray(self.design @ shifts)
