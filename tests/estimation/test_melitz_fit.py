import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root
from support import known_worlds as known
from support.commands import firmsim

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


def in_levels(flows, fixed, *, tariff_cut=1.0, fixed_cost_cut=1.0):
    """Sellers by BHR's equations, with one factor, free entry and the data's deficits."""
    net, tariff, distance = (known.square(flows, c) for c in ("value", "tariff", "distance"))
    output, foreign = net.sum(axis=0), 1 - np.eye(len(net))
    deficit, tariff = net.sum(axis=1) - output, tariff * tariff_cut
    iceberg, fixed = (distance / distance.min()) ** 0.27, fixed * fixed_cost_cut**foreign

    def state(logs):
        wage, spending = np.exp(logs - 10).reshape(2, -1)  # MINPACK's steps vanish at 0
        sold, sellers = known.melitz_sales(
            output, spending, wage * iceberg, tariff, wage * fixed, 4.75, 3.8
        )
        income = wage * output + (sold * tariff).sum(axis=1) + deficit
        gaps = np.log(np.r_[sold.sum(axis=0) / (wage * output), income / spending])
        gaps[0] = np.log(wage @ output / output.sum())
        return gaps, sellers

    found = root(lambda logs: state(logs)[0], 10 + np.log(np.r_[output**0, output]), tol=1e-13)
    assert np.abs(found.fun).max() < 1e-10
    return state(found.x)[1]


def test_estimated_costs_give_a_counterfactuals_varieties():
    """BHR's scenario D and Table 11, in a world whose fixed costs are known."""
    flows, source, destination = world()
    foreign = 1 - np.eye(9)
    fixed = source + destination[:, None] * foreign
    before = in_levels(flows, fixed)
    after = in_levels(flows, fixed, tariff_cut=0.5, fixed_cost_cut=0.5)
    data, found = fs.read_world(flows), fit(flows, distance_elasticity=0.27)
    shocks = [fs.Tariff(0.5), fs.FixedCost(0.5)]
    ours = fs.solve(fs.join_sellers(data, found.sellers), found.model, shocks=shocks).industries
    for column, among, axis in [
        ("domestic", 1 - foreign, 1),
        ("imported", foreign, 1),
        ("total", 1, 1),
        ("exported", foreign, 0),
    ]:
        expected = (after * among).sum(axis) / (before * among).sum(axis)
        assert ours[f"{column}_varieties"].to_numpy() == pytest.approx(expected, rel=1e-5)
    by_rule = fs.solve(data, found.model, shocks=shocks).industries
    assert (by_rule.total_varieties / ours.total_varieties - 1).abs().max() > 0.1


def test_a_world_with_the_sellers_has_the_exact_costs_in_the_estimated_sector_alone():
    goods = world(noise=0.2)[0].assign(sector="goods")
    goods.loc[[3, 17], "value"] = 0
    flows = pd.concat([goods, goods.assign(sector="other", value=1.0)])
    found = fit(flows, distance_elasticity=0.27, sector="goods")
    counted = pd.DataFrame({"sector": ["goods", "other"], "firms": 50})
    counted[["exporter", "importer"]] = goods["exporter"][0]
    joined = fs.join_sellers(fs.read_world(flows, sellers=counted), found.sellers)
    assert joined.sellers[1, 0, 0] == np.nansum(joined.sellers[1]) == 50
    assert "replaced the World's counts of sellers in 'goods'." in joined.notes[-1]

    ours = fs.calibrate_costs(joined, found.model).link_costs.query("sector == 'goods'")
    costs, estimated = (known.square(t, "fixed_cost") for t in (ours, found.fixed_costs))
    scale = (costs / estimated)[known.square(goods, "value") > 0]
    assert scale == pytest.approx(scale[0])
    # Iceberg costs come back too, but for each country's own scale.
    for_pairs = []
    for table in (ours, found.fixed_costs):
        iceberg = known.square(table, "iceberg")
        for_pairs.append(iceberg * iceberg.T / np.outer(iceberg.diagonal(), iceberg.diagonal()))
    both_ways = np.isfinite(for_pairs[0])
    assert for_pairs[0][both_ways] == pytest.approx(for_pairs[1][both_ways])


def test_a_config_takes_the_saved_sellers(tmp_path):
    flows = world(noise=0.1)[0]
    flows.to_csv(tmp_path / "flows.csv", index=False)
    found = fit(flows, distance_elasticity=0.27)
    found.save(tmp_path / "fit", report=False)
    (tmp_path / "c.toml").write_text(
        f"""
        data = {{ flows = "flows.csv", sellers = "fit/sellers.csv" }}
        model = {{ kind = "melitz", theta = {found["theta"]!r}, sigma = 3.8 }}
        shock = [{{ instrument = "fixed_cost", factor = 0.5 }}]
        """,
        encoding="utf-8",
    )
    outcome = firmsim("solve", tmp_path / "c.toml", "--out", tmp_path / "out", "--no-report")
    assert outcome.status == 0, outcome.err
    data = fs.join_sellers(fs.read_world(flows), found.sellers)
    expected = fs.solve(data, found.model, shocks=fs.FixedCost(0.5)).industries
    pd.testing.assert_frame_equal(fs.load(tmp_path / "out").industries, expected)


def test_sellers_of_another_world_are_refused():
    flows = world()[0]
    sellers = flows[["exporter", "importer"]].assign(firms=10)
    fewer = fs.read_world(flows, drop=[flows["exporter"][0]])
    with pytest.raises(fs.InputError, match=r"unknown country .* the World does not have"):
        fs.join_sellers(fewer, sellers)
    assert (fs.join_sellers(fewer, sellers, drop=[flows["exporter"][0]]).sellers == 10).all()
    with pytest.raises(fs.InputError, match="sellers is None"):
        fs.join_sellers(fewer, None)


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
