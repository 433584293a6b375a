"""EKK's estimator, on whole firms from plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.commands import firmsim, write_config
from support.whole_firms import FAR, FRENCH, HEAVY, LOOSE, ekk_firms, french_markets

import firmsim as fs
from firmsim.runtime import display

pytestmark = pytest.mark.filterwarnings("ignore:.*lambda:firmsim.FirmsimWarning")

QUICK = {"starts": 1, "bootstrap": 0, "threads": 1}


def draw(parameters, seed=0):
    return ekk_firms(parameters, french_markets(4, 0.3), np.random.default_rng(seed))


def all_but(*free, parameters=HEAVY):
    return {name: value for name, value in parameters.items() if name not in free}


def errors_in_std_errors(estimate, truth):
    table = estimate.estimates.set_index("parameter").dropna()
    return (table["estimate"] - pd.Series(truth)[table.index]) / table["std_error"]


@pytest.fixture(scope="module")
def firms():
    return draw(HEAVY)


@pytest.fixture(scope="module")
def table(firms):
    return fs.ekk_moment_table(firms, home="FR")


@pytest.mark.parametrize("truth", [FRENCH, HEAVY, LOOSE], ids=["french", "heavy", "loose"])
def test_the_truth_is_recovered_from_a_distant_start(truth):
    estimate = fs.estimate_ekk(draw(truth), home="FR", start=FAR, **QUICK | {"bootstrap": 12})
    z = errors_in_std_errors(estimate, truth)
    assert len(z) == 5 and z.abs().max() < 3
    # The errors are wide along the ridge, so check what lies across it as well.
    spread = estimate["theta_tilde"] * estimate["sigma_eta"]
    assert spread == pytest.approx(truth["theta_tilde"] * truth["sigma_eta"], rel=0.05)
    assert estimate.model.theta_tilde == pytest.approx(estimate["theta_tilde"])


def test_the_start_does_not_change_the_estimates(firms):
    table = fs.ekk_moment_table(firms[firms["importer"].isin(["FR", "BE", "IT"])], home="FR")
    wild = {"theta_tilde": 1.1, "lambda": 0.05, "sigma_alpha": 4, "sigma_eta": 2.5, "rho": -0.9}
    near, far = (fs.estimate_ekk(table=table, start=x, **QUICK).estimates for x in (HEAVY, wild))
    assert far["estimate"].to_numpy() == pytest.approx(near["estimate"].to_numpy(), abs=0.01)


def test_simulated_counts_move_the_search_and_their_noise_is_in_the_errors():
    # Strings are pure counts, on which a search with small steps would never leave its start.
    table = fs.ekk_moment_table(
        ekk_firms(HEAVY, french_markets(3, 0.5), np.random.default_rng(0)), home="FR"
    )
    options = {"table": table, "moments": "string", "fixed": all_but("sigma_eta"), "start": FAR}
    exact = fs.estimate_ekk(**options, **QUICK | {"bootstrap": 12})
    drawn = fs.estimate_ekk(**options, **QUICK | {"bootstrap": 12}, draws=10_000)
    assert drawn["sigma_eta"] != exact["sigma_eta"]
    assert errors_in_std_errors(drawn, HEAVY).abs().max() < 3
    assert drawn.bootstrap["sigma_eta"].std() > 1.5 * exact.bootstrap["sigma_eta"].std()


def test_errors_from_firms_and_from_a_table_match_the_spread_over_data_sets():
    sellers = french_markets(4, 0.03)
    options = QUICK | {"home": "FR", "fixed": all_but("sigma_alpha", "sigma_eta")}
    options["moments"] = ["string", "sales_percentile"]
    sets = [ekk_firms(HEAVY, sellers, np.random.default_rng(seed)) for seed in range(14)]
    tables = [fs.ekk_moment_table(firms, home="FR") for firms in sets]
    fits = [fs.estimate_ekk(table=table, **options) for table in tables]
    spread = pd.DataFrame([{n: fit[n] for n in ("sigma_alpha", "sigma_eta")} for fit in fits]).std()
    for source in ({"firms": sets[0]}, {"table": tables[0]}):
        draws = fs.estimate_ekk(**source, **options | {"bootstrap": 25}).bootstrap
        # The log of a ratio of two such spreads has a standard error of 0.24.
        assert np.abs(np.log(draws.std() / spread)).max() < 3 * 0.24


def test_results_do_not_depend_on_threads_and_a_long_bootstrap_shows_progress(
    firms, monkeypatch, capsys
):
    monkeypatch.setattr(display, "QUIET_SECONDS", 0.0)
    options = QUICK | {"home": "FR", "fixed": all_but("sigma_eta"), "bootstrap": 3, "draws": 10_000}
    options["moments"] = ["string", "sales_percentile"]
    with display.command_line():
        one, two = (fs.estimate_ekk(firms, **options | {"threads": n}) for n in (1, 2))
    pd.testing.assert_frame_equal(one.bootstrap, two.bootstrap, check_exact=True)
    assert "Bootstrap: " in capsys.readouterr().err


def test_fixed_parameters_stay_and_every_cell_is_reported(table):
    estimate = fs.estimate_ekk(table=table, fixed={"lambda_": 2, "rho": 0.4}, sigma=4, **QUICK)
    assert (estimate["lambda"], estimate["rho"], estimate.model.sigma) == (2, 0.4, 4)
    assert estimate.estimates["std_error"].isna().all() and estimate.bootstrap.empty
    fit = estimate.moment_fit.merge(table.ekk_moments)
    assert (
        len(fit)
        == (~table.ekk_moments["moment"].isin(["format_version", "min_count", "sellers"])).sum()
    )
    assert (fit["data"] == fit["value"]).all()
    assert ((fit["model"] - fit["data"]) / fit["std_error"]).abs().max() < 4
    spare = len(fit) - estimate.fit["markets"] - 3  # less a scale for each market, and three free
    assert 1e-3 < stats.chi2(spare).cdf(estimate.fit["loss"]) < 1 - 1e-3
    assert "ekk_fit" in fs.figures(estimate)


def test_customs_data_identify_fewer_parameters_unless_a_market_stands_in_for_home(firms):
    exports = firms[firms["importer"] != "FR"]
    with pytest.warns(fs.FirmsimWarning, match="no record of home sales"):
        table = fs.ekk_moment_table(exports, home="FR")
    with pytest.raises(fs.InputError, match=r"only 3 combinations.*Hold at least 2 more fixed"):
        fs.estimate_ekk(table=table)
    options = QUICK | {"bootstrap": 10}
    few = fs.estimate_ekk(table=table, fixed={"lambda": 2, "rho": 0.4}, **options)
    assert errors_in_std_errors(few, HEAVY).abs().max() < 3
    anchored = fs.estimate_ekk(exports, home="BE", fixed={"lambda": 2}, **options)
    assert errors_in_std_errors(anchored, HEAVY).abs().max() < 3


def test_the_simulators_moments_give_back_its_parameters():
    counts = french_markets(3)
    sellers = fs.Sellers(exporter="FR", markets=tuple(counts.index), firms=counts.to_numpy())
    model = fs.EKK(theta_tilde=1.5, lambda_=2, sigma_alpha=0.8, sigma_eta=0.4, rho=0.4)
    moments = fs.simulate(sellers, model, draws=1e6, threads=1).moments
    for scale, weighting in (("mean", "identity"), ("fitted", "diagonal")):
        estimate = fs.estimate_ekk(table=moments, scale=scale, weighting=weighting, **QUICK)
        # Four times the firms of the French data, in which these errors are at most 8% and 0.07.
        assert {name: estimate[name] for name in HEAVY} == pytest.approx(HEAVY, rel=0.1, abs=0.1)
        assert (estimate.moment_fit["scale"] == 1).all() == (scale == "mean")
    assert "does not match" in estimate.dropped["reason"][0]


def test_a_model_that_misses_the_data_is_reported(firms):
    with pytest.warns(fs.FirmsimWarning, match="times what noise alone would cause"):
        fixed = all_but("sigma_alpha", parameters=LOOSE)
        fs.estimate_ekk(firms, home="FR", fixed=fixed, **QUICK | {"bootstrap": 3})


def test_moments_beyond_the_models_reach_are_an_error():
    sellers = pd.DataFrame({"exporter": "FR", "importer": ["BE"], "firms": [5000]})
    narrow = {"moment": "sales_percentile", "market": "BE", "group": [50, 95], "value": [1, 1.01]}
    with pytest.raises(fs.ConvergenceError, match=r"cannot reach.*sigma_alpha runs towards 0"):
        fixed = all_but("sigma_alpha") | {"rho": 0}
        fs.estimate_ekk(table=pd.DataFrame(narrow), sellers=sellers, fixed=fixed, **QUICK)


def test_a_best_fit_with_lambda_at_zero_stands_with_a_warning():
    firms = ekk_firms(
        FRENCH | {"theta_tilde": 4, "sigma_eta": 0.2},
        french_markets(3, 0.1),
        np.random.default_rng(0),
    )
    with pytest.warns(fs.FirmsimWarning, match="lambda at zero"):
        fixed = all_but("lambda", parameters=FRENCH) | {"theta_tilde": 8, "sigma_eta": 0.1}
        assert fs.estimate_ekk(firms, home="FR", fixed=fixed, **QUICK)["lambda"] < 0.002


def test_other_sellers_than_the_tables_get_a_warning(table):
    sellers = table.sellers.assign(firms=lambda t: t["firms"] * (1 + (t["importer"] == "FR")))
    with pytest.warns(fs.FirmsimWarning, match="not those of the table of moments in FR"):
        options = QUICK | {"fixed": all_but("sigma_eta"), "moments": "string"}
        fs.estimate_ekk(table=table, sellers=sellers, **options)


@pytest.mark.parametrize(
    ("dataset", "method", "message"),
    [
        ("france1986", "ekk", "needs firms in [data], or a table"),
        ("france1986", "ekk_table", "needs firms"),
        ("france1986", "bejk", "needs trade shares"),
        ("synthetic", "bejk", "Add home to [simulation]"),
    ],
)
def test_a_config_that_lacks_an_input_says_which(tmp_path, dataset, method, message):
    text = f'[data]\ndataset = "{dataset}"\n[model]\ntheta = 4\n[estimate]\nmethod = "{method}"'
    status, _, err = firmsim("estimate", write_config(tmp_path, text), "--out", tmp_path / "out")
    assert status == 2 and message in err
    assert "does not use [model] theta" in err


def edited(moment, **columns):
    def edit(table):
        table = table.copy()
        table.loc[(table["moment"] == moment).idxmax(), list(columns)] = list(columns.values())
        return table

    return edit


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"moments": ["strings"]}, "Did you mean 'string'"),
        (None, {"moments": ["mean_markets"]}, "have no mean_markets"),
        (None, {"moments": []}, "No moment is left"),
        (None, {"moments": "string"}, "only 1 combination"),
        (
            None,
            {"moments": "sales_percentile", "fixed": all_but("rho", "sigma_eta")},
            "only 1 comb",
        ),
        (None, {"fixed": {"sigma_eta": 0}}, "rho means nothing"),
        (None, {"fixed": HEAVY}, "Every parameter is held"),
        (None, {"fixed": {"theta": 3}}, "Unknown parameter 'theta'"),
        (None, {"fixed": {"theta_tilde": 1}}, "theta_tilde"),
        (None, {"fixed": ["rho"]}, "Give a mapping"),
        (None, {"start": {"sigma_eta": 50}}, "at most 10"),
        (None, {"percentiles": [5]}, "no percentile 5"),
        (None, {"home": "DE"}, "different exporters"),
        (None, {"firms": "firms.csv"}, "either firms"),
        (None, {"draws": 10}, "draws"),
        (None, {"sigma": 0.5}, "sigma"),
        (None, {"scale": "median"}, "scale"),
        (lambda t: t[t["moment"] != "sellers"], {}, "Give sellers too"),
        (lambda t: t[t["market"] != "FR"], {}, "needs the number of sellers at home"),
        (edited("string", group="BE-XX"), {}, "not made of the most popular markets"),
        (edited("sales_percentile", market="Atlantis"), {}, "'Atlantis'"),
        (edited("sales_percentile", group="median"), {}, "Give a percentile"),
        (edited("sales_percentile", group="75.0"), {}, "given twice"),
        (edited("sales_percentile", value=0.0), {}, "not positive"),
    ],
)
def test_bad_input_is_refused(table, change, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.estimate_ekk(table=change(table.ekk_moments) if change else table, **options)
