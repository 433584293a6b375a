"""Moments that leave out sales below a threshold."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.commands import firmsim, write_config
from support.populations import MODELS, pick, random_world

import firmsim as fs

HOME = "C1"
KEYS = ["moment", "market", "group"]


@pytest.fixture(scope="module")
def world():
    world = random_world(5)
    return replace(world, sellers=200 * world.flows**0.6)


def medians(firms):
    """A threshold near the middle of each market's drawn sales, and on none of them."""
    baseline = pick(firms, scenario="baseline").astype({"importer": str})
    return baseline.groupby("importer")["sales"].median().mul(1.0001).to_dict()


@pytest.mark.filterwarnings("ignore::firmsim.FirmsimWarning")
@pytest.mark.parametrize("kind", ["bejk", "melitz", "ekk"])
def test_cut_moments_are_those_of_the_firms_without_their_small_sales(world, kind):
    eq = fs.solve(world, MODELS[kind], shocks=[fs.Iceberg(0.8)])
    options = {"draws": 10_000, "home": HOME, "labour_share": 0.4}
    whole = fs.simulate(eq, **options)
    firms = whole.firms(exporter=HOME)
    threshold = medians(firms)
    del threshold["C3"]
    cut = fs.simulate(eq, threshold=threshold, **options)
    for name in ("reconciliation", "outcomes", "firm_margins", "transitions"):
        pd.testing.assert_frame_equal(getattr(cut, name), getattr(whole, name))

    least = firms["importer"].astype(str).map(threshold).fillna(0)
    for scenario, rows in firms[firms["sales"] >= least].groupby("scenario"):
        data = fs.observed_moments(rows.drop(columns="scenario"), home=HOME, labour_share=0.4)
        both = pick(cut.moments, scenario=scenario).merge(data, on=KEYS)
        assert both["moment"].nunique() > 20
        from_histogram = both["moment"].str.contains("percentile|top_")
        exact = both[~from_histogram]
        np.testing.assert_allclose(exact["value_x"], exact["value_y"], rtol=1e-8, atol=1e-10)
        np.testing.assert_allclose(both["value_x"], both["value_y"], rtol=0.005, atol=1e-10)


def test_a_cut_pareto_loses_the_sellers_and_gains_the_mean_that_theory_gives(world):
    model = MODELS["melitz"]
    eq = fs.solve(world, model)
    sellers = world.sellers[0, :, 1]
    mean_sales = eq.baseline.flows[0, :, 1] / sellers
    lowest = mean_sales * (1 - model.q)
    threshold = 2 * lowest.max()
    factor = np.where(np.array(world.countries) == HOME, 1, threshold / lowest)
    sim = fs.simulate(eq, draws=100_000, home=HOME, threshold=threshold)
    truths = {"sellers": sellers * factor ** (-1 / model.q), "mean_sales": mean_sales * factor}
    for name, truth in truths.items():
        rows = pick(sim.moments, moment=name)
        assert (abs(rows["value"] - truth) < 4.5 * rows["std_error"] + 1e-9).all()
    assert not sim.moments["thin"][sim.moments["moment"] != "string"].any()
    assert set(pick(sim.moments, group="with_reach")["market"]) == {HOME}
    assert any("below the threshold" in note for note in sim.notes)


def test_a_market_whose_threshold_few_draws_pass_is_thin(world):
    eq = fs.solve(world, MODELS["melitz"])
    moments = fs.simulate(eq, draws=20_000, home=HOME, threshold={"C2": 1e30}).moments
    thin = moments[moments["thin"] & (moments["moment"] != "string")]
    assert set(thin["market"]) == {"C2", ""}
    assert set(pick(thin, market="")["moment"]) == {"entry_elasticity", "mean_sales_elasticity"}


def test_finite_worlds_and_observed_firms_take_the_same_cut(world):
    eq = fs.solve(world, MODELS["bejk"])
    options = {"population": "finite", "draws": 500, "replications": 2, "home": HOME}
    sales = pd.DataFrame({"firm": list("abc"), "importer": "C0", "sales": [0.001, 0.01, 0.03]})
    whole = fs.simulate(eq, observed=sales, **options)
    cut = fs.simulate(eq, observed=sales, threshold=0.01, **options)
    before = pick(whole.moments, moment="sellers").set_index("market")["value"]
    after = pick(cut.moments, moment="sellers").set_index("market")["value"]
    assert after[HOME] == before[HOME]
    assert (after < before).drop(HOME).all()
    assert pick(cut.moments, moment="mean_sales", market="C0")["observed"].item() == pytest.approx(
        0.02  # a sale at the threshold is recorded
    )


def test_a_threshold_in_a_config_reaches_one_exporters_moments(tmp_path):
    table = "exporter,importer,firms,mean_sales\nFR,FR,900,5\nFR,BE,90,2\nFR,US,40,3\n"
    (tmp_path / "sellers.csv").write_text(table)
    config = write_config(
        tmp_path,
        '[data]\nsellers = "sellers.csv"\n[model]\nkind = "melitz"\ntheta = 4\nsigma = 3\n'
        "[simulation]\ndraws = 20000\nthreshold = { BE = 2 }\n",
    )
    assert firmsim("run", config, "--out", tmp_path / "out", "--no-report").status == 0
    sellers = pick(fs.load(tmp_path / "out").moments, moment="sellers")
    assert (abs(sellers["value"] - [900, 90 / 4, 40]) < 4.5 * sellers["std_error"] + 1e-9).all()


@pytest.mark.parametrize(("kind", "message"), [("bejk", "mass of 1"), ("melitz", "nominal")])
def test_a_threshold_on_firms_of_no_known_size_is_pointed_out(kind, message):
    eq = fs.solve(random_world(3), MODELS[kind])
    with pytest.warns(fs.FirmsimWarning, match=message):
        sim = fs.simulate(eq, draws=1_000, home=HOME, threshold=1e-6)
    assert any(message in note for note in sim.notes)


def test_a_threshold_that_cannot_apply_is_refused(world):
    eq = fs.solve(world, MODELS["melitz"])
    with pytest.raises(fs.InputError, match="Set home"):
        fs.simulate(eq, threshold=1)
    with pytest.raises(fs.InputError, match="Did you mean 'C2'"):
        fs.simulate(eq, home=HOME, threshold={"c2": 1})
    counts = fs.Sellers(exporter="FR", markets=("FR", "BE"), firms=np.array([9.0, 2.0]))
    with pytest.raises(fs.InputError, match="no mean_sales"):
        fs.simulate(counts, MODELS["melitz"], threshold=1)
