"""Moments of data with a threshold, top shares, sample means, and the moments' test of fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit
from support.recorded_firms import public_table, without_lowest
from support.whole_firms import FRENCH, HEAVY, ekk_firms, french_markets

import firmsim as fs
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.model import ModelMoments, model_at
from firmsim.estimation.ekk.noise.sales import SalesDistribution
from firmsim.estimation.ekk.noise.tails import SampleTails
from firmsim.estimation.ekk.reading import read_targets
from firmsim.estimation.ekk.thresholds.anchors import Anchors

pytestmark = pytest.mark.filterwarnings("error::firmsim.FirmsimWarning")

QUICK = {"starts": 1, "bootstrap": 0, "threads": 1}
SELLERS = pd.Series({"FR": 20_000.0, "BE": 6000, "DE": 3000, "US": 1000})
ON_THE_RIDGE = {"theta_tilde": 1.5, "lambda": 2.0}


def model_for(table, threshold=None):
    options = dict.fromkeys(["home", "sector", "moments", "percentiles", "min_count"])
    found = read_targets(
        table, None, **options, threshold=threshold, top_shares=True, remarks=Remarks()
    )
    model = ModelMoments(cells=found.cells, data=found.values, sellers=found.cells.at.sellers)
    if not found.thresholds.any():
        return model
    return replace(model, anchors=Anchors.of(found.cells, found.values, found.thresholds))


@pytest.fixture(scope="module")
def whole():
    return ekk_firms(HEAVY, SELLERS, np.random.default_rng(0))


@pytest.fixture(scope="module")
def cut(whole):
    return without_lowest(whole, 0.3)


@pytest.mark.parametrize("truth", [FRENCH, HEAVY])
def test_a_threshold_that_hides_nothing_gives_the_other_quadratures_moments(whole, truth):
    model = model_for(fs.ekk_moment_table(whole, home="FR", percentiles=[5, 50, 75, 99]))
    anchors = Anchors.of(model.cells, model.data, np.full(4, 1e-12))
    # The standard errors of the French data's cells are 0.5% or more.
    assert replace(model, anchors=anchors)(truth) == pytest.approx(model(truth), abs=2e-3)


def test_cut_moments_are_the_simulators():
    counts = french_markets(5)
    sellers = fs.Sellers(
        exporter="FR", markets=tuple(counts.index), firms=counts, mean_sales=[9, 3, 2, 2, 1]
    )
    threshold = {"FR": 0.1, "BE": 0.5, "DE": 0.05, "IT": 0.02}
    simulation = fs.simulate(
        sellers, model_at(FRENCH), draws=400_000, threshold=threshold, threads=1
    )
    model = model_for(simulation.moments, threshold)
    both = (
        model.cells.labels().assign(ours=model.values(model_at(FRENCH))).merge(simulation.moments)
    )
    assert both["moment"].nunique() == 6
    # The simulation's noise also places the thresholds, which is the second term.
    limit = stats.t(31).isf(1e-3 / len(both)) * both["std_error"] + 0.01 * both["value"]
    assert both[(both["ours"] - both["value"]).abs() > limit].to_dict("records") == []


def test_firms_and_their_table_recover_the_truth_and_the_table_gives_no_mean(cut, tmp_path):
    firms, threshold = cut
    options = QUICK | {"fixed": ON_THE_RIDGE | {"rho": 0.4}}
    inside = fs.estimate_ekk(firms, home="FR", threshold=threshold, **options | {"bootstrap": 8})
    folder = fs.ekk_moment_table(firms, home="FR", threshold=threshold).save(tmp_path, report=False)
    outside = fs.estimate_ekk(table=folder, **options)
    assert outside.estimates["estimate"].tolist() == pytest.approx(inside.estimates["estimate"])
    table = inside.estimates.set_index("parameter").dropna()
    z = (table["estimate"] - pd.Series(HEAVY)[table.index]) / table["std_error"]
    assert z.abs().max() < stats.t(7).isf(1e-3)

    # The largest exporter makes the mean, and no cell of its market moves with it.
    largest = firms.loc[firms["importer"] == "BE", "sales"].idxmax()
    larger = firms.assign(sales=firms["sales"] * np.where(firms.index == largest, 100, 1))
    again = fs.ekk_moment_table(larger, home="FR", threshold=threshold).ekk_moments
    assert again["value"].tolist() == pytest.approx(fs.load(folder).ekk_moments["value"], rel=0.01)
    with pytest.raises(fs.InputError, match="over the threshold"):
        fs.estimate_ekk(table=folder, scale="mean")


def test_simulated_firms_are_cut_as_the_data_are(cut):
    firms, threshold = cut
    options = QUICK | {"home": "FR", "threshold": threshold, "scale": "mean"}
    options["fixed"] = ON_THE_RIDGE | {"rho": 0.4}
    exact, drawn = (fs.estimate_ekk(firms, draws=draws, **options) for draws in (None, 100_000))
    # Five times the firms of the data, in which these errors are under 0.01.
    assert drawn.estimates["estimate"].tolist() == pytest.approx(
        exact.estimates["estimate"], abs=0.01
    )
    assert drawn["sigma_eta"] != exact["sigma_eta"]


def test_data_that_look_cut_are_flagged_inside_and_outside_the_secure_room(whole):
    firms, threshold = without_lowest(whole, 0.05)
    with pytest.warns(fs.FirmsimWarning, match="look cut off from below in .*Give the least"):
        table = fs.ekk_moment_table(firms, home="FR")
    assert "FR" not in set(table.ekk_moments.query("moment == 'looks_cut'")["market"])
    with pytest.raises(fs.FirmsimWarning, match="look cut"):
        fs.estimate_ekk(table=table.ekk_moments)
    in_thousands = {market: least / 1000 for market, least in threshold.items()}
    with pytest.warns(fs.FirmsimWarning, match="check its unit"):
        fs.ekk_moment_table(firms, home="FR", threshold=in_thousands)


@pytest.mark.parametrize("hidden", [0.0, 0.3])
def test_a_samples_mean_and_top_share_are_those_of_plain_samples(hidden):
    sales = ekk_firms(FRENCH, pd.Series({"BE": 4e5}), np.random.default_rng(0))["sales"].to_numpy()
    recorded = sales[sales >= np.quantile(sales, hidden)]
    samples = np.sort(recorded[: len(recorded) // 200 * 200].reshape(-1, 200), axis=1)
    plain = {
        "top": logit(samples[:, -10:].sum(axis=1) / samples.sum(axis=1)),
        "mean": np.log(samples.mean(axis=1) / np.median(recorded)),
    }
    distribution = SalesDistribution(model_at(FRENCH))
    cutoff = logit(np.array([hidden]))
    tails = SampleTails(
        sellers=np.array([200.0]),
        means=True,
        top_market=np.array([0]),
        top=np.array([0.05]),
        samples=20_000,
    ).statistics(distribution, cutoff)
    median = distribution.log_sales(logit(np.array([(1 + hidden) / 2])))
    over_median = distribution.log_recorded_mean(cutoff) - median
    ours = {"top": tails.logit_top_share[0], "mean": tails.log_mean[0] + over_median}
    for name, values in plain.items():
        assert ours[name].mean() == pytest.approx(values.mean(), abs=4 * stats.sem(values))
        assert ours[name].std() == pytest.approx(values.std(), rel=0.12)  # 4 errors, so skewed
    # The population's top share is many standard errors higher.
    population = logit(distribution.top_share(cutoff, np.array([0.05])))[0]
    assert population - plain["top"].mean() > 10 * stats.sem(plain["top"])


@pytest.fixture(scope="module")
def public():
    """What public sources give, by pandas, for exports of at least 1,000."""
    sellers = pd.Series(np.geomspace(4000, 300, 12), [f"M{k}" for k in range(12)])
    table, counts = public_table(ekk_firms(FRENCH, sellers, np.random.default_rng(0)), 1000)
    fixed = {name: FRENCH[name] for name in ("theta_tilde", "lambda", "rho")}
    return QUICK | {"table": table, "sellers": counts, "fixed": fixed, "threshold": 1000}


def test_medians_and_mean_markets_are_told_which_option_fits_them(public):
    options = public | {"table": public["table"].query("moment != 'top_share'")}
    with pytest.raises(fs.InputError, match='set scale = "mean", which identifies them'):
        fs.estimate_ekk(**options)
    estimate = fs.estimate_ekk(**options, scale="mean")
    assert estimate["sigma_alpha"] == pytest.approx(1.69, abs=0.3)
    assert estimate["sigma_eta"] == pytest.approx(0.34, abs=0.03)


def test_top_shares_are_matched_where_they_are_needed_or_named(public, whole):
    estimate = fs.estimate_ekk(**public)
    assert "top_share" in estimate.record()["settings"]["moments"]
    assert estimate["sigma_alpha"] == pytest.approx(1.69, abs=0.3)

    options = QUICK | {"home": "FR", "fixed": HEAVY.copy(), "moments": ["top_share"]}
    del options["fixed"]["sigma_alpha"]
    fit = fs.estimate_ekk(whole, **options).moment_fit.set_index("market")
    largest = whole.query("importer == 'FR'")["sales"].sort_values(ascending=False)
    share = largest[: round(len(largest) / 20)].sum() / largest.sum()
    assert fit.loc["FR", "data"] == pytest.approx(share, abs=2e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda o: {"sellers": o["sellers"].drop(columns="mean_sales")}, "column mean_sales"),
        (lambda o: {"threshold": 1e9}, "below its threshold"),
        (lambda o: {"moments": ["top_share", "mean_markets"]}, "Add sales_percentile"),
        (lambda o: {"table": o["table"].assign(value=80.0)}, "not a share below 1"),
    ],
)
def test_bad_input_is_refused(public, change, message):
    with pytest.raises(fs.InputError, match=message):
        fs.estimate_ekk(**public | change(public))


def test_the_test_of_fit_keeps_its_size_and_needs_no_bootstrap(whole):
    options = QUICK | {"home": "FR", "fixed": ON_THE_RIDGE | {"rho": 0.4}, "weighting": "diagonal"}
    sets = [ekk_firms(HEAVY, SELLERS / 4, np.random.default_rng(seed)) for seed in range(5)]
    p_values = [fs.estimate_ekk(firms, **options).fit["fit_p_value"] for firms in sets]
    assert 1e-3 < stats.combine_pvalues(p_values).pvalue < 1 - 1e-3
    with pytest.warns(fs.FirmsimWarning, match="test of fit rejects"):
        fs.estimate_ekk(whole, **options | {"fixed": {"theta_tilde": 2.5, "lambda": 2, "rho": 0.4}})
