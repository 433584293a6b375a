"""`fit = "likelihood"`, on whole firms from plain NumPy. The full study is a benchmark."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.commands import firmsim, write_config
from support.recorded_firms import LOGNORMAL, lognormal_firms, without_lowest
from support.whole_firms import FAR, FRENCH, HEAVY, LOOSE, ekk_firms, french_markets

import firmsim as fs
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.likelihood import starts
from firmsim.estimation.ekk.likelihood.form import Form
from firmsim.estimation.ekk.likelihood.function import Likelihood
from firmsim.estimation.ekk.likelihood.records import Records
from firmsim.estimation.ekk.likelihood.restriction import Restriction
from firmsim.estimation.ekk.likelihood.sandwich import sandwich
from firmsim.estimation.ekk.likelihood.search import climb, climb_holding
from firmsim.estimation.ekk.likelihood.starts import pareto_summit
from firmsim.estimation.ekk.tabulation import read_sample

pytestmark = [
    pytest.mark.filterwarnings("error::firmsim.FirmsimWarning", "error::RuntimeWarning"),
]
pytestmark.append(pytest.mark.filterwarnings("ignore:.*lambda at zero:firmsim.FirmsimWarning"))

SELLERS = pd.Series({"FR": 8000.0, "BE": 3000, "DE": 1500, "US": 600})


def fit(firms, **options):
    quick = {"home": "FR", "fit": "likelihood", "starts": 1, "bootstrap": 0, "threads": 1}
    return fs.estimate_ekk(firms, **quick | options)


def by_parameter(estimate):
    return estimate.estimates.set_index("parameter")


def errors_in_std_errors(estimate, truth):
    table = by_parameter(estimate).loc[list(truth)]
    return ((table["estimate"] - pd.Series(truth)) / table["std_error"]).abs()


@pytest.fixture(scope="module")
def firms():
    return ekk_firms(HEAVY, SELLERS, np.random.default_rng(0))


@pytest.fixture(scope="module")
def estimate(firms):
    return fit(firms, bootstrap=50)


def test_intervals_cover_and_both_tests_keep_their_size():
    missed = []
    p_values = []
    for seed, truth in enumerate([FRENCH, HEAVY, LOOSE] * 2):
        firms = ekk_firms(truth, SELLERS, np.random.default_rng(seed + 1))
        firms, threshold = without_lowest(firms, 0.1) if seed >= 3 else (firms, None)
        fixed = {} if truth is HEAVY else {"lambda": truth["lambda"]}  # too vague at this size
        found = fit(firms, threshold=threshold, fixed=fixed)
        table = by_parameter(found)
        missed.append((pd.Series(truth) < table["lower"]) | (pd.Series(truth) > table["upper"]))
        assert table.drop(index=list(fixed)).notna().all(axis=None)
        p_values.append(found.fit["fit_p_value"])
        assert found.distributions["preferred"].tolist() == [True, False]
    # Each parameter misses in more than 2 of 6 data sets with a chance of 0.002.
    assert pd.DataFrame(missed).sum().max() <= 2
    assert 1e-3 < stats.combine_pvalues(p_values).pvalue < 1 - 1e-3


def test_a_distant_start_the_units_and_the_order_of_rows_change_nothing(firms, estimate):
    rates = {"FR": 1e6, "BE": 1e-3, "DE": 1.0, "US": 7.0}
    changed = firms.assign(sales=firms["sales"] * firms["importer"].map(rates))
    again = fit(changed.sample(frac=1, random_state=0), start=FAR)
    # Each search stops within about 0.01 standard errors.
    assert errors_in_std_errors(again, by_parameter(estimate)["estimate"].to_dict()).max() < 0.05
    jacobian = np.log(firms["importer"].map(rates)).sum()
    assert again.fit["log_likelihood"] + jacobian == pytest.approx(
        estimate.fit["log_likelihood"], abs=0.1
    )


def test_a_start_from_which_the_search_stalls_gives_way_to_the_usual_one(firms, estimate):
    wild = {"theta_tilde": 1.1, "lambda": 0.05, "sigma_alpha": 4, "sigma_eta": 2.5, "rho": -0.9}
    again = fit(firms, start=wild)
    assert errors_in_std_errors(again, by_parameter(estimate)["estimate"].to_dict()).max() < 0.05


def test_a_search_that_slides_to_the_end_of_the_ridge_comes_back(firms, estimate, monkeypatch):
    # It happens unprompted only in large data that are far from the model.
    slid = []

    def sliding_once(likelihood, near, restriction, **options):
        summit = climb(likelihood, near, restriction, **options)
        if likelihood.rough or slid:
            return summit
        slid.append(climb_holding(likelihood, summit, "q", 0.008, settled=1.0))
        return replace(slid[0], restriction=restriction, converged=False)

    monkeypatch.setattr(starts, "climb", sliding_once)
    again = fit(firms)
    assert slid[0].values()["q"] == 0.008
    assert errors_in_std_errors(again, by_parameter(estimate)["estimate"].to_dict()).max() < 0.05


def test_threads_change_no_bit():
    firms = ekk_firms(HEAVY, pd.Series({"FR": 9000.0, "BE": 7000}), np.random.default_rng(0))
    fixed = {name: value for name, value in HEAVY.items() if name != "rho"}
    one, two = (fit(firms, fixed=fixed, threads=threads).estimates for threads in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_an_interval_ends_where_the_likelihood_has_fallen_by_the_critical_value(firms, estimate):
    ends = by_parameter(estimate).loc["theta_tilde", ["lower", "upper"]]
    held = [fit(firms, fixed={"theta_tilde": end}).fit["log_likelihood"] for end in ends]
    ratios = 2 * (estimate.fit["log_likelihood"] - np.array(held))
    # Both are scaled by one ratio of variances, which is 1 but for the noise of their sample.
    assert ratios[0] == pytest.approx(ratios[1], abs=0.15)
    assert ratios[0] == pytest.approx(3.84, rel=0.25)


def test_robust_errors_are_the_sandwich_of_a_false_model():
    firms = lognormal_firms(LOGNORMAL, SELLERS[:3], 10_000, np.random.default_rng(0))
    options = {"sector": None, "threshold": None, "min_count": 10, "remarks": Remarks()}
    records = Records.of(read_sample(firms, home="FR", **options).sample)
    likelihood = Likelihood(records=records.merged(), pivot=8.0, threads=1)
    start = Form.of(FRENCH | {"q": 0.4, "thinning": 0})
    summit, _ = pareto_summit(likelihood, records, Restriction({"thinning": 0.0}), [start])
    variance = likelihood.score_variance(summit.point, summit.mesh)
    errors = sandwich(likelihood, summit, variance)

    free = np.delete(np.arange(len(summit.point)), Form._fields.index("thinning"))
    moves = 1e-6 * np.eye(len(summit.point))[free]
    ahead = np.array([likelihood(summit.point + move, summit.mesh).gradient for move in moves])
    inverse = np.linalg.inv((summit.near.at.gradient - ahead)[:, free] / 1e-6)
    robust = inverse @ variance[np.ix_(free, free)] @ inverse.T
    assert np.diag(errors.robust) == pytest.approx(np.diag(robust)[:5], rel=0.02)
    assert np.diag(errors.if_true) == pytest.approx(np.diag(inverse)[:5], rel=0.02)
    assert np.abs(np.diag(robust) / np.diag(inverse) - 1)[:5].max() > 0.1


def test_the_model_and_its_draws_go_into_solve_simulate_and_sensitivity(estimate):
    assert errors_in_std_errors(estimate, HEAVY).max() < 3.5
    assert estimate.model.theta_tilde == pytest.approx(estimate["theta_tilde"])
    world = fs.load_dataset("synthetic")
    study = fs.sensitivity(world, estimate.model, shocks=fs.Iceberg(0.9), estimate=estimate)
    assert study.counts["solved"] == 50
    sellers = fs.read_sellers(estimate.sellers[["exporter", "importer", "firms"]])
    assert fs.simulate(sellers, estimate.model, draws=10_000, threads=1).passed
    # The spread of 50 normal draws is within 10% of theirs, at one standard error.
    spread = estimate.bootstrap.std() / by_parameter(estimate)["std_error"]
    assert spread.between(0.65, 1.35).all()


def test_customs_data_with_a_threshold_give_every_parameter_and_the_hidden_sellers():
    sellers = pd.Series({"BE": 9000.0, "DE": 6000, "US": 3000, "JP": 1000})
    whole = ekk_firms(HEAVY, sellers, np.random.default_rng(0))
    least = whole.groupby("importer")["sales"].transform("quantile", 0.25)
    whole = whole.assign(sales=1000 * whole["sales"] / least)
    with pytest.warns(fs.FirmsimWarning, match="no record of home sales"):
        found = fit(whole, threshold=1000)
    assert errors_in_std_errors(found, HEAVY).max() < 3.5
    assert any("below the threshold" in note for note in found.notes)
    counts = found.sellers.set_index("importer")
    assert (counts["recorded"] / whole["importer"].value_counts()).between(0.749, 0.751).all()
    # The hidden quarter is extrapolated, so most of it must come back, and not all exactly.
    assert counts["firms"].sum() / len(whole) == pytest.approx(1, abs=0.25 / 2)


@pytest.mark.parametrize("hidden_at_home", [0, 0.2])
def test_a_census_without_the_firms_that_only_export_is_fitted_as_such(hidden_at_home):
    whole = ekk_firms(LOOSE, SELLERS, np.random.default_rng(0))
    at_home = whole.query("importer == 'FR'")
    census = whole[whole["firm"].isin(at_home["firm"])]
    threshold = {"FR": at_home["sales"].quantile(hidden_at_home)} if hidden_at_home else None
    found = fit(census, threshold=threshold, fixed={"theta_tilde": 4, "lambda": 0.5})
    assert any("Every firm sells at home" in note for note in found.notes)
    free = {name: LOOSE[name] for name in ("sigma_alpha", "sigma_eta", "rho")}
    assert errors_in_std_errors(found, free).max() < 3.5
    counts = found.sellers.set_index("importer").drop("FR").sum()
    left_out = (whole["importer"] != "FR").sum() - counts["recorded"]
    # Over 1,000 sales are left out. Their number is extrapolated, with an error of about 6%.
    assert counts["firms"] - counts["recorded"] == pytest.approx(left_out, rel=0.25)


def test_the_moments_warn_of_such_a_census():
    whole = ekk_firms(FRENCH, SELLERS / 4, np.random.default_rng(0))
    census = whole[whole["firm"].isin(whole.query("importer == 'FR'")["firm"])]
    fixed = {name: value for name, value in FRENCH.items() if name != "rho"}
    with pytest.warns(fs.FirmsimWarning, match="Every firm sells at home|test of fit") as caught:
        fit(census, fit="moments", fixed=fixed)
    assert "that only export" in str(caught[-1].message)


def test_cut_data_with_no_threshold_are_flagged_twice(firms):
    with pytest.warns(fs.FirmsimWarning) as caught:
        fit(without_lowest(firms, 0.1)[0], fixed={"theta_tilde": 1.5})
    text = " ".join(str(warning.message) for warning in caught)
    assert "look cut off from below in" in text and "test of fit rejects" in text


@pytest.fixture(scope="module")
def lognormal():
    return lognormal_firms(LOGNORMAL | {"lambda": 2}, SELLERS, 16_000, np.random.default_rng(0))


def test_lognormal_firms_are_recovered_and_preferred(lognormal):
    found = fit(lognormal, distribution="lognormal", sigma=4, fixed={"lambda": 2}, bootstrap=2)
    truth = {name: LOGNORMAL[name] for name in ("sd_tilde", "sigma_alpha", "sigma_eta", "rho")}
    truth |= {"potential_firms": 16_000, "sd": 1.2 / 3, "home_sellers_share": 0.5}
    assert errors_in_std_errors(found, truth).max() < 3.5
    table = by_parameter(found).drop("lambda")
    assert table["estimate"].between(table["lower"], table["upper"]).all()
    assert found.distributions["preferred"].tolist() == [False, True]
    assert found.model.distribution == fs.Lognormal(sd=found["sd"])
    assert found.model.home_sellers_share == found["home_sellers_share"]
    assert {"sd", "home_sellers_share"} <= set(found.bootstrap)
    fs.solve(fs.load_dataset("synthetic"), found.model, shocks=fs.Iceberg(0.9))


def test_a_lognormal_model_simulates_the_firms_that_it_was_fitted_to(lognormal):
    recorded, threshold = without_lowest(lognormal, 0.4, spared=None)
    fixed = LOGNORMAL | {"lambda": 2, "potential_firms": 16_000}
    del fixed["sigma_eta"]
    found = fit(recorded, distribution="lognormal", threshold=threshold, fixed=fixed)
    # The sellers that the threshold hides count too. 4,800 firms give an error of about 2%.
    assert found["home_sellers_share"] == pytest.approx(0.5, rel=0.08)
    simulation = fs.simulate(fs.read_sellers(found.sellers), found.model, draws=20_000, threads=1)
    assert simulation.passed
    observed = fs.observed_moments(lognormal, home="FR").query("moment == 'mean_markets'")
    both = observed.merge(simulation.moments, on=["moment", "market"])
    assert len(both) == len(SELLERS)
    assert both["value_y"].tolist() == pytest.approx(both["value_x"].tolist(), rel=0.08)


def test_a_lognormal_model_from_customs_data_says_whose_share_it_holds(lognormal):
    fixed = {name: LOGNORMAL[name] for name in ("sd_tilde", "sigma_alpha", "rho")}
    fixed |= {"lambda": 2, "potential_firms": 16_000}
    with pytest.warns(fs.FirmsimWarning, match="no record of home sales"):
        found = fit(lognormal.query("importer != 'FR'"), distribution="lognormal", fixed=fixed)
    with pytest.warns(fs.FirmsimWarning, match="sell in the most popular market"):
        fs.solve(fs.load_dataset("synthetic"), found.model)


def test_the_other_distribution_is_named_when_it_fits_better(firms, lognormal):
    with pytest.warns(fs.FirmsimWarning):
        free = fit(lognormal, fixed={"lambda": 2})
        held = fit(firms, distribution="lognormal", fixed={"potential_firms": 12_000, "lambda": 2})
    assert 'Set distribution = "lognormal"' in " ".join(free.notes)
    assert 'Set distribution = "pareto"' in " ".join(held.notes)
    assert held.fit["vuong_z"] < -3


def test_a_config_gives_the_same_estimate_and_it_is_stored_and_drawn(firms, tmp_path):
    recorded, threshold = without_lowest(firms, 0.1)
    recorded.to_csv(tmp_path / "firms.csv", index=False)
    by_market = ", ".join(f"{market} = {least!r}" for market, least in threshold.items())
    config = write_config(
        tmp_path,
        '[data]\nfirms = "firms.csv"\n[simulation]\nhome = "FR"\n[model]\ndistribution = "pareto"\n'
        f'[estimate]\nmethod = "ekk"\nfit = "likelihood"\nthreshold = {{ {by_market} }}\n'
        "starts = 1\nbootstrap = 0\nfixed = { theta_tilde = 1.5, lambda = 2 }",
    )
    status, _, err = firmsim("estimate", config, "--out", tmp_path / "out", "--no-report")
    assert (status, "Warning" in err) == (0, False), err
    saved = fs.load(tmp_path / "out")
    direct = fit(recorded, threshold=threshold, fixed={"theta_tilde": 1.5, "lambda": 2})
    pd.testing.assert_frame_equal(saved.estimates, direct.estimates, rtol=1e-3)
    assert saved.record()["settings"]["threshold"] == threshold
    assert "ekk_fit" in fs.figures(saved)


def test_a_strict_hierarchy_is_refused_with_its_cause():
    firms = ekk_firms(HEAVY | {"sigma_eta": 0}, SELLERS[:2] / 10, np.random.default_rng(0))
    with pytest.raises(fs.ConvergenceError, match="strict hierarchy"):
        fit(firms, fixed={"theta_tilde": 1.5, "lambda": 2, "sigma_alpha": 0.8, "rho": 0})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"fit": "mle"}, "Unknown value of fit"),
        (None, {"distribution": "frechet"}, "Unknown value of distribution"),
        (None, {"distribution": "lognormal", "fit": "moments"}, 'Set fit = "likelihood"'),
        (None, {"distribution": "lognormal", "fixed": {"theta_tilde": 2}}, "Unknown parameter"),
        (None, {"distribution": "lognormal", "fixed": {"potential_firms": 50}}, "of at least"),
        (None, {"fixed": {"sigma_eta": 0}}, "cannot be computed"),
        (None, {"fixed": {"sigma_alpha": 0.1, "rho": 0.9}}, "Change the fixed values"),
        (None, {"start": {"rho": 2}}, "start of rho"),
        (None, {"threshold": {"UK": 5}}, "Unknown market in threshold"),
        (None, {"threshold": 1e15}, "threshold is in the unit"),
        (lambda t: t.assign(firm=range(len(t))), {}, "same label in each"),
        (lambda t: t.assign(weight=2.0), {}, "need whole firms"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    firms = ekk_firms(HEAVY, french_markets(3, 0.003), np.random.default_rng(0))
    with pytest.raises(fs.InputError, match=message):
        fit(change(firms) if change else firms, **options)


def test_a_table_is_refused_and_the_moments_options_are_named(firms):
    with pytest.raises(fs.InputError, match="needs the firms themselves"):
        fs.estimate_ekk(table="table.csv", fit="likelihood")
    with pytest.raises(fs.FirmsimWarning, match="does not use percentiles, weighting"):
        fit(firms, percentiles=[50], weighting="identity")
