"""Every result gives its tables in one way."""

import copy
import inspect

import pytest
from support.small_worlds import MELITZ, small_world

import firmsim as fs

CUT = fs.Iceberg(0.9)
RESULTS = {
    "equilibrium": lambda: fs.solve(small_world(), MELITZ, shocks=CUT),
    "simulation": lambda: fs.simulate(RESULTS["equilibrium"](), draws=5_000, home="A"),
    "finite": lambda: fs.simulate(RESULTS["equilibrium"](), population="finite", replications=3),
    "on firms": lambda: fs.solve_on_firms(small_world(), MELITZ, shocks=CUT, draws=20_000),
    "comparison": lambda: fs.compare_models(small_world(), MELITZ, shocks=CUT),
    "costs": lambda: fs.calibrate_costs(small_world(), MELITZ),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_each_table_is_an_attribute_that_dir_lists_before_and_after_saving(kind, tmp_path):
    made = RESULTS[kind]()
    loaded = fs.load(made.save(tmp_path, report=False))
    for result in (made, copy.copy(made), loaded):
        for name, table in result.tables().items():
            assert name in dir(result)
            assert getattr(result, name).equals(table)
            assert getattr(result, name) is not getattr(result, name)
        assert not hasattr(result, "no_such_table")
        assert dict(inspect.getmembers(result))["passed"] == made.passed
    assert set(made.notes) <= set(loaded.notes)


def test_a_table_that_was_not_made_is_absent_and_says_how_to_get_it():
    sim = fs.simulate(fs.solve(small_world(), MELITZ), draws=5_000)
    assert not hasattr(sim, "outcomes")
    with pytest.raises(fs.InputError, match="Simulate again with a home country and a shock"):
        _ = sim.outcomes
    with pytest.raises(AttributeError, match=r"Its tables are: .*reconciliation"):
        _ = sim.reconcilliation
