"""Empty markets, thin links, extreme parameters and tables that contradict themselves."""

from dataclasses import replace

import pandas as pd
import pytest
from support.populations import FRENCH, MODELS, pick, random_world

import firmsim as fs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("kind", ["ek", "bejk", "melitz", "ekk"])
@pytest.mark.parametrize(("countries", "empty"), [(4, 3), (9, 1), (17, 0)])
def test_a_market_that_buys_nothing_leaves_the_others_alone(kind, countries, empty):
    world = random_world(countries, sectors=2)
    flows = world.flows.copy()
    flows[0, empty] = 0
    models = {"S0": MODELS[kind], "S1": fs.Armington(sigma=4)}
    eq = fs.solve(replace(world, flows=flows), models, shocks=[fs.Iceberg(0.9)])
    # A correct run fails once in 200, and this test has twelve cases.
    runs = [fs.simulate(eq, draws=20_000, seed=seed) for seed in (1, 2, 3)]
    assert sum(run.passed for run in runs) >= 2
    sim = fs.simulate(eq, draws=20_000, home="C2")
    assert f"C{empty}" not in set(pick(sim.reconciliation, quantity="trade_share")["importer"])
    assert f"C{empty}" not in set(sim.firms(exporter="C0")["importer"])


def test_moments_of_markets_that_few_draws_reach_are_marked():
    eq = fs.solve(random_world(4), MODELS["melitz"], shocks=[fs.Iceberg(30)])
    sim = fs.simulate(eq, draws=2_000, home="C0")
    before, after = (pick(sim.moments, scenario=name) for name in ("baseline", "counterfactual"))
    assert not before.query("moment != 'string'")["thin"].any()  # a string can be rare in itself
    assert (after["thin"] == (after["market"] != "C0")).all()
    assert (sim.firm_margins["thin"] == (sim.firm_margins["market"] != "C0")).all()


def test_a_change_in_a_count_that_few_firms_make_is_marked():
    eq = fs.solve(random_world(4), MODELS["ekk"], shocks=[fs.Iceberg(0.8)])
    outcomes = fs.simulate(eq, draws=100_000, home="C0").outcomes
    thin = outcomes.set_index(["outcome", "group"])["thin"]
    assert thin["firms", "99-100"]  # the largest firms hardly ever leave
    assert not thin["firms", "0-10"]
    assert not thin["sales"].any()


@pytest.mark.parametrize("model", [fs.EK, fs.Melitz])
def test_near_q_of_one_a_small_run_tests_nothing_and_a_large_one_passes(model):
    eq = fs.solve(random_world(4), model(theta=4, sigma=4.996))
    assert "Raise draws" in fs.simulate(eq, draws=1_000).summary()
    assert fs.simulate(eq, draws=1_000_000).passed


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"sellers_ratio": [1, 2]}, "Add sales_ratio"),
        ({"sales_ratio": [1, 2]}, "Add sellers_ratio"),
        ({"sellers_ratio": [1, 0], "sales_ratio": [1, 2]}, "'BE' has a 0 in only one"),
        ({"sellers_ratio": [1, 2], "sales_ratio": [1, 0]}, "'BE' has a 0 in only one"),
        ({"mean_sales": [1, 0]}, "'BE' has firms but"),
        ({"firms": [0, 0]}, "No market"),
    ],
)
def test_a_table_of_sellers_that_contradicts_itself_is_refused(columns, message):
    table = pd.DataFrame({"exporter": "FR", "importer": ["FR", "BE"], "firms": [9, 3]} | columns)
    with pytest.raises(fs.InputError, match=message):
        fs.read_sellers(table)


@pytest.mark.parametrize("kind", ["melitz", "ekk"])
def test_empty_and_closing_markets_and_labels_that_look_like_strings(kind):
    table = pd.DataFrame(
        {
            "exporter": "H",
            "importer": ["H", "A", "B", "A-B", "C"],
            "firms": [90, 30, 20, 10, 0],
            "sellers_ratio": [1, 0, 1, 1, 1],
            "sales_ratio": [1, 0, 1, 1, 1],
        }
    )
    sim = fs.simulate(fs.read_sellers(table), MODELS[kind], draws=20_000)
    assert sim.passed
    assert not sim.moments.duplicated(["scenario", "moment", "market", "group"]).any()
    assert {"[A]-[B]", "[A-B]"} <= set(sim.moments["group"])


def test_shocks_too_wide_to_compute_are_refused():
    with pytest.raises(fs.InputError, match="theta_tilde × sigma_eta is 34"):
        fs.EKK(**FRENCH | {"theta_tilde": 100})


@pytest.mark.parametrize("labour_share", [0, 5])
def test_observed_moments_check_the_labour_share(labour_share):
    firms = pd.DataFrame({"firm": ["a"], "importer": "H", "sales": 1.0})
    with pytest.raises(fs.InputError, match="labour_share"):
        fs.observed_moments(firms, home="H", labour_share=labour_share)


@pytest.mark.parametrize(
    "options",
    [{"labour_share": 0.3}, {"sampling": "plain", "population": "finite", "replications": 2}],
)
def test_an_option_that_changes_nothing_gets_a_warning(options):
    eq = fs.solve(random_world(3), MODELS["bejk"])
    with pytest.warns(fs.FirmsimWarning, match=f"{next(iter(options))}.* changes nothing"):
        fs.simulate(eq, draws=2_000, **options)
