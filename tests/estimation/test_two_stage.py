from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import known_worlds as known

import firmsim as fs

pytestmark = pytest.mark.filterwarnings("ignore:sigma is from Akgul")


def flows(seed=1, count=40, sigma=3.0, **options):
    return known.akgul_world(np.random.default_rng(seed), count, 4.0, sigma, **options)


def test_sigma_is_recovered_from_the_methods_own_equations():
    found = fs.estimate_two_stage(flows(count=90), theta=4)
    rows = found.estimates.set_index("parameter")
    for name, truth in {"sigma": 3.0, "power_law": 2.0, "corrected_log_distance": -0.5}.items():
        assert abs(found[name] - truth) < 3 * rows.loc[name, "std_error"] < 0.15 * abs(truth)
    assert found.model == fs.Melitz(theta=4, sigma=found["sigma"])
    assert any("footnote 12" in note for note in found.notes)


def by_hand(table):
    """Dense regressions, with a general optimiser for the probit."""
    table = table.query("exporter != importer")
    effects = pd.get_dummies(table[["exporter", "importer"]], drop_first=True).assign(constant=1)
    terms = [np.log(table["distance"]), table["language"]]
    design = np.column_stack([*terms, effects]).astype(float)
    trades = (table["value"] > 0).to_numpy()
    signed = np.where(trades, 1, -1)[:, None] * design

    def scores(probit):
        return signed.T @ np.exp(stats.norm.logpdf(signed @ probit) - log_cdf(signed @ probit))

    log_cdf = stats.norm.logcdf
    probit = optimize.root(scores, np.zeros(design.shape[1]), tol=1e-12).x
    at_means = design.mean(axis=0) @ probit
    rise = stats.norm.cdf(at_means + 1e-5 * probit[:2]) - stats.norm.cdf(
        at_means - 1e-5 * probit[:2]
    )
    constant_only = stats.bernoulli.logpmf(trades, trades.mean()).sum()
    found = {
        "marginal_effect_log_distance": rise[0] / 2e-5,
        "marginal_effect_language": rise[1] / 2e-5,
        "probit_pseudo_r_squared": 1 - log_cdf(signed @ probit).sum() / constant_only,
    }
    index = design[trades] @ probit
    log_flows = np.log(table["value"][trades])
    mills = stats.norm.pdf(index) / stats.norm.cdf(index)
    for name, correction in {"selection": mills, "heterogeneity": log_cdf(index)}.items():
        second = np.column_stack([np.delete(design[trades], 1, axis=1), correction])
        slopes, (squares,), *_ = np.linalg.lstsq(second, log_flows)
        found[f"{name}_only_log_distance"] = slopes[0]
        found[f"{name}_only_{name}"] = slopes[-1]
        found[f"sigma_{name}_only"] = 1 + 4 * slopes[0] / probit[0]
        found[f"r_squared_{name}_only"] = 1 - squares / (len(log_flows) * np.var(log_flows))
    return found


def test_each_correction_alone_and_the_marginal_effects_match_dense_regressions():
    found = fs.estimate_two_stage(flows(), theta=4)
    assert found.fit["probit_observations"] == 40 * 39  # so both have the same rows
    ours = dict(found.estimates.set_index("parameter")["estimate"]) | found.fit
    expected = by_hand(flows())
    assert {name: ours[name] for name in expected} == pytest.approx(expected, rel=1e-6)


def test_the_bias_is_in_the_result_and_goes_wherever_the_model_does():
    biased = "biased on data from a Melitz model"
    with pytest.warns(fs.FirmsimWarning, match=biased):
        found = fs.estimate_two_stage(flows(), theta=4, bootstrap=2, threads=1)
    assert found.model.notes[0] in found.notes
    assert found.model.to_dict() == fs.Melitz(theta=4, sigma=found["sigma"]).to_dict()
    world, model = fs.load_dataset("synthetic"), replace(found.model, entry="fixed")
    sellers = fs.read_sellers(fs.load_table("france1986", "sellers"))
    from_draws = {"shocks": fs.Iceberg(0.9), "estimate": found, "level": 1}
    uses = [
        lambda: fs.solve(world, model, shocks=fs.Iceberg(0.9)),
        lambda: fs.simulate(sellers, model, draws=1_000),
        lambda: fs.calibrate_costs(world, model),
        lambda: fs.sensitivity(world, model, shocks=fs.Iceberg(0.9), grid={"theta": [4, 5]}),
        lambda: fs.sensitivity(world, model, **from_draws),
        lambda: fs.sensitivity(world, fs.Melitz(theta=4, sigma=2), **from_draws),
    ]
    for use in uses:
        with pytest.warns(fs.FirmsimWarning, match=biased):
            result = use()
        assert biased in result.summary()
        assert sum(biased in note for note in result.record()["notes"]) == 1


def test_analytic_errors_carry_the_first_stage_as_the_bootstrap_does():
    draws = 100
    analytic, drawn = (
        fs.estimate_two_stage(flows(), theta=4, bootstrap=count, threads=1).estimates["std_error"][
            1:
        ]
        for count in (0, draws)
    )
    # Three errors of a standard deviation, and the small-sample factor, which draws lack.
    assert np.abs(np.log(analytic / drawn)).max() < 3 / np.sqrt(2 * draws) + 0.05


def test_units_change_nothing():
    dollars, billions = flows(), flows().assign(value=lambda table: table["value"] / 1e9)
    results = (fs.estimate_two_stage(table, theta=4).estimates for table in (dollars, billions))
    pd.testing.assert_frame_equal(*results)


def test_a_power_law_below_one_warns_and_gives_no_model():
    with pytest.warns(fs.FirmsimWarning, match="breaks theta > sigma − 1"):
        found = fs.estimate_two_stage(flows(probit_error=5.0), theta=4)
    assert found["sigma"] > 5
    assert found.model is None


def test_a_covariate_that_predicts_trade_perfectly_leaves_the_probit():
    table = flows().query("exporter != importer")
    union = (table["value"] > 0) & (table["distance"] < 300)
    with pytest.warns(fs.FirmsimWarning, match="No estimate for probit_union"):
        found = fs.estimate_two_stage(table.assign(union=union * 1.0), theta=4)
    assert found.fit["probit_observations"] <= len(table) - union.sum()
    assert found.fit["observations"] == (table["value"] > 0).sum()


def test_no_excluded_covariate_warns():
    with pytest.warns(fs.FirmsimWarning, match="Nothing is excluded"):
        fs.estimate_two_stage(flows(), theta=4, excluded=[])


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda t: t.assign(value=t.value + 1), fs.InputError, "no zero flows"),
        (lambda t: t.assign(distance=100.0), fs.InputError, "distance is not identified"),
        (lambda t: t.assign(distance=1e5 / t.distance), fs.ConvergenceError, "not identified"),
        (lambda t: t.assign(value=(t.value + 1) * (t.distance < 2000)), fs.ConvergenceError,
         "predicts who trades"),
    ],
)  # fmt: skip
def test_an_unidentified_problem_is_not_an_estimate(change, error, message):
    with pytest.raises(error, match=message):
        fs.estimate_two_stage(change(flows()), theta=4)
