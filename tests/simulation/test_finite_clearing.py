"""Finite worlds as equilibria: against solutions in levels, and against their own firm tables."""

from dataclasses import replace

import numpy as np
import pytest
from support.finite_levels import MelitzLevels, ricardian_levels
from support.random_worlds import linked
from support.reference_firms import ricardian_uniforms
from support.small_worlds import BEJK, EK, MELITZ, matrix, small_world
from support.wrong_states import times, with_state

import firmsim as fs
from firmsim.firms.whole import melitz
from firmsim.kernels.philox import make_key
from firmsim.simulation.finite import clearing

SHOCKS = [fs.Iceberg(0.8), fs.Tariff(0.5)]
SCENARIOS = ("baseline", "counterfactual")
CUT = np.where(np.eye(4), 1, 0.8)


def one_world(equilibrium, draws, **options):
    return fs.simulate(equilibrium, population="finite", draws=draws, replications=1, **options)


def by_country(simulation, column):
    """[scenario, country]."""
    return simulation.clearing[column].to_numpy().reshape(2, -1)


@pytest.mark.parametrize("entry", ["free", "fixed"])
@pytest.mark.parametrize("seed", range(3))
def test_whole_melitz_firms_agree_with_a_solution_in_levels(entry, seed):
    counts = np.array([[90, 20, 9, 2], [25, 60, 8, 4], [8, 9, 40, 3], [3, 4, 5, 25.0]])
    world = small_world(sellers=counts)
    model = replace(MELITZ, entry=entry)
    equilibrium = fs.solve(world, model, shocks=SHOCKS)
    one = one_world(equilibrium, None, seed=seed)
    levels = MelitzLevels(model, world.flows[0], world.tariffs[0], counts)

    # The same firms, those that never sell too.
    arrivals = [one._listings[0].firms._arrivals(0, source, 1000) for source in range(4)]
    states = (equilibrium.baseline, equilibrium.counterfactual)
    real_spending = []
    for s, (state, iceberg) in enumerate(zip(states, (1, CUT), strict=True)):
        ranks = [own.rank[own.sizes[s] > 0] for own in arrivals]
        name = SCENARIOS[s]
        sellers = one.distribution.query(f"quantity == 'sellers' and scenario == '{name}'")
        given = (ranks, matrix(sellers, "mean").astype(int), iceberg, state.tariffs[0])
        wage, spending, price = solution = levels.solve(*given, mass=state.mass[0])
        assert by_country(one, "wage")[s] == pytest.approx(wage, rel=1e-6)
        regrets = levels.regrets(*given, solution)
        assert by_country(one, "entry_gap")[s] == pytest.approx(regrets, abs=1e-5)
        # One firm at the margin moves a wage by its sales over exports, and others' profits too.
        largest = model.sigma * (levels.fixed / (state.flows[0] * (CUT < 1)).sum(axis=0)).max()
        assert regrets.max() < largest
        real_spending.append(spending / price)
        covered = one.distribution.query(f"quantity == 'entry_profit' and scenario == '{name}'")
        if entry == "free":
            profits = levels.profits(*given, solution)
            entry_costs = state.mass[0] * wage * levels.entry_cost
            assert covered["mean"].to_numpy() == pytest.approx(profits / entry_costs, rel=1e-5)
        else:
            assert covered.empty
    assert one.worlds["welfare"].to_numpy() == pytest.approx(
        real_spending[1] / real_spending[0], rel=1e-6
    )


@pytest.mark.parametrize("model", [EK, BEJK])
def test_whole_goods_agree_with_a_solution_in_levels(model, monkeypatch):
    monkeypatch.setattr(clearing, "TOLERANCE", 1e-5)
    monkeypatch.setattr(clearing, "TARGET_WITH_TIES", 1e-5)
    world, goods = small_world(), 60
    equilibrium = fs.solve(world, model, shocks=SHOCKS)
    one = one_world(equilibrium, goods)
    _, _, first, gap = ricardian_uniforms(make_key(1, "all"), np.arange(goods), 4)
    ranks = -np.log([first, first * gap])
    before, after = (
        ricardian_levels(model, world.flows[0], world.tariffs[0], ranks, iceberg, state.tariffs[0])
        for iceberg, state in ((1, equilibrium.baseline), (CUT, equilibrium.counterfactual))
    )
    # Both leave tied costs some 1e-5 apart.
    assert by_country(one, "wage") == pytest.approx(np.array([before[0], after[0]]), rel=1e-4)
    welfare = after[1] / after[2] / (before[1] / before[2])
    assert one.worlds["welfare"].to_numpy() == pytest.approx(welfare, rel=1e-4)
    assert abs(before[0] - 1).max() > 0.01

    firms = one.firms().assign(good=lambda table: table["firm"] // 4)
    prices = firms.groupby(["scenario", "importer", "good"], observed=True)["price"]
    assert len(prices) == 2 * 4 * goods
    assert prices.size().max() == 2  # so few goods cannot clear without a tie
    assert (prices.max() / prices.min()).max() < 1 + 2e-5


@pytest.mark.parametrize("model", [MELITZ, EK, BEJK])
def test_the_listed_firms_exports_and_imports_agree(model):
    equilibrium = fs.solve(small_world(), model, shocks=SHOCKS, deficits="remove")

    def gaps(wages):
        one = one_world(equilibrium, 300, wages=wages)
        abroad = one.firms().query("exporter != importer")
        exports, imports = (
            abroad.groupby(["scenario", side], observed=True)["sales"].sum().to_numpy()
            for side in ("exporter", "importer")
        )
        gaps = 2 * (exports - imports) / (exports + imports)
        assert one.clearing["exports"].to_numpy() == pytest.approx(exports)
        assert one.clearing["trade_gap"].to_numpy() == pytest.approx(gaps, abs=1e-8)
        return abs(gaps).max(), abs(one.clearing["factor_gap"]).max()

    assert max(gaps("clear")) < 2e-3
    assert min(gaps("continuum")) > 0.02


def test_fixed_costs_paid_in_the_market_are_part_of_what_balances():
    model = replace(MELITZ, fixed_costs="destination")
    table = one_world(fs.solve(small_world(), model, shocks=SHOCKS), 300).clearing
    receipts = table["exports"] + table["net_fees"] + table["deficit"]
    assert receipts.to_numpy() == pytest.approx(table["imports"], rel=1e-6)
    assert (table["net_fees"].abs() / table["imports"]).max() > 0.01


def test_net_imports_are_no_part_of_the_deficit_that_the_flows_carry():
    world = small_world()
    net_imports = 0.02 * world.sales.min() * np.array([[1], [-1], [2], [-2]])
    equilibrium = fs.solve(replace(world, net_imports=net_imports), MELITZ, shocks=SHOCKS)
    table = one_world(equilibrium, 300).clearing
    receipts = table["exports"] + table["net_fees"] + table["deficit"]
    assert receipts.to_numpy() == pytest.approx(table["imports"], rel=1e-6)


@pytest.mark.parametrize("sector", [None, "s1"])
def test_sectors_with_inputs_and_subsistence_clear_together(sector):
    world = linked(1)
    kinds = [BEJK, replace(MELITZ, entry="fixed"), fs.Armington(sigma=4)]
    models = dict(zip(world.sectors, kinds, strict=True))
    demand = fs.StoneGeary(subsistence=0.3)
    equilibrium = fs.solve(world, models, shocks=fs.Iceberg(0.9), demand=demand)

    def distance(draws):
        worlds = fs.simulate(
            equilibrium, population="finite", draws=draws, replications=2, sector=sector, threads=1
        )
        assert worlds.passed
        assert worlds.clearing[["trade_gap", "factor_gap"]].abs().max(axis=None) < 2e-3
        welfare = worlds.worlds["welfare"].to_numpy().reshape(2, -1)
        return abs(welfare - equilibrium.countries["welfare"].to_numpy()).mean()

    # As draws^−(1−q) at least, which is 3 times over this range.
    assert distance(30_000) < distance(200) / 2
    with pytest.raises(fs.InputError, match='wages = "clear"'):
        one_world(equilibrium, 200, wages="continuum")


@pytest.mark.parametrize("model", [MELITZ, BEJK])
def test_without_trade_there_is_welfare_and_no_wage(model):
    shut = fs.solve(small_world(tariffs=False), model, shocks=fs.Iceberg(1000), deficits="remove")
    one = one_world(shut, 500)
    assert one.passed
    assert (by_country(one, "exports")[1] == 0).all()
    assert one.worlds["welfare"].between(0.7, 1).all()
    assert one.worlds[["wage", "price_index"]].isna().all(axis=None)


def test_the_verdict_fails_if_the_listed_firms_are_not_those_that_cleared(monkeypatch):
    list_sales = melitz.list_sales

    def inflated(rows, sizes, smallest, unit_sales):
        list_sales(rows, sizes, smallest, unit_sales * [1.01, 1, 1, 1])

    monkeypatch.setattr(melitz, "list_sales", inflated)
    cells = one_world(fs.solve(small_world(), MELITZ), 500).reconciliation
    failed = set(cells.query("test == 'failed'")["quantity"])
    assert {"trade_balance_misses", "factor_demand_misses", "spending_misses"} <= failed


def test_the_verdict_fails_if_the_continuum_is_no_equilibrium():
    equilibrium = fs.solve(small_world(), MELITZ, shocks=SHOCKS)
    crowded = with_state(equilibrium, mass=times(equilibrium.counterfactual.mass, 1, 3))
    assert "FAILED. This is not an equilibrium" in one_world(crowded, 500).summary()


def test_a_world_that_does_not_clear_is_refused(monkeypatch):
    monkeypatch.setattr(clearing, "MOST_PASSES", 2)
    with pytest.raises(fs.ConvergenceError, match="baseline of finite world 1 could not be"):
        one_world(fs.solve(small_world(), EK), 100)


def test_other_sellers_are_tried_where_a_country_has_very_few(monkeypatch):
    equilibrium = fs.solve(small_world(tariffs=False), MELITZ, deficits="remove")

    def tiny_worlds():
        return fs.simulate(equilibrium, population="finite", draws=30, replications=3, threads=1)

    worlds = tiny_worlds()
    assert worlds.passed
    assert worlds.clearing["trade_gap"].abs().max() < 1e-6
    regret = worlds.clearing["entry_gap"].max()
    assert regret > clearing.SMALL_REGRET
    assert "So wages are rough in" in worlds.summary()
    with monkeypatch.context() as patch, pytest.raises(fs.ConvergenceError, match="Raise draws"):
        patch.setattr(clearing, "SHORT_STEPS", 0)
        tiny_worlds()
    with monkeypatch.context() as patch, pytest.raises(fs.ConvergenceError, match="Raise draws"):
        patch.setattr(clearing, "LARGEST_REGRET", 0.9 * regret)
        tiny_worlds()


def test_wages_need_a_finite_population():
    with pytest.raises(fs.InputError, match='population = "finite"'):
        fs.simulate(fs.solve(small_world(), EK), wages="continuum")
