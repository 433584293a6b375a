"""The moments' test of fit, which needs no bootstrap and holds under any weighting.

The statistic is the least loss, under the optimal weights, that the parameters and the scales could
reach. It is not χ²: the weights are simulated and shrunk, and leave out that the markets' sellers
are counted in the same data. So its distribution is worked out from the gaps' own covariance, on
other draws than the weights', and matched by three cumulants to a shifted χ².
"""

import numpy as np
from scipy.special import chdtrc

from firmsim.arrays import Floats, ratio
from firmsim.estimation.core.smm import weighting_root
from firmsim.estimation.ekk.cells import STRING
from firmsim.estimation.ekk.draws import drawn_firms
from firmsim.estimation.ekk.fit import Fit
from firmsim.estimation.ekk.model import model_at
from firmsim.estimation.ekk.noise.influence import Influence
from firmsim.estimation.ekk.noise.verdict import FitTest
from firmsim.estimation.ekk.search import moment_slopes
from firmsim.estimation.ekk.weights import Metric, draws_for

_SEED = 2**63 + 1


def moment_test(fit: Fit) -> FitTest:
    slopes = moment_slopes(fit.model, fit.space, fit.values)
    adjustable = np.column_stack(
        [fit.metric.design, ratio(slopes, np.abs(slopes).max(axis=0), 0.0)]
    )
    root = Metric(weighting_root("optimal", fit.covariance), adjustable).root
    if not len(root):
        return FitTest(0.0, 0.0, np.nan)
    statistic = float(np.sum((root @ fit.gap) ** 2))

    # By chance it is a sum of squared standard normals, with these weights.
    weights = np.linalg.eigvalsh(root @ _covariance_of_gaps(fit) @ root.T).clip(min=1e-12)
    scale = np.sum(weights**3) / np.sum(weights**2)
    freedom = np.sum(weights**2) / scale**2
    standardised = max((statistic - weights.sum()) / scale + freedom, 0.0)
    return FitTest(statistic, float(weights.sum()), float(chdtrc(freedom, standardised)))


def _covariance_of_gaps(fit: Fit) -> Floats:
    model = fit.model
    parameters = model_at(fit.values)
    sample, weight = drawn_firms(model, parameters, _SEED).weighted(draws_for(model))
    # Few draws reach a rare string, so each string's are weighted to its known number of firms.
    expected = model.values(parameters)
    unreached = np.zeros(len(expected))
    for cell in np.flatnonzero(model.cells.kind == STRING):
        members = sample.in_strings & (sample.string == model.cells.group[cell])
        if members.any():
            weight[members] *= expected[cell] / weight[members].sum()
        else:
            unreached[cell] = expected[cell] / model.data[cell] ** 2
    influence = Influence(model=model, values=fit.values, sample=sample, weight=weight, exact=True)
    return influence.covariance() + np.diag(unreached)
