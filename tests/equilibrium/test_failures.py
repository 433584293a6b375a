"""Data and shocks with no equilibrium, or with a doubtful one, say so."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.random_worlds import linked, one_sector

import firmsim as fs
from firmsim.equilibrium.solve import solve_quietly
from firmsim.equilibrium.solver import newton
from firmsim.equilibrium.solver.equations import Entry
from firmsim.equilibrium.solver.stability import profit_response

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


@pytest.mark.parametrize("sigma", [1.5, 2.0])
def test_akguls_restriction_names_cells_and_parameters_that_do(sigma):
    world = linked(0, inputs=0.5)
    with pytest.raises(fs.InputError, match=r"exceed value added for s0 in c0") as caught:
        fs.solve(world, fs.Melitz(theta=2 * (sigma - 1), sigma=sigma, fixed_costs="value_added"))
    advised = float(str(caught.value).split("sigma of at least ")[1].split()[0])
    assert advised == pytest.approx(1 / (1 - world.inputs.sum(axis=1).max()), abs=0.011)
    fs.solve(world, fs.Melitz(theta=2 * (advised - 1), sigma=advised, fixed_costs="value_added"))


def test_an_unstable_equilibrium_warns():
    # Krugman and Venables: strong own-input links and low trade costs break the symmetry.
    flows = np.array([[[3.0, 2], [2, 3]], [[10, 6], [6, 10]]])
    inputs = np.zeros((2, 2, 2))
    inputs[:, 0, 0] = 0.6
    world = fs.World(
        countries=("a", "b"), sectors=("m", "f"), flows=flows, tariffs=0 * flows, inputs=inputs
    )
    models = {"m": fs.Krugman(sigma=4), "f": fs.EK(theta=20)}
    with pytest.warns(fs.FirmsimWarning, match="baseline is unstable: entry into m"):
        eq = fs.solve(world, models, shocks=fs.Iceberg(0.99))
    point, anchor = eq._path.origin, np.array([[1e-5, 0], [0, 0]])
    nudged = replace(point.problem, entry=Entry(0 * anchor, anchor, anchor > 1))
    gap = newton.newton(nudged, point.unknowns, newton.Effort()).profit_gap[0]
    assert_allclose(profit_response(point)[:, 0], gap / 1e-5, atol=1e-5)
    assert gap[0] > gap[1]
    # With so low a σ, even a lone country's entry is explosive.
    with pytest.warns(fs.FirmsimWarning, match="no stable equilibrium"):
        assert fs.gains_from_trade(world, models | {"m": fs.Krugman(sigma=1.5)}).gains.isna().all()


@pytest.mark.parametrize("top", [1, 3])
@pytest.mark.parametrize("entry", ["free", "fixed"])
@pytest.mark.parametrize("paid", ["source", "destination"])
def test_there_is_a_warning_just_when_productivity_lowers_welfare(paid, entry, top):
    world = one_sector([[1000, 1], [1, 1000]])
    model, perverse = fs.Melitz(theta=8, sigma=3, entry=entry, fixed_costs=paid), []
    for share in np.arange(0.22, 0.9 if paid == "source" else 0.65, 0.05):
        linked_world = replace(world, inputs=np.full((2, 1, 1), share))
        options = {"shocks": fs.Productivity(1.00001), "production": fs.Production(top=top)}
        eq, caveats = solve_quietly(linked_world, model, **options)
        perverse.append(eq.countries.welfare[0] < 1)
        assert any("unstable" in caveat for caveat in caveats) == perverse[-1], share
    assert not perverse[0]
    assert perverse[-1] or (paid, top) == ("destination", 1)


def test_failure_at_the_edge_of_the_price_loop_names_it():
    model = fs.Melitz(theta=9, sigma=2, entry="fixed")
    with pytest.raises(fs.ConvergenceError, match="Prices are unstable"):
        fs.solve(linked(1, inputs=0.5), model, shocks=fs.Tariff(0.5))


def test_demand_for_what_nobody_sells_is_refused_and_unwanted_sales_are_noted():
    world = linked(0, inputs=0)
    flows = np.array(world.flows)
    flows[2, 1] = 0
    shares = np.full((4, 3), 1 / 3)
    with pytest.raises(fs.InputError, match="final_demand table buys s2 in c1"):
        fs.solve(replace(world, flows=flows, final_demand=shares), EK)
    shares[1] = 0.5, 0.5, 0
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
