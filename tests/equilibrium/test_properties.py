"""What must hold on any data: seeded property tests."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.random_worlds import hard_case, linked, one_sector, sparse_balanced

import firmsim as fs
from firmsim.equilibrium.solver.equations import evaluate
from firmsim.equilibrium.solver.jacobian import Jacobian

MODELS = [
    fs.Armington(sigma=4),
    fs.BEJK(theta=4, sigma=3),
    fs.Krugman(sigma=6),
    fs.Melitz(theta=6, sigma=5),
    fs.Melitz(theta=6, sigma=5, entry="fixed", fixed_costs="destination"),
    fs.Melitz(theta=6, sigma=5, fixed_costs="value_added"),
]
SHOCKS = [fs.Iceberg(0.93), fs.Tariff(0.5, importer="c1"), fs.Productivity(1.02, country="c2")]
RATIOS = ["welfare", "real_wage", "wage", "price_index"]
each_case = pytest.mark.parametrize(("seed", "model"), list(enumerate(MODELS)))


def ratios(world, model):
    return fs.solve(world, model, shocks=SHOCKS).countries.set_index("country")[RATIOS]


@each_case
def test_no_shock_changes_nothing(seed, model):
    world = linked(seed)
    for shocks in ([], [fs.Iceberg(1)], [fs.Iceberg(2), fs.Iceberg(0.5)]):
        eq = fs.solve(world, model, shocks=shocks)
        assert eq.world is world
        assert_allclose(eq.countries[RATIOS], 1, rtol=1e-12)
        assert_allclose(eq.counterfactual.flows, world.flows, rtol=1e-12)
        assert_allclose(eq.welfare.log_change, 0, atol=1e-12)


@each_case
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_do_not_matter(seed, model, unit):
    world = linked(seed)
    rescaled = replace(world, flows=world.flows * unit)
    assert_allclose(ratios(rescaled, model), ratios(world, model), rtol=1e-10)


@each_case
def test_order_does_not_matter(seed, model):
    world, rng = linked(seed), np.random.default_rng(seed)
    c, s = rng.permutation(4), rng.permutation(3)
    shuffled = replace(
        world,
        countries=tuple(world.countries[i] for i in c),
        sectors=tuple(world.sectors[k] for k in s),
        flows=world.flows[np.ix_(s, c, c)],
        tariffs=world.tariffs[np.ix_(s, c, c)],
        inputs=world.inputs[np.ix_(c, s, s)],
    )
    assert_allclose(ratios(shuffled, model).sort_index(), ratios(world, model), rtol=1e-10)


@each_case
def test_splitting_a_sector_changes_nothing_and_aggregation_undoes_it(seed, model):
    world = linked(seed)
    s, part = [0, 0, 1, 2], np.array([0.3, 0.7, 1, 1])
    split = replace(
        world,
        sectors=("a", "b", "s1", "s2"),
        flows=world.flows[s] * part[:, None, None],
        tariffs=world.tariffs[s],
        inputs=world.inputs[:, s][:, :, s] * part[:, None],
    )
    assert_allclose(ratios(split, model), ratios(world, model), rtol=1e-9)
    merged = fs.aggregate(split, sectors={"s0": ["a", "b"]})
    assert_allclose(ratios(merged, model), ratios(world, model), rtol=1e-9)


@each_case
def test_a_solved_baseline_is_data_that_need_no_solving(seed, model):
    world = linked(seed)
    there = fs.solve(world, model, deficits="remove")
    back = fs.solve(there.world, model, shocks=SHOCKS)
    assert back.convergence.iterations[0] == 0
    direct = fs.solve(world, model, shocks=SHOCKS, deficits="remove")
    assert_allclose(back.counterfactual.flows, direct.counterfactual.flows, rtol=1e-9)


def home_share(flows):
    return flows[0].diagonal() / flows[0].sum(axis=1)


@pytest.mark.parametrize("model", MODELS[:4] + MODELS[5:])
@pytest.mark.parametrize("factor", [0.8, 1.5, 30])
def test_welfare_follows_from_home_shares(model, factor):
    world = sparse_balanced(np.random.default_rng(7), 9)
    eq = fs.solve(world, model, shocks=fs.Iceberg(factor))
    change = home_share(eq.counterfactual.flows) / home_share(world.flows)
    assert_allclose(eq.countries.welfare, change ** (-1 / model.trade_elasticity), rtol=1e-10)
    autarky = home_share(world.flows) ** (1 / model.trade_elasticity)
    assert_allclose(fs.gains_from_trade(world, model).gains, 1 - autarky, atol=1e-10)


def test_models_with_one_trade_elasticity_agree_unless_fixed_costs_are_paid_at_the_source():
    world = sparse_balanced(np.random.default_rng(8), 6)

    def welfare(model):
        return fs.solve(world, model, shocks=fs.Iceberg(0.8)).countries.welfare

    armington = welfare(fs.Armington(sigma=6))
    assert_allclose(welfare(fs.Krugman(sigma=6)), armington, rtol=1e-10)
    for entry in ("free", "fixed"):
        melitz = fs.Melitz(theta=5, sigma=3, entry=entry, fixed_costs="destination")
        assert_allclose(welfare(melitz), armington, rtol=1e-10)
    assert 1e-5 < np.abs(welfare(fs.Melitz(theta=5, sigma=3)) - armington).max() < 1e-2


@pytest.mark.filterwarnings("ignore:.*Rates are fractions")
def test_hard_worlds_converge_with_trade_in_balance():
    for seed in range(0, 500, 3):  # benchmarks/solver.py runs them all
        world, model, shock = hard_case(seed)
        flows = fs.solve(world, model, shocks=shock).counterfactual.flows[0]
        assert ((flows == 0) == (world.flows[0] == 0)).all()
        trade = flows * ~np.eye(len(flows), dtype=bool)
        assert_allclose(trade.sum(axis=0), trade.sum(axis=1), rtol=1e-9)


def test_blocs_that_do_not_trade_are_solved_apart():
    first, second = np.array([[5.0, 1], [2, 9]]), np.array([[3.0, 1], [1, 40]])
    flows = np.diag([0, 0, 0, 0, 7.0])
    flows[:2, :2], flows[2:4, 2:4] = first, second

    def changes(flows):
        return fs.solve(one_sector(flows), MODELS[3], shocks=fs.Iceberg(0.8)).countries[RATIOS]

    expected = np.vstack([changes(first), changes(second), np.ones(4)])
    assert_allclose(changes(flows), expected, rtol=1e-10)


def test_the_jacobian_is_the_derivative_and_its_blocks_are_its_diagonal():
    world = linked(0, sectors=6, factors=4)
    production = fs.Production(
        top={"s0": 0.4}, inputs=1.5, factors=0.7, nests=[(["f0", "f2"], 2)], specific=["f1"]
    )
    models = dict(zip(world.sectors, MODELS[::-1], strict=True))
    options = {"production": production, "demand": fs.StoneGeary(subsistence=0.3)}
    point = fs.solve(world, models, shocks=SHOCKS, **options)._point
    rng = np.random.default_rng(0)
    at = point.unknowns + rng.normal(0, 0.05, point.unknowns.shape)
    step, jacobian = rng.normal(0, 1e-6, at.shape), Jacobian(evaluate(point.problem, at))
    ahead, behind = (evaluate(point.problem, at + sign * step).residual for sign in (1, -1))
    dense = jacobian.dense()
    assert_allclose(dense @ step.ravel(), (ahead - behind).ravel() / 2, atol=1e-13)
    own = np.einsum("rnsn->nrs", dense.reshape(at.shape * 2))
    assert_allclose(jacobian.country_blocks(), own, atol=1e-12)
