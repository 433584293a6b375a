"""Firms drawn at an equilibrium with several factors, CES nests and Stone-Geary demand."""

from dataclasses import replace

import pytest
from support.random_worlds import linked

import firmsim as fs

OPTIONS = {
    "production": fs.Production(
        top=0.6, inputs=0, factors=1.4, nests=[(["f0", "f1"], 0.5)], specific=["f3"]
    ),
    "demand": fs.StoneGeary(subsistence={"s0": 0.5, "s1": 0.1}, saving=0.2),
    "shocks": [
        fs.Tariff(0.3),
        fs.Iceberg(0.9, importer="c1"),
        fs.FixedCost(0.6),
        fs.Productivity(1.1, country="c2", sector="s0"),
    ],
}


def solved(paid):
    models = {
        "s0": fs.Melitz(theta=6.2, sigma=5, fixed_costs=paid),
        "s1": fs.BEJK(theta=3.6, sigma=3.79),
        "s2": fs.Melitz(theta=5.17, sigma=4.3, entry="fixed", fixed_costs=paid),
    }
    return fs.solve(linked(1, factors=4), models, **OPTIONS)


@pytest.mark.parametrize("paid", ["source", "destination", "value_added"])
def test_firms_reconcile(paid):
    simulation = fs.simulate(solved(paid), draws=200_000, seed=1)
    assert simulation.passed, simulation.summary()
    tested = simulation.reconciliation.query("test == 'tested' and scenario == 'counterfactual'")
    assert set(tested.sector) == {"s0", "s1", "s2", ""}  # sums over sectors have no label
    assert {"trade_share", "spending", "sellers", "price_index"} <= set(tested.quantity)


def test_they_would_not_if_one_unit_cost_were_wrong_by_a_percent():
    equilibrium = solved("source")
    costs = equilibrium.counterfactual.input_cost.copy()
    costs[0, 1] *= 1.01
    wrong = replace(
        equilibrium, counterfactual=replace(equilibrium.counterfactual, input_cost=costs)
    )
    assert not fs.simulate(wrong, draws=200_000, seed=1).passed
