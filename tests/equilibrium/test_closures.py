"""Industries that close: in a counterfactual, and in a baseline that is far from the data."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.random_worlds import linked, symmetric
from support.small_worlds import twins

import firmsim as fs
from firmsim.equilibrium.solver.jacobian import Jacobian
from firmsim.equilibrium.solver.preconditioners import BySector

MIRRORED = twins(6, 4, final_demand=[[0.7, 0.3], [0.3, 0.7]])
KRUGMAN = fs.Krugman(sigma=5)


@pytest.mark.parametrize(
    ("size", "home", "factor"), [(25, 20, 0.6), (12, 3, 0.5), (6, 1, 0.7), (8, 5, 0.1)]
)
def test_closures_meet_complementarity_in_few_iterations(size, home, factor):
    world = symmetric(0, size, size, home)
    eq = fs.solve(world, fs.Krugman(sigma=6), shocks=fs.Iceberg(factor))
    new = eq.counterfactual
    # One firm's sales over its cost of entry, from the gravity equation.
    pull = (new.wage * new.iceberg / new.price[:, :, None]) ** -5
    profit = (world.shares * pull * new.spending[:, :, None]).sum(axis=1) / world.sales / new.wage
    closed = new.mass == 0
    assert closed.mean() > 0.2
    assert_allclose(profit[~closed], 1, rtol=1e-9)
    assert profit[closed].max() < 1 + 1e-9
    assert_allclose((world.shares * pull * new.mass[:, None]).sum(axis=2), 1, rtol=1e-9)
    assert eq.convergence.iterations.sum() < 40


def test_industries_that_are_perfect_rivals_still_solve():
    """With no trade costs, many patterns of entry give the same prices and welfare."""
    world = replace(symmetric(0, 12, 9), flows=np.ones((9, 12, 12)))
    eq = fs.solve(world, KRUGMAN, shocks=fs.Productivity(1.05, country="c0", sector="s0"))
    assert eq.convergence.entry.max() < 1e-9
    assert eq.counterfactual.mass[0, 0] == pytest.approx(9)


@pytest.mark.parametrize("distribution", [None, fs.Lognormal()])
def test_without_inputs_the_sector_preconditioner_leaves_two_steps(distribution):
    model = fs.Melitz(theta=6, sigma=5, distribution=distribution)
    models = {"s0": model, "s1": KRUGMAN, "s2": fs.EK(theta=4)}
    point = fs.solve(linked(0, factors=2, inputs=0), models, shocks=fs.Iceberg(0.9))._point
    jacobian = Jacobian(point)
    size = point.unknowns.size
    undone = BySector(jacobian)(np.eye(size).reshape(*point.unknowns.shape, size))
    left = jacobian.apply(undone).reshape(size, size) - np.eye(size)
    assert np.abs(left @ left).max() < 1e-6


def test_a_baseline_far_from_the_data_warns_and_its_offer_works():
    with pytest.warns(fs.FirmsimWarning, match="far from the data") as caught:
        eq = fs.solve(MIRRORED, KRUGMAN)
    for part in ("by 100%", "m in b, f in a", "final_demand = false", "final_demand=None"):
        assert part in str(caught[0].message)
    assert any("far from the data" in note for note in eq.notes)
    with warnings.catch_warnings(action="error"):
        exact = fs.solve(replace(MIRRORED, final_demand=None), KRUGMAN)
    assert (exact.baseline.flows == MIRRORED.flows).all()


def test_a_small_gap_or_the_removal_of_deficits_is_only_a_note():
    near = twins(6, 4, final_demand=[[0.501, 0.499], [0.499, 0.501]])
    indebted = replace(near, flows=near.flows * [[1, 2], [1, 1]], final_demand=None)
    with warnings.catch_warnings(action="error"):
        assert "not an equilibrium" in fs.solve(near, KRUGMAN).notes[0]
        removed = fs.solve(indebted, KRUGMAN, deficits="remove")
    assert np.abs(removed.baseline.flows - indebted.flows).sum() > 0.1 * indebted.flows.sum()


@pytest.mark.parametrize("subsistence", [0, 0.3])
def test_autarky_reopens_what_the_baseline_closed(subsistence):
    demand = fs.StoneGeary(subsistence=subsistence)
    with pytest.warns(fs.FirmsimWarning) as caught:
        table = fs.gains_from_trade(MIRRORED, KRUGMAN, demand=demand)
    assert not any("no home sales" in str(warning.message) for warning in caught)
    # In the baseline each country has twice its firms in one good. In autarky firms are in
    # proportion to spending, of which the data's own industries had half each.
    shares = np.array([0.7, 0.3])
    spent = shares
    for _ in range(100):
        prices = (0.6 * 2 * spent / (2 * np.array([0.6, 0.4]))) ** -0.25
        left = 1 - subsistence * shares @ prices
        spent = shares * (subsistence * prices + left)
    welfare = subsistence + left / np.prod(prices**shares)
    if subsistence:  # it moves the baseline's spending a little from the data's shares
        assert_allclose(table.welfare, welfare, rtol=0.002)
    else:
        assert_allclose(table.welfare, welfare, rtol=1e-9)
    assert_allclose(table.real_wage, table.welfare, rtol=1e-9)


def test_drawn_firms_have_no_autarky_after_a_closure():
    models = {"m": fs.Melitz(theta=4, sigma=4), "f": KRUGMAN}
    with pytest.raises(fs.InputError, match="closed as the baseline was solved"):
        fs.solve_on_firms(MIRRORED, models, autarky=True, draws=20_000)
