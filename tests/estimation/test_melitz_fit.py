import numpy as np
import pandas as pd
import pytest
from support import known_worlds as known

import firmsim as fs
from firmsim.estimation.melitz import fit as melitz_fit


def world(theta=4.75, sigma=3.8, elasticity=0.27, count=9, **options):
    return known.melitz_world(np.random.default_rng(1), count, theta, sigma, elasticity, **options)


def fit(flows, **options):
    return fs.estimate_melitz(flows, **{"sigma": 3.8, "starts": 1} | options)


def costs(found, side):
    return found.estimates.query(f"parameter.str.startswith('{side}_cost')")["estimate"].to_numpy()


@pytest.mark.parametrize(
    ("theta", "sigma", "elasticity", "tariffs", "options"),
    [
        (4.75, 3.8, 0.27, True, {"start": {"theta": 30, "distance_elasticity": 0.02}}),
        (9.0, 3.0, 0.12, True, {"start": {"theta": 2.2, "distance_elasticity": 0.9}}),
        (4.75, 3.8, 0.27, False, {"start": {"theta": 30}, "distance_elasticity": 0.27}),
    ],
)
def test_known_parameters_are_recovered_from_far_away(theta, sigma, elasticity, tariffs, options):
    flows, source, destination = world(theta, sigma, elasticity, tariffs=tariffs)
    found = fit(flows, sigma=sigma, **options)
    assert [found["theta"], found["distance_elasticity"]] == pytest.approx([theta, elasticity])
    scale = np.exp(np.log(source).mean())
    assert costs(found, "source") == pytest.approx(source / scale, rel=1e-5)
    assert costs(found, "destination") == pytest.approx(destination / scale, rel=1e-5)
    assert fs.solve(fs.read_world(flows), found.model).models[0].theta == found["theta"]


def test_fitted_flows_clear_markets_and_residual_costs_fit_every_flow():
    flows = world(noise=0.2)[0]
    flows.loc[[3, 17], "value"] = 0
    found = fit(flows, distance_elasticity=0.27)
    table, observed, tariff = (
        found.fixed_costs,
        *(known.square(flows, c) for c in ("value", "tariff")),
    )
    fitted, spending = known.square(table, "fitted_flow"), (observed * (1 + tariff)).sum(axis=1)
    assert (fitted * (1 + tariff)).sum(axis=1) == pytest.approx(spending)
    assert fitted.sum(axis=0) / fitted.sum() == pytest.approx(observed.sum(axis=0) / observed.sum())
    total, part = (known.square(table, name) for name in ("fixed_cost", "residual_cost"))
    fixed = np.minimum(total, 1e100)  # a closed link
    iceberg = known.square(table, "iceberg")
    exact = known.melitz_sales(
        observed.sum(axis=0), spending, iceberg, tariff, fixed, found["theta"], 3.8
    )
    assert exact[0] == pytest.approx(observed, rel=1e-9)
    # The least residuals: rescaling a market's costs would not make them smaller.
    assert np.sum(total * part, axis=1, where=observed > 0) == pytest.approx(0, abs=1e-8)


def test_units_change_nothing():
    flows = world(noise=0.1)[0]
    results = (fit(flows.assign(value=flows["value"] * unit)).estimates for unit in (1, 1e9))
    pd.testing.assert_frame_equal(*results, rtol=1e-5)


def test_analytic_errors_match_the_spread_over_samples_and_the_bootstrap():
    flows, draws = world(count=6)[0], 20
    noise = np.exp(np.random.default_rng(2).normal(0, 0.01, (draws, len(flows))))
    samples = [flows.assign(value=flows["value"] * row) for row in noise]
    rows = pd.concat(fit(sample).estimates for sample in samples).groupby("parameter")
    ratios = (rows["std_error"].mean() / rows["estimate"].std()).dropna()
    assert len(ratios) == 2 + 2 * 6
    assert np.abs(np.log(ratios)).max() < 3.5 / np.sqrt(2 * draws)
    analytic, drawn = (
        fit(samples[0], bootstrap=count, threads=1).estimates for count in (0, draws)
    )
    assert abs(np.log(analytic["std_error"][0] / drawn["std_error"][0])) < 3 / np.sqrt(2 * draws)


def with_errors(flows, errors):
    return flows.assign(value=flows["value"] * np.exp(errors.ravel()))


def test_the_error_of_theta_is_clustered_where_a_countrys_flows_share_an_error():
    """The reference refits with each country's residuals added once more."""
    count = 10
    flows = world(count=count)[0]
    log_distance = np.log(known.square(flows, "distance"))
    slope = np.resize([1e-3, -1e-3], count)  # each country's own, on distance
    errors = (slope + slope[:, None]) * (log_distance - log_distance.mean()) * (1 - np.eye(count))
    sample = with_errors(flows, errors)
    options = {"distance_elasticity": 0.27, "start": {"theta": 4.75}}
    found = fit(sample, **options)
    error = found.estimates["std_error"][0]

    table = found.fixed_costs
    residuals = np.log(known.square(table, "flow") / known.square(table, "fitted_flow"))
    residuals -= residuals.mean()
    moves = [
        fit(with_errors(sample, residuals * (own | own[:, None])), **options)["theta"]
        - found["theta"]
        for own in np.eye(count, dtype=bool)
    ]
    small_sample = count / (count - 1) * count**2 / (count**2 - count - 1)
    assert error == pytest.approx(np.sqrt(small_sample) * np.linalg.norm(moves), rel=0.02)
    assert found.fit["error_inflation"] > 1.2
    abroad = ~np.eye(count, dtype=bool)
    correlation = np.corrcoef(residuals[abroad], residuals.T[abroad])[0, 1]
    assert found.fit["pair_correlation"] == pytest.approx(correlation, abs=0.01)

    drawn = fit(sample, bootstrap=12, threads=1, **options).estimates["std_error"][0]
    assert abs(np.log(drawn / error)) < 3 / np.sqrt(2 * 12)


def test_pure_gravity_does_not_identify_the_shape_and_the_elasticity():
    distance = known.distances(np.random.default_rng(1), 8)
    access, scale = 1 / distance, np.ones(8)
    for _ in range(200):  # equal, balanced countries
        scale = np.sqrt(scale / (access @ scale))
    flows = known.link_table(value=access * np.outer(scale, scale), distance=distance)
    with pytest.raises(
        fs.ConvergenceError, match=r"not identified.*Hold distance_elasticity fixed"
    ):
        fit(flows)


def test_a_shape_below_sigma_minus_one_is_refused():
    with pytest.raises(fs.ConvergenceError, match=r"(bound of|towards) sigma − 1"):
        fit(world(tariffs=False)[0], distance_elasticity=1.5)


def test_a_search_that_stops_early_is_an_error(monkeypatch):
    monkeypatch.setattr(melitz_fit, "_PENALTIES", (3.0,))
    with pytest.raises(fs.ConvergenceError, match="did not converge"):
        fit(world(noise=0.2)[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": 1}, "above 1"),
        ({"start": {"theta": 2}}, "above 2.8"),
        ({"start": {"thetta": 5}}, "Did you mean 'theta'"),
        ({"distance_elasticity": 0}, "above 0"),
        ({"bootstrap": 1}, "no spread"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(fs.InputError, match=message):
        fit(world()[0], **options)
