"""Data and shocks with no equilibrium say so."""

from dataclasses import replace

import numpy as np
import pytest
from support.random_worlds import linked, one_sector

import firmsim as fs
from firmsim.equilibrium.solver import newton

EK = fs.EK(theta=4)
UNBALANCED = one_sector([[8, 3], [1, 8]])


@pytest.mark.parametrize("shock", [fs.Iceberg(100), fs.Deficit(value=30, country="c0")], ids=repr)
def test_a_deficit_that_nothing_can_finance(shock):
    with pytest.raises(fs.ConvergenceError) as caught:
        fs.solve(UNBALANCED, EK, shocks=shock)
    for part in ("% of the way along the shock", "worst market", "can finance", "surplus of c1"):
        assert part in str(caught.value)
    assert caught.value.exit_status == 3


def test_a_country_with_no_exports_needs_its_deficit():
    world = one_sector([[8, 3], [0, 8]])
    assert fs.solve(world, EK, shocks=fs.Iceberg(0.9)).counterfactual.flows[
        0, 0, 1
    ] == pytest.approx(3)
    with pytest.raises(fs.ConvergenceError, match="c0 exports nothing"):
        fs.solve(world, EK, deficits="remove")


def test_subsistence_out_of_reach():
    demand = fs.StoneGeary(subsistence=0.9)
    with pytest.raises(fs.ConvergenceError, match="c1 can no longer afford its subsistence"):
        fs.solve(linked(0), EK, shocks=fs.Productivity(0.5, country="c1"), demand=demand)


def test_a_factor_that_cannot_stay_employed():
    world = linked(0, factors=2)
    payments = np.tile([[1.1, 1, 1], [1, 1.1, 1]], (4, 1, 1))
    world = replace(world, factor_payments=payments)
    shock = fs.Productivity(3, country="c1", sector="s0")
    with pytest.raises(fs.ConvergenceError, match=r"price of f. in c. is falling to zero"):
        fs.solve(world, EK, shocks=shock, production=fs.Production(factors=0))
    with pytest.raises(fs.InputError, match="prices in c0 are not determined"):
        fs.solve(world, EK, production=fs.Production(factors=0, specific=["f1"]))


def test_running_out_of_work_is_an_error_and_not_an_answer(monkeypatch):
    monkeypatch.setattr(newton.Effort, "exhausted", property(lambda self: self.iterations > 0))
    with pytest.raises(fs.ConvergenceError, match=r"0% of the way .* limit of work"):
        fs.solve(linked(0), EK, shocks=fs.Iceberg(0.5))


def test_failure_at_the_edge_of_the_price_loop_names_it():
    model = fs.Melitz(theta=9, sigma=2, entry="fixed")
    with pytest.raises(fs.ConvergenceError, match="Prices are unstable"):
        fs.solve(linked(1, inputs=0.5), model, shocks=fs.Tariff(0.5), unstable="allow")


def test_demand_for_what_nobody_sells_is_refused_and_unwanted_sales_are_noted():
    world = linked(0, inputs=0)
    flows = np.array(world.flows)
    flows[2, 1] = 0
    shares = np.full((4, 3), 1 / 3)
    with pytest.raises(fs.InputError, match="final_demand table buys s2 in c1"):
        fs.solve(replace(world, flows=flows, final_demand=shares), EK)
    shares[1] = 0.5, 0.5, 0
    with pytest.warns(fs.FirmsimWarning, match="far from the data"):
        eq = fs.solve(replace(world, final_demand=shares), EK, shocks=fs.Iceberg(0.9))
    assert "no household buys s2 in c1" in eq.summary()
    assert not eq.counterfactual.flows[2, 1].any()


def test_autarky_without_a_home_supplier():
    world = linked(0)
    flows = np.array(world.flows)
    flows[1, 2, 2] = 0
    with pytest.warns(fs.FirmsimWarning, match="100% for c2"):
        gains = fs.gains_from_trade(replace(world, flows=flows), EK).gains
    assert gains[2] == 1
    assert gains.drop(2).between(0.01, 0.5).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"model": fs.EK}, "with its parameters"),
        (lambda: {"model": {"s0": EK}}, "no model for s1, s2"),
        (lambda: {"deficits": "removed"}, "Did you mean 'remove'"),
        (lambda: {"production": {"top": 1}}, "Give a Production"),
        (lambda: {"production": fs.Production(top=-1)}, "at least 0"),
        (lambda: {"production": fs.Production(top={"x": 1})}, "Unknown sector"),
        (lambda: {"production": fs.Production(specific="land")}, "data have no factors"),
        (lambda: {"production": fs.Production(nests=["labour"])}, "as pairs"),
        (lambda: {"demand": fs.StoneGeary(saving=1)}, "less than 1"),
        (lambda: {"world": "flows.csv"}, "read_world"),
    ],
)
def test_bad_options(make, message):
    with pytest.raises(fs.InputError, match=message):
        fs.solve(**{"world": linked(0), "model": EK} | make())
