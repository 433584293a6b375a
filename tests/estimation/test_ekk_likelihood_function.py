"""EKK's likelihood and its slopes, against plain sums in the authors' own parameters."""

import math

import numpy as np
import pytest
from scipy.stats import norm
from support.whole_firms import FRENCH, HEAVY

from firmsim.estimation.ekk.likelihood.form import Form, log_potential_firms
from firmsim.estimation.ekk.likelihood.function import Likelihood
from firmsim.estimation.ekk.likelihood.ranks import Mesh
from firmsim.estimation.ekk.likelihood.records import Records
from firmsim.kernels.likelihood_firms import RecordedSales

PIVOT = 5.0
POPULARITY = np.array([7.0, 5.0, 3.5])
LEVELS = np.array([0.3, -0.2, 0.1])
FIRMS = [{0: -4.0}, {0: 0.7}, {1: 0.2}, {0: 2.5, 2: -0.5}, {0: 6.0, 1: 3.0, 2: 1.5}]
CASES = {
    "Pareto": (FRENCH, 0.0, [-np.inf] * 3, None),
    "Pareto, cut": (HEAVY, 0.0, [-np.inf, -1.0, -0.6], None),
    "lognormal, cut at home": (FRENCH, 0.3, [-5.0, -1.0, -np.inf], None),
    "only those recorded at home": (FRENCH, 0.3, [-5.0, -1.0, -np.inf], 0),
    "no curvature": (HEAVY | {"lambda": 0.01}, 0.0, [-np.inf, -1.0, -0.6], None),
}
each_case = pytest.mark.parametrize(
    ("truth", "thinning", "cuts", "required"), CASES.values(), ids=CASES
)


def ours(truth, thinning, cuts, required):
    firms = RecordedSales(
        start=np.cumsum([0, *map(len, FIRMS)]),
        weight=np.ones(len(FIRMS)),
        market=np.array([market for firm in FIRMS for market in firm]),
        log_sales=np.array([sales for firm in FIRMS for sales in firm.values()]),
    )
    form = Form.of(truth | {"q": 1 / truth["theta_tilde"], "thinning": thinning})
    point = np.concatenate([form, POPULARITY, LEVELS])
    records = Records(firms, np.array(cuts), required)
    return Likelihood(records=records, pivot=PIVOT), point, Mesh.of(point)


def plain(truth, thinning, cuts, required, grid):
    """Each firm's log intensity and the expected number of firms, by efficiency x = (σ−1)·ln φ."""
    theta, reach, sd_alpha, sd_eta, rho = truth.values()
    x = np.arange(-16, 7, 0.1) / theta
    firms = theta * np.exp(-theta * x) * 0.1 / theta
    if thinning:
        mean = -(PIVOT + 1 / thinning) / theta
        sd = 1 / theta / math.sqrt(thinning)
        firms = math.exp(log_potential_firms(thinning, PIVOT)) * norm.pdf(x, mean, sd) * 0.1 / theta
    log_margin = np.arange(-22, 3, 0.03)
    margin = np.exp(log_margin)  # x + ln η, less the market's hurdle
    own = sd_alpha * math.sqrt(1 - rho**2)
    at_depth_one = 1 / theta + math.log(-math.expm1(-reach / theta))
    chances, means = [], []
    for hurdle, scale in zip(grid.hurdles, grid.scales, strict=True):
        log_eta = margin - x[:, None] - hurdle / theta
        chances.append(norm.pdf(log_eta, 0, sd_eta) * margin * 0.03)
        log_alpha = rho * sd_alpha / sd_eta * log_eta
        size = margin + np.log(-np.expm1(-reach * margin))
        means.append(scale - at_depth_one + log_alpha - log_eta + size)
    missed = [1 - (chances[n] * norm.sf(cuts[n], means[n], own)).sum(axis=1) for n in range(3)]
    missed = np.clip(missed, 0, 1)

    def log_intensity(firm):
        terms = missed.copy()
        for n, sales in firm.items():
            terms[n] = (chances[n] * norm.pdf(sales, means[n], own)).sum(axis=1)
        return math.log(firms @ terms.prod(axis=0))

    absent = missed.prod(axis=0) if required is None else missed[required]
    return [log_intensity(firm) for firm in FIRMS], firms @ (1 - absent)


@each_case
def test_the_likelihood_is_the_models(truth, thinning, cuts, required):
    likelihood, point, mesh = ours(truth, thinning, cuts, required)
    logs, expected_firms = plain(truth, thinning, cuts, required, likelihood.grid(point, mesh))
    (batch,) = likelihood.by_firm(point, mesh)
    assert batch.log_likelihood == pytest.approx(logs, abs=1e-4)
    assert sum(logs) - likelihood(point, mesh).value == pytest.approx(expected_firms, rel=1e-5)


@each_case
def test_the_scores_are_its_slopes(truth, thinning, cuts, required):
    likelihood, point, mesh = ours(truth, thinning, cuts, required)
    gradient = likelihood(point, mesh).gradient
    (batch,) = likelihood.by_firm(point, mesh)
    for coordinate, move in enumerate(1e-6 * np.eye(len(point))):
        rise = likelihood(point + move, mesh).value - likelihood(point - move, mesh).value
        assert gradient[coordinate] == pytest.approx(rise / 2e-6, rel=1e-5, abs=1e-4)
        (ahead,) = likelihood.by_firm(point + move, mesh)
        rises = ahead.log_likelihood - batch.log_likelihood
        assert batch.scores[:, coordinate] == pytest.approx(rises / 1e-6, abs=1e-3)


@pytest.mark.parametrize("reach", [0.001, 0.91, 30.0])
def test_the_form_loses_nothing(reach):
    values = {"q": 0.4, "lambda": reach, "sigma_alpha": 1.7, "sigma_eta": 0.3, "rho": -0.6}
    values |= {"thinning": 0.2, "precision": 0.2 / 0.4**2}
    assert Form.of(values).values() == pytest.approx(values)
