"""`simulate` for Eaton-Kortum and BEJK under a distribution."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri_exp
from support import reference_firms as reference
from support import wrong_states
from support.populations import DISTRIBUTIONS, pick, population, random_world
from support.random_worlds import one_sector

import firmsim as fs
from firmsim.report.firm_tables import without_thin_markets
from firmsim.runtime import checkpoint
from firmsim.simulation.continuum import fold

LOGNORMAL = fs.BEJK(sigma=3.5, distribution=fs.Lognormal(sd=0.4))
WORLD = random_world(4, zeros=0.1, tariff=0.1)


@pytest.fixture(scope="module")
def equilibrium():
    return fs.solve(WORLD, LOGNORMAL, shocks=fs.Iceberg(0.9))


@pytest.mark.filterwarnings("ignore:Links with no trade")
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_goods_reconcile_in_linked_sectors_with_tariffs(name):
    bejk = fs.BEJK(theta=5, sigma=3.5, distribution=DISTRIBUTIONS[name])
    ek = fs.EK(theta=4, sigma=3, distribution=DISTRIBUTIONS[name])
    run = fs.simulate(wrong_states.with_inputs(bejk, ek, bejk), draws=2**16, threads=1)
    assert run.passed
    tested = set(pick(run.reconciliation, test="tested").quantity)
    assert tested >= {"trade_share", "goods_share", "average_productivity", "profit_share"}
    assert tested >= {"spending", "mean_markup", "markup_quartile_1", "factor_demand", "budget"}


@pytest.mark.parametrize("sampling", ["independent", "plain"])
def test_and_with_independent_draws(equilibrium, sampling):
    assert fs.simulate(equilibrium, draws=2**16, sampling=sampling, threads=1).passed


def test_shares_of_goods_are_not_those_of_sales_and_the_verdict_can_tell(equilibrium):
    cells = pick(fs.simulate(equilibrium, draws=2**17).reconciliation, scenario="baseline")
    sales, goods = (pick(cells, quantity=name) for name in ("trade_share", "goods_share"))
    assert (abs(goods.simulated.values - sales.analytic.values) > 10 * goods.std_error).any()


def test_an_equilibrium_whose_costs_are_one_per_cent_off_fails(equilibrium):
    costs = equilibrium.counterfactual.input_cost * [1.01, 1, 1, 1]
    wrong = replace(
        equilibrium, counterfactual=replace(equilibrium.counterfactual, input_cost=costs)
    )
    failed = pick(fs.simulate(wrong, draws=2**17).reconciliation, test="failed")
    assert "trade_share" in set(failed.quantity)


def test_no_sales_are_lost_from_the_heaviest_tail():
    model = fs.EK(theta=4, sigma=4.944, distribution=fs.Frechet())
    cells = fs.simulate(fs.solve(random_world(2), model), draws=2**21).reconciliation
    spending = pick(cells, quantity="spending")
    # Beyond a rank of e^−590 lie 2.6e-4 of them.
    assert (spending.std_error < 3e-5 * spending.analytic).all()
    assert (spending.z.abs() < 4).all()


def test_a_link_that_no_good_of_weight_won_is_thin():
    world = one_sector([[1, 1e-9, 0.1], [1e-9, 1, 0.1], [0.1, 0.1, 1]])
    run = fs.simulate(fs.solve(world, LOGNORMAL), draws=2**15)
    thin = pick(run.reconciliation, quantity="trade_share", exporter="c1", importer="c0").iloc[0]
    assert run.passed
    assert thin.test == "thin"


def test_a_market_that_buys_nothing_has_no_firms():
    world = random_world(3, sectors=2)
    flows = world.flows.copy()
    flows[0, 2] = flows[0, :, 2] = 0
    run = fs.simulate(fs.solve(replace(world, flows=flows), LOGNORMAL), draws=2**15)
    firms = pick(run.firms(), sector="S0")
    assert run.passed
    assert set(firms.importer) == set(firms.exporter) == {"C0", "C1"}


def test_every_moment_and_outcome_is_the_fast_paths_on_the_same_plain_goods():
    models = [fs.BEJK(theta=6, sigma=3, distribution=each) for each in (None, fs.Frechet())]
    fast, general = (
        fs.simulate(
            fs.solve(WORLD, model, shocks=fs.Iceberg(0.9)), draws=8_192, sampling="plain", home="C0"
        )
        for model in models
    )
    for table in ("moments", "outcomes"):
        pd.testing.assert_frame_equal(getattr(general, table), getattr(fast, table), rtol=1e-5)


def test_plant_facts_agree_with_a_plain_simulation(equilibrium):
    goods = 200_000
    ranks = np.random.default_rng(1).exponential(size=(2, goods, 4)).cumsum(axis=0)
    cost = np.exp(population(equilibrium).roster.log_cost[0])
    winner, price, _, _ = reference.cheapest(cost, *np.exp(0.4 * ndtri_exp(-ranks)), 1.4)
    wins = winner == 0
    plants = wins.any(axis=1)
    sales = equilibrium.baseline.spending[0, 0] * price[wins[:, 0], 0] ** -2.5
    draws = {
        "firms": plants,
        "export_fraction": wins[plants, 1:].any(axis=1),
        "log_home_sales_sd": (np.log(sales) - np.log(sales).mean()) ** 2,
    }
    moments = pick(fs.simulate(equilibrium, draws=2**17, home="C0").moments, scenario="baseline")
    for name, terms in draws.items():
        found = pick(moments, moment=name).iloc[0]
        power = 2 if name.endswith("sd") else 1
        error = np.hypot(terms.std() / np.sqrt(len(terms)), power * found.std_error)
        assert abs(found.value**power - terms.mean()) < 4 * error


def test_firm_tables_hold_the_summed_firms_at_their_own_costs(equilibrium):
    run = fs.simulate(equilibrium, draws=4_096)
    firms = pick(run.firms(), scenario="baseline")
    market = firms.importer.cat.codes
    source = firms.exporter.cat.codes
    spent = firms.sales * (1 + equilibrium.baseline.tariffs[0, market, source])
    assert_allclose(spent, equilibrium.baseline.spending[0, market] * firms.price**-2.5, rtol=1e-7)
    summed = pick(run.reconciliation, scenario="baseline", quantity="spending").simulated
    assert_allclose((spent * firms.weight).groupby(market).sum(), summed, rtol=1e-10)
    sample = run.firm_sample(500, exporter="C1")
    assert sample.firm.nunique() == 500
    assert sample.markup.between(1, 1.4).all()


def test_a_run_gives_the_same_bits_on_threads_and_from_a_checkpoint(tmp_path, monkeypatch):
    def run(values, **options):
        eq = fs.solve(WORLD, fs.BEJK(sigma=3, distribution=fs.Sample(values)))
        return fs.simulate(eq, draws=2**14, home="C0", **options)

    def interrupt(self, sums):
        if self.done == 10:
            raise KeyboardInterrupt
        add(self, sums)

    values = np.random.default_rng(0).lognormal(0, 0.4, 50)
    whole = run(values, threads=1)
    add = fold.Fold.add
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(fold.Fold, "add", interrupt)
        patch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
        run(values, checkpoint=tmp_path / "state")
    with pytest.raises(fs.InputError, match="another config"):
        run(values[1:], checkpoint=tmp_path / "state")
    resumed = run(values, threads=2, checkpoint=tmp_path / "state")
    for table in ("reconciliation", "moments"):
        pd.testing.assert_frame_equal(
            getattr(resumed, table), getattr(whole, table), check_exact=True
        )


def test_a_target_standard_error_is_reached(equilibrium):
    cells = fs.simulate(equilibrium, std_error=2e-4).reconciliation
    assert pick(cells, quantity="trade_share").std_error.max() <= 2e-4


def test_price_gaps_refuse_a_distribution_by_name():
    with pytest.raises(fs.InputError, match="estimate_price_gaps takes no distribution"):
        fs.estimate_price_gaps(WORLD, distribution=fs.Lognormal())


def test_the_report_calls_export_markets_thin_only_if_all_are(equilibrium):
    moments = fs.simulate(equilibrium, draws=2**15, home="C0").moments
    moments["thin"] = moments.moment == "string"
    assert without_thin_markets(moments)[1] == ""
    world = one_sector([[1, 1e-9], [1e-9, 1]])
    moments = fs.simulate(fs.solve(world, LOGNORMAL), draws=2**15, home="c0").moments
    assert "any export market" in without_thin_markets(moments)[1]


def test_plain_draws_of_a_wide_lognormal_are_warned_of():
    eq = fs.solve(WORLD, replace(LOGNORMAL, distribution=fs.Lognormal(sd=1.2)))
    with pytest.warns(fs.FirmsimWarning, match="a few rare firms"):
        fs.simulate(eq, draws=1_000, sampling="plain")
