"""Pareto against lognormal productivity, by Vuong's (1989) likelihood ratio tests.

Neither test assumes that either model is true. With the number of potential firms free, the Pareto
is a limit of the lognormal, and the test is that for nested models. With it held, no lognormal is
a Pareto, and the test is that for models that are not nested.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from firmsim.arrays import Floats
from firmsim.estimation.ekk.likelihood.function import Likelihood
from firmsim.estimation.ekk.likelihood.ranks import Mesh
from firmsim.estimation.ekk.likelihood.sandwich import Sandwich, sandwich
from firmsim.estimation.ekk.likelihood.search import Summit

LEVEL = 0.01


class VuongTest(NamedTuple):
    log_ratio: float  # the lognormal's log likelihood less the Pareto's
    z: float  # above zero for the lognormal
    p_value: float
    preferred: str  # "pareto", "lognormal" or "neither"


def compare(
    likelihood: Likelihood, pareto: Summit, lognormal: Summit, errors: Sandwich | None
) -> VuongTest:
    """`errors` are the lognormal's, if they are at hand."""
    mesh = lognormal.mesh
    on_one_mesh = pareto.value if pareto.mesh == mesh else likelihood(pareto.point, mesh).value
    log_ratio = lognormal.value - on_one_mesh
    if "thinning" in lognormal.restriction.held:
        gaps = _by_firm(likelihood, lognormal, mesh) - _by_firm(likelihood, pareto, mesh)
        # The number of firms is Poisson, so the variance of their sum is their sum of squares.
        z = log_ratio / math.sqrt(likelihood.records.firms.weight @ gaps**2)
        p_value = float(2 * ndtr(-abs(z)))
        better = "lognormal" if z > 0 else "pareto"
        return VuongTest(log_ratio, z, p_value, better if p_value < LEVEL else "neither")

    if lognormal.values()["thinning"] == 0 or log_ratio <= 0:
        return VuongTest(0.0, 0.0, 1.0, "pareto")
    if errors is None:
        score_variance = likelihood.score_variance(lognormal.point, mesh)
        errors = sandwich(likelihood, lognormal, score_variance, only="thinning")
    z = math.sqrt(2 * log_ratio / errors.inflation("thinning"))
    # The Pareto is at the edge of the lognormals, so the test has one side.
    p_value = float(ndtr(-z))
    return VuongTest(log_ratio, z, p_value, "lognormal" if p_value < LEVEL else "pareto")


def _by_firm(likelihood: Likelihood, summit: Summit, mesh: Mesh) -> Floats:
    batches = likelihood.by_firm(summit.point, mesh)
    return np.concatenate([batch.log_likelihood for batch in batches])
