import numpy as np
import pandas as pd
import pytest
from support.random_worlds import linked, one_sector

import firmsim as fs
from firmsim.policy.search import Search

MELITZ = fs.Melitz(theta=6.2, sigma=5, entry="fixed")
LINK = {"exporter": "c1", "importer": "c0"}
TWINS = one_sector([[8, 2], [2, 8]])


@pytest.mark.parametrize(
    ("model", "shock", "elasticity"),
    [
        (MELITZ, fs.Iceberg(1, **LINK), 6.2),
        (MELITZ, fs.FixedCost(2, **LINK), 0.55),
        (MELITZ, fs.Tariff(value=0.3, **LINK), 6.2 + 0.55 + 1),
        (fs.Armington(sigma=5), fs.Tariff(value=0, **LINK), 5),
        (fs.Melitz(theta=4.06, sigma=5), fs.FixedCost(1, **LINK), 0.015),
    ],
)
def test_a_tiny_flow_needs_what_its_elasticity_says(model, shock, elasticity):
    world = one_sector([[8, 1e-9, 2], [1e-9, 8, 2], [2, 2, 8]])
    sized = fs.size_shock(world, model, shocks=shock, target=fs.Target(3.74, **LINK))
    cost = sized.shock.factor or 1 + sized.shock.value
    assert np.log(cost) == pytest.approx(-np.log(3.74) / elasticity, rel=1e-7)
    assert "+274%" in sized.summary()
    assert ("subsidy" in sized.summary()) == isinstance(shock, fs.Tariff)


def test_a_welfare_target_between_twins_has_a_closed_form():
    target = fs.Target(1.05, outcome="welfare", country="c0")
    sized = fs.size_shock(TWINS, fs.EK(theta=4), shocks=fs.Iceberg(2), target=target)
    assert sized.shock.factor == pytest.approx(((1.05**4 - 0.8) / 0.2) ** -0.25, rel=1e-7)


@pytest.mark.parametrize(
    "shock",
    [
        fs.Tariff(1.0),
        fs.Productivity(1, country="c0"),
        fs.Deficit(value=0, country="c0"),
        fs.Deficit(1, country="c0"),
    ],
    ids=repr,
)
def test_any_instrument_hits_the_target_on_top_of_other_shocks(shock):
    world, first, target = linked(1), fs.Iceberg(0.99), fs.Target(1.1, importer="c0")
    sized = fs.size_shock(world, MELITZ, shocks=[first, shock], target=target)
    flows = fs.solve(world, MELITZ, shocks=[first, sized.shock]).flows
    imports = flows.query("importer == 'c0' and exporter != 'c0'")
    assert imports.counterfactual.sum() / imports.baseline.sum() == pytest.approx(1.1, rel=1e-8)
    assert sized.flows.equals(flows)
    assert sized.sized_shock.reached.item() == pytest.approx(1.1, rel=1e-8)


def test_the_best_tariff_bounds_a_welfare_target():
    model = fs.Armington(sigma=4)

    def welfare(rate):
        return fs.solve(TWINS, model, shocks=fs.Tariff(value=rate, **LINK)).countries.welfare[0]

    def size(ratio):
        target = fs.Target(ratio, outcome="welfare", country="c0")
        return fs.size_shock(TWINS, model, shocks=fs.Tariff(value=0, **LINK), target=target)

    best = max(map(welfare, np.arange(0.3, 0.45, 0.01)))
    assert welfare(size(best - 1e-6).shock.value) == pytest.approx(best - 1e-6, rel=1e-8)
    with pytest.raises(fs.ConvergenceError, match=rf"nearest is \+{100 * (best - 1):.2f}"[:-1]):
        size(best + 1e-4)


def test_free_trade_may_not_be_enough():
    with pytest.raises(fs.ConvergenceError, match=r"Tariff\(factor=0.0\). That is free trade"):
        fs.size_shock(linked(1), MELITZ, shocks=fs.Tariff(0.5), target=fs.Target(30))


def test_a_search_steps_back_from_failures_and_does_not_take_a_jump_for_a_root():
    def until_one(x):
        if x > 1:
            raise fs.ConvergenceError("too far")
        return x - 0.9

    search = Search(until_one, -9, 9)
    search.run(0.0)
    assert search.failed
    assert search.best == pytest.approx(0.9)
    jump = Search(lambda x: x - 2 + 3 * (x > 1), -9, 9)
    jump.run(0.0)
    assert jump.bracket
    assert not jump.found


TABLE = pd.DataFrame({"exporter": ["c0"], "factor": [0.9]})


@pytest.mark.parametrize(
    ("shock", "make", "message"),
    [
        (fs.FixedCost(0.5), lambda: fs.Target(2), "does not move world trade"),
        (fs.Iceberg(file=TABLE), lambda: fs.Target(2), "is a table"),
        (fs.Iceberg(1), lambda: fs.Target(2, sector="s0", **LINK), "is zero"),
        (fs.Iceberg(1), lambda: fs.Target(2, importer="c9"), "Unknown importer"),
        (fs.Iceberg(1), lambda: fs.Target(2, outcome="welfare"), "one country's"),
        (fs.Iceberg(1), lambda: fs.Target(-1), "above 0"),
        (fs.Iceberg(1), lambda: 3.74, "such as Target"),
        (fs.Iceberg(1), lambda: None, "such as Target"),
    ],
)
def test_bad_input(shock, make, message):
    with pytest.raises(fs.InputError, match=message):
        fs.size_shock(linked(1), fs.Armington(sigma=4), shocks=shock, target=make())
