"""The estimator's moments, against published figures, the simulator and plain NumPy firms."""

import numpy as np
import pytest
from scipy import stats
from support.whole_firms import FRENCH, HEAVY, LOOSE, ekk_firms, french_markets

import firmsim as fs
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk import integrals
from firmsim.estimation.ekk.draws import DrawnFirms
from firmsim.estimation.ekk.model import ModelMoments, _given_at_least, model_at
from firmsim.estimation.ekk.reading import read_targets
from firmsim.estimation.ekk.search import _from_ridge, _to_ridge
from firmsim.estimation.ekk.weights import model_covariance

NEAR_MELITZ = FRENCH | {"sigma_alpha": 0.3, "lambda": 30.0}


def model_for(table, sellers=None):
    options = dict.fromkeys(["home", "sector", "moments", "percentiles", "min_count"])
    found = read_targets(table, sellers, **options, remarks=Remarks())
    return ModelMoments(cells=found.cells, data=found.values, sellers=found.cells.at.sellers)


def test_quadrature_gives_the_models_strings_in_table_2():
    sellers = french_markets(8).to_numpy()
    strings, _ = integrals.entry(model_at(FRENCH), sellers, 0, np.arange(1, 8))
    # The printed parameters are rounded, and the printed counts were simulated.
    printed = [4417, 912, 402, 275, 297, 505, 2840]
    assert strings[2 ** np.arange(1, 8) - 1] == pytest.approx(printed, rel=0.08)


def test_with_no_entry_shock_markets_form_a_strict_hierarchy():
    sellers = np.array([1000.0, 500, 200, 50])
    model = model_at(FRENCH | {"sigma_eta": 0.0})
    strings, mean_markets = integrals.entry(model, sellers, 0, np.array([1, 2, 3]))
    assert strings == pytest.approx([0, 300, 0, 150, 0, 0, 0, 50], abs=0.01)
    assert mean_markets == pytest.approx([0.75, 1.5, 2.25, 3], rel=1e-4)


@pytest.mark.parametrize(
    ("parameters", "home"), [(FRENCH, "FR"), (HEAVY, "US"), (LOOSE, "XX"), (NEAR_MELITZ, "FR")]
)
def test_quadrature_agrees_with_the_simulators_moments_of_the_same_names(parameters, home):
    counts = french_markets(12)
    sellers = fs.Sellers(exporter=home, markets=tuple(counts.index), firms=counts.to_numpy())
    simulated = fs.simulate(sellers, model_at(parameters), draws=400_000, threads=1).moments
    model = model_for(simulated, sellers)
    both = model.cells.labels().assign(ours=model.values(model_at(parameters))).merge(simulated)
    assert both["moment"].nunique() == (5 if home in counts else 3)
    # Errors come from 32 groups, and a percentile from bins 0.4% wide. The test is of 400 cells.
    limit = stats.t(31).isf(1e-3 / len(both)) * both["std_error"] + 0.002 * both["value"]
    assert both[(both["ours"] - both["value"]).abs() > limit].to_dict("records") == []


@pytest.fixture(scope="module")
def french_table():
    firms = ekk_firms(FRENCH, french_markets(10, 0.3), np.random.default_rng(0))
    return fs.ekk_moment_table(firms, home="FR", percentiles=[10, 50, 95])


def test_the_estimators_own_simulated_firms_converge_to_quadrature(french_table):
    model, truth, draws = model_for(french_table), model_at(FRENCH), 1_000_000
    firms = DrawnFirms(model.cells, model.sellers, truth, seed=1)
    gap = model.matched(firms.values(draws, 1)) - model.matched(model.values(truth))
    # A draw weighs at most this many firms, which bounds its variance against a data set's.
    variances = np.diag(model_covariance(model, FRENCH)) * model.sellers.sum() / draws
    assert np.abs(gap / np.sqrt(variances)).max() < 4.5


def test_data_drawn_from_the_model_have_its_sellers_and_its_covariance(french_table):
    model, truth, rng = model_for(french_table), model_at(FRENCH), np.random.default_rng(1)
    small = model.sellers
    samples = [DrawnFirms(model.cells, small, truth, seed).whole(rng) for seed in range(8)]
    counts = np.array([firms.sellers(np.ones(firms.size)) for firms in samples])
    assert stats.chi2(counts.size).sf(((counts - small) ** 2 / small).sum()) > 1e-4
    assert np.abs((counts.mean(axis=0) - small) / np.sqrt(small / len(counts))).max() < 4

    cells, covariance = model.cells, model_covariance(model, FRENCH)
    width, exact = np.ones(len(cells.fraction)), np.log(model.values(truth))[cells.is_percentile]
    logs = [
        f.distributions.around(np.ones(f.size), cells.histogram, cells.fraction, width)
        for f in samples
    ]
    z = (logs - exact) / np.sqrt(np.diag(covariance)[cells.is_percentile])
    assert z.std() == pytest.approx(1, abs=0.2)  # 4 standard errors, if 200 of 650 are independent


def test_a_published_count_has_the_mean_of_a_truncated_poisson():
    expected = np.array([1e-200, 0.5, 8.0, 200.0])
    means = [stats.poisson(x).expect(lb=10, conditional=True) for x in expected[1:]]
    assert _given_at_least(expected, 10) == pytest.approx([10, *means], rel=1e-6)


@pytest.mark.parametrize("parameters", [FRENCH, HEAVY, LOOSE])
def test_the_ridges_coordinates_lose_nothing(parameters):
    assert _from_ridge(_to_ridge(parameters)) == pytest.approx(parameters)
