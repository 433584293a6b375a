from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.populations import FRENCH, MODELS, pick, population, random_world, with_costs_raised

import firmsim as fs
from firmsim.data.datasets.examples import french_sellers, synthetic_world
from firmsim.firms.continuum.totals import Ratio
from firmsim.simulation.continuum.run import Run
from firmsim.simulation.sectors import Sector
from firmsim.simulation.verdict import judge, p_values

pytestmark = pytest.mark.filterwarnings("ignore:.*changes nothing")
SHOCKS = [
    fs.Iceberg(0.9),
    fs.Tariff(value=0.25, importer="C1"),
    fs.FixedCost(0.7, exporter="C2"),
    fs.Productivity(1.1, country="C0"),
]
QUANTITIES = {
    "ek": {"goods_share", "average_productivity"},
    "bejk": {"goods_share", "mean_markup", "markup_quartile_1", "markup_at_cap", "profit_share"},
    "melitz": {"sellers", "average_productivity", "profit_share", "fixed_cost_share"},
    "akgul": {"sellers", "average_productivity", "profit_share", "fixed_cost_share"},
    "ekk": {"sellers", "mean_sales", "profit_share", "marketing_share"},
}


@pytest.mark.parametrize("kind", MODELS)
def test_both_scenarios_reconcile_under_every_instrument(kind):
    world = random_world(6, zeros=0.1, tariff=0.2)
    sim = fs.simulate(fs.solve(world, MODELS[kind], shocks=SHOCKS), draws=400_000)
    tested = pick(sim.reconciliation, test="tested", scenario="counterfactual")
    assert sim.passed
    assert QUANTITIES[kind] | {"trade_share", "spending", "price_index"} <= set(tested["quantity"])
    assert np.isfinite(tested["std_error"]).all()
    closed = pick(sim.reconciliation, test="zero", quantity="trade_share")
    assert len(closed) == 2 * (world.flows == 0).sum() > 0
    assert (closed["simulated"] == 0).all()


def test_mixed_sectors_reconcile_and_armington_is_reported_as_analytic():
    world = random_world(4, sectors=5, tariff=0.1)
    flows = world.flows.copy()
    flows[4] *= np.eye(4)  # not traded
    world = replace(world, flows=flows, inputs=np.full((4, 5, 5), 0.06))
    melitz = fs.Melitz(theta=6, sigma=5, entry="fixed", fixed_costs="value_added")
    kinds = [fs.Armington(sigma=5), MODELS["bejk"], melitz, MODELS["ekk"], MODELS["bejk"]]
    eq = fs.solve(world, dict(zip(world.sectors, kinds, strict=True)), shocks=SHOCKS)
    sim = fs.simulate(eq, draws=100_000, home="C0")
    assert sim.passed
    drawn = set(sim.reconciliation["sector"]) - {""}  # sums over sectors have no label
    assert drawn == set(sim.outcomes["sector"]) == set(world.sectors[1:])
    assert "Analytic sectors, with no firms to draw: S0." in sim.summary()


@pytest.mark.parametrize("kind", ["bejk", "melitz", "ekk"])
def test_one_country_and_near_autarky_reconcile(kind):
    assert fs.simulate(fs.solve(random_world(1), MODELS[kind]), draws=20_000, home="C0").passed
    eq = fs.solve(random_world(3), MODELS[kind], shocks=[fs.Iceberg(50)])
    assert fs.simulate(eq, draws=50_000, home="C0").passed


@pytest.mark.parametrize(
    ("data", "kind", "bound"),
    [(data, kind, bound) for data, bound in
     (("manufacturing2017/flows.csv", 0.0003), ("gravity_panel/flows_2006.csv", 0.0004))
     for kind in ("bejk", "ek", "melitz")],
)  # fmt: skip
def test_ten_million_draws_give_real_trade_shares(real_data, data, kind, bound):
    table = pd.read_csv(real_data / data)
    table["share"] = table["value"] / table.groupby("importer")["value"].transform("sum")
    sim = fs.simulate(fs.solve(fs.read_world(real_data / data), MODELS[kind]), draws=1e7)
    both = table.merge(pick(sim.reconciliation, quantity="trade_share"))
    assert sim.passed
    assert len(both) == len(table)
    assert (both["simulated"] - both["share"]).abs().max() < bound
    assert (both.loc[both["share"] == 0, "simulated"] == 0).all()


def verdict_on(firms, draws=1_000_000):
    cells, verdict = judge(Run([Sector(firms)], None).tables(draws, None)["reconciliation"])
    return verdict["passed"], set(pick(cells, test="failed")["quantity"])


@pytest.mark.parametrize("kind", ["ek", "bejk", "melitz", "ekk"])
def test_the_verdict_fails_when_one_large_source_has_costs_a_tenth_of_a_percent_off(kind):
    world = synthetic_world()
    firms = population(fs.solve(world, MODELS[kind]))
    wrong = with_costs_raised(firms, np.log(1.001) * (world.sales[0] == world.sales.max()))
    draws = 10_000_000 if kind == "ekk" else 4_000_000
    assert verdict_on(firms, draws) == (True, set())
    passed, failed = verdict_on(wrong, draws)
    assert not passed
    assert "trade_share" in failed


@pytest.mark.parametrize(
    ("kind", "wrong"),
    [
        ("bejk", {"highest_markup": 1.0}),
        ("bejk", {"highest_markup": 1e6}),
        ("bejk", {"highest_markup": 1.02 * 3.79 / 2.79}),
        ("ek", {"highest_markup": 1.01}),
        ("melitz", {"markup": 1.02 * 3.8 / 2.8}),
        ("ekk", {"markup": 1.02 * 2.98 / 1.98}),
    ],
)
def test_the_verdict_fails_on_a_wrong_markup_rule(kind, wrong):
    firms = population(fs.solve(synthetic_world(), MODELS[kind]))
    passed, failed = verdict_on(replace(firms, **wrong))
    assert not passed
    assert "spending" in failed
    assert failed & {"profit_share", "mean_markup"}  # no cap leaves the profit share as it is


def test_thin_cells_are_pooled_and_a_wrong_pool_fails():
    flows = np.where(np.eye(40, dtype=bool), 1.0, 1e-4)[None]
    world = replace(random_world(40), flows=flows)
    eq = fs.solve(world, fs.EK(theta=8))
    firms = population(eq, sampling="plain")
    cells = fs.simulate(eq, draws=200_000, sampling="plain").reconciliation
    assert len(pick(cells, quantity="goods_share", test="thin")) == 40 * 39
    assert (pick(cells, quantity="goods_share")["std_error"] > 0).all()
    assert len(pick(cells, quantity="pooled_goods_share", test="tested")) == 40
    wrong = with_costs_raised(firms, 0.1 * (1 - np.eye(40)))
    assert "pooled_goods_share" in verdict_on(wrong, 200_000)[1]


@pytest.mark.parametrize("kind", MODELS)
def test_95_percent_intervals_cover(kind):
    """A short form of benchmarks/intervals.py. Cells of one run are correlated, so the margin
    comes from the spread between seeds. That spread moves with the mean, so the test is in logs."""
    eq = fs.solve(random_world(5), MODELS[kind])
    runs = [fs.simulate(eq, draws=40_000, seed=seed, threads=1) for seed in range(25)]
    missed = [
        (pick(run.reconciliation, test="tested")["z"].abs() > stats.t.isf(0.025, 31)).mean()
        for run in runs
    ]
    assert abs(np.log(np.mean(missed) / 0.05)) < 3.5 * stats.sem(missed) / np.mean(missed)
    assert sum(not run.passed for run in runs) <= 1


def test_plain_draws_warn_only_where_their_variance_is_infinite(recwarn):
    world = random_world(4)
    assert fs.simulate(fs.solve(world, fs.EK(theta=8)), draws=1e5, sampling="plain").passed
    assert not recwarn
    with pytest.warns(fs.FirmsimWarning, match="infinite variance"):
        sim = fs.simulate(fs.solve(world, MODELS["akgul"]), draws=1e6, sampling="plain")
    spending = pick(sim.reconciliation, quantity="spending")
    assert (spending["simulated"] / spending["analytic"]).median() < 0.5


@pytest.mark.parametrize("lambda_", [0.3, 1.0, 1 + 2e-5, 50.0])
def test_one_exporter_reconciles_with_and_without_a_home_row(lambda_):
    model, france = fs.EKK(**FRENCH | {"lambda_": lambda_}), french_sellers()
    abroad = fs.Sellers(exporter="FR", markets=france.markets[1:], firms=france.firms[1:])
    with_home, without = (fs.simulate(table, model, draws=100_000) for table in (france, abroad))
    assert with_home.passed
    assert without.passed
    assert "export_fraction" in set(with_home.moments["moment"]) - set(without.moments["moment"])


@pytest.mark.parametrize("scale", [1.0, 1e-200])
def test_a_ratios_error_is_the_jackknifes_when_scrambles_nearly_agree(scale):
    rng = np.random.default_rng(0)
    bottom = 1 + 1e-3 * rng.normal(size=(32, 3, 1))
    top = bottom * (0.3 + 1e-9 * rng.normal(size=(32, 3, 4)))
    without_one = (top.sum(axis=0) - top) / (bottom.sum(axis=0) - bottom)
    value, error = Ratio(top * scale, bottom * scale).estimate()
    np.testing.assert_allclose(value, top.sum(axis=0) / bottom.sum(axis=0), rtol=1e-14)
    np.testing.assert_allclose(error, np.sqrt(31 * without_one.var(axis=0)), rtol=1e-3)


def test_nan_and_sales_on_a_closed_link_fail():
    simulated, analytic = np.array([np.nan, 1e-30, 0.0, 0.0]), np.array([0.5, 0.0, 0.0, 0.5])
    p = p_values(simulated, analytic, np.array([0.1, 0.1, 0.0, 0.0]), 128, is_share=False)
    assert p.tolist() == [0.0, 0.0, 1.0, 0.0]
