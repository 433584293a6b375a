from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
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
