import numpy as np
import pandas as pd
import pytest
from support import known_worlds as known

import firmsim as fs
from firmsim.estimation.price_gaps.statistics import price_gaps

ECONOMY = known.Economy.random(np.random.default_rng(1), 12)


def estimate(prices=None, flows=None, **options):
    rng = np.random.default_rng(2)
    return fs.estimate_price_gaps(
        ECONOMY.flows(rng, 0.2) if flows is None else flows,
        prices=ECONOMY.prices(rng, 40, 4.0) if prices is None else prices,
        **{"covariates": ECONOMY.covariates, "bootstrap": 0, "threads": 1} | options,
    )


@pytest.fixture(scope="module")
def manufacturing(real_data):
    return fs.load_dataset("manufacturing2017")


def test_gaps_match_sorting_with_missing_prices():
    rng = np.random.default_rng(1)
    logs, priced = rng.normal(size=(3, 20, 7)), rng.random((20, 7)) < 0.8
    found = price_gaps(logs, priced)
    for n, i in np.ndindex(7, 7):
        differences = np.sort((logs[:, :, n] - logs[:, :, i])[:, priced[:, n] & priced[:, i]])
        expected = differences[:, [-1, -2]].T - differences.mean(axis=1)
        assert found[:, :, n, i] == pytest.approx(expected)


def test_the_2017_prices(manufacturing):
    first, second = (fs.estimate_price_gaps(manufacturing, order=k, bootstrap=0) for k in (1, 2))
    assert [first["theta"], second["theta"]] == pytest.approx([4.19, 4.53], abs=0.08)
    uncorrected = [first["theta_moments_first"], first["theta_moments_second"]]
    assert uncorrected == pytest.approx([5.568, 7.282], abs=5e-4)
    assert fs.solve(manufacturing, first.model).models[0] == fs.EK(theta=first["theta"])


@pytest.mark.parametrize("moments", ["mean_gap", "regression"])
def test_taxes_on_a_countrys_prices_and_units_change_nothing(moments):
    rng = np.random.default_rng(3)
    prices, flows = (
        ECONOMY.prices(rng, 40, 4.0).sample(frac=0.9, random_state=1),
        ECONOMY.flows(rng, 0.2),
    )
    tax = prices["country"].map(dict(zip(known.labels(12), rng.lognormal(size=12), strict=True)))
    quality = np.exp(prices["good"].astype(int) % 7)
    taxed = prices.assign(price=prices["price"] * tax * quality)
    billions = flows.assign(value=flows["value"] / 1e9)
    options = {"moments": moments, "bootstrap": 4, "simulations": 5}
    plain, changed = estimate(prices, flows, **options), estimate(taxed, billions, **options)
    pd.testing.assert_frame_equal(plain.estimates, changed.estimates, rtol=1e-6)


@pytest.mark.parametrize(
    ("theta", "start", "truth", "options"),
    [
        (4.0, 60.0, {}, {}),
        (9.0, 0.3, {}, {"order": 2}),
        (4.0, 40.0, {}, {"moments": "regression"}),
        (3.0, 30.0, {"kind": "bejk", "sigma": 3.8}, {"kind": "bejk", "sigma": 3.8}),
        (6.0, 0.5, {"kind": "melitz", "sigma": 3.0}, {"kind": "melitz", "sigma": 3.0}),
        (4.0, 40.0, {"error": 0.2, "varieties": 3}, {"measurement_error": 0.2, "varieties": 3}),
    ],
)
def test_theta_is_recovered_from_far_away(theta, start, truth, options):
    rng, samples = np.random.default_rng(4), 8
    found = [
        estimate(
            ECONOMY.prices(rng, 100, theta, **truth), ECONOMY.flows(rng, 0.1), simulations=10,
            start={"theta": start}, seed=seed, **options,
        )
        for seed in range(samples)
    ]  # fmt: skip
    thetas = np.array([result["theta"] for result in found])
    # 4.03 is the 0.5% point of Student's t with 7 degrees of freedom, on both sides.
    assert abs(thetas.mean() - theta) < 4.03 * thetas.std(ddof=1) / np.sqrt(samples) < 0.12 * theta
    assert np.mean([result["theta_moments_second"] for result in found]) > 1.1 * theta


def test_missing_prices_unpriced_countries_and_zero_flows_are_simulated_too():
    rng, samples, thetas = np.random.default_rng(5), 10, []
    for seed in range(samples):
        prices = ECONOMY.prices(rng, 60, 4.0).sample(frac=0.6, random_state=seed)
        flows = ECONOMY.flows(rng).drop(index=[11, 23, 132])
        found = estimate(prices.query("country != 'C03'"), flows, simulations=20, seed=seed)
        thetas.append(found["theta"])
    assert abs(np.mean(thetas) - 4) < 3.7 * np.std(thetas, ddof=1) / np.sqrt(samples) < 0.4
    assert found.fit["pairs"] == 11 * 10 - 3


def test_bootstrap_errors_match_the_spread_over_samples():
    """A small version of the coverage study in benchmarks/estimation.py."""
    rng, samples, options = np.random.default_rng(6), 30, {"simulations": 2}
    data = [(ECONOMY.prices(rng, 30, 4.0), ECONOMY.flows(rng, 0.4)) for _ in range(samples)]
    thetas = [estimate(*pair, seed=seed, **options)["theta"] for seed, pair in enumerate(data)]
    draws = [
        estimate(*pair, bootstrap=30, **options).estimates["std_error"][0] for pair in data[:4]
    ]
    noise = np.sqrt(1 / (2 * samples) + 1 / (2 * 4 * 30))
    assert abs(np.log(np.mean(draws) / np.std(thetas, ddof=1))) < 3 * noise


def test_a_few_wild_goods_widen_the_errors():
    prices = ECONOMY.prices(np.random.default_rng(7), 40, 4.0)
    wild = prices.assign(price=prices["price"] ** np.where(prices["good"].isin(["0", "1"]), 6, 1))
    calm, wide = (estimate(table, bootstrap=30, simulations=10) for table in (prices, wild))
    relative = [found.estimates["std_error"][0] / found["theta"] for found in (calm, wide)]
    assert relative[1] > 2 * relative[0]


def test_the_bias_falls_with_more_prices_and_the_loss_is_least_at_the_estimate():
    found = estimate()
    bias = found.bias.set_index("prices")["theta_moments_first"] / found["theta"]
    assert bias[10] > bias[100] > 1.1
    assert bias[5000] == pytest.approx(1, abs=0.06)
    assert found.loss.set_index("value")["loss"].idxmin() == pytest.approx(found["theta"])


def test_threads_do_not_change_the_bootstrap():
    one, two = (estimate(bootstrap=6, simulations=5, threads=count) for count in (1, 2))
    pd.testing.assert_frame_equal(one.bootstrap, two.bootstrap, check_exact=True)


def test_an_estimate_below_sigma_minus_one_warns_and_gives_no_model():
    with pytest.warns(fs.FirmsimWarning, match="must exceed sigma − 1"):
        assert estimate(sigma=9).model is None


def test_measurement_error_larger_than_the_gaps_is_not_an_estimate():
    with pytest.raises(fs.ConvergenceError, match="cannot reach"):
        estimate(measurement_error=2.0, simulations=5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p.assign(price=1.0), {}, "not identified"),
        (lambda p: p.assign(country="x" + p.country), {}, "same labels"),
        (lambda p: p[p.good.isin(["0", "1"])], {}, "goods in common"),
        (lambda p: p, {"covariates": ECONOMY.covariates.drop(index=1)}, "C01 to C00"),
        (lambda p: p, {"kind": "bejk"}, "lacks sigma"),
        (lambda p: p, {"kind": "krugman"}, "'ek', 'bejk', 'melitz'"),
        (lambda p: p, {"order": 3}, "Give 1"),
        (lambda p: p, {"varieties": 2.5}, "whole number"),
        (lambda p: p, {"seed": -1}, "at least 0"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(fs.InputError, match=message):
        estimate(change(ECONOMY.prices(np.random.default_rng(1), 20, 4.0)), **options)
