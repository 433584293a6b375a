import numpy as np
import pandas as pd
import pytest
from support.populations import MODELS, pick, random_world

import firmsim as fs

COLUMNS = "scenario sector firm exporter importer weight productivity price markup sales".split()  # noqa: SIM905


def equilibrium(model):
    return fs.solve(random_world(4, tariff=0.2), model, shocks=[fs.Tariff(value=0.0)])


@pytest.mark.parametrize("kind", MODELS)
def test_weighted_firms_add_up_to_the_reconciled_shares(kind):
    model = MODELS[kind]
    eq = equilibrium(model)
    sim = fs.simulate(eq, draws=5_000)
    firms = sim.firms()
    assert list(firms) == COLUMNS
    assert np.isfinite(firms[COLUMNS[5:]]).all().all()
    assert not firms.duplicated(["scenario", "firm", "importer"]).any()
    assert (firms.groupby("firm")[["weight", "exporter"]].nunique() == 1).all().all()
    if model.free_entry:  # which firms exist is then drawn too, in the table alone
        return
    for scenario, state in (("baseline", eq.baseline), ("counterfactual", eq.counterfactual)):
        rows = pick(firms, scenario=scenario)
        flows = (rows["weight"] * rows["sales"]).groupby([rows["importer"], rows["exporter"]]).sum()
        spent = flows.to_numpy().reshape(4, 4) * (1 + state.tariffs[0])
        cells = pick(sim.reconciliation, scenario=scenario, quantity="trade_share")
        shares = spent / spent.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(shares.ravel(), cells["simulated"], rtol=1e-10)


@pytest.mark.parametrize("kind", ["ek", "bejk", "melitz"])
def test_sales_follow_from_prices_and_prices_from_productivity(kind):
    eq, sigma = equilibrium(MODELS[kind]), MODELS[kind].sigma
    firms, state = (
        pick(fs.simulate(eq, draws=2_000).firms(), scenario="counterfactual"),
        eq.counterfactual,
    )
    market = firms["importer"].cat.codes
    demand = state.spending[0, market] * (firms["price"] / state.price[0, market]) ** (1 - sigma)
    np.testing.assert_allclose(firms["sales"], demand, rtol=1e-9)
    input_price = np.log(firms["price"] / firms["markup"] * firms["productivity"])
    assert input_price.groupby([firms["exporter"], firms["importer"]]).std().max() < 1e-9


@pytest.mark.parametrize("kind", ["bejk", "melitz", "ekk"])
def test_a_sample_has_no_weights_and_gives_the_weighted_moments(kind):
    sim, size = fs.simulate(equilibrium(MODELS[kind]), draws=200_000, home="C2"), 20_000
    sample = sim.firm_sample(size)
    assert "weight" not in sample
    assert sample["firm"].nunique() == size
    baseline = pick(sample, scenario="baseline")
    exports = (baseline["importer"] != "C2").groupby(baseline["firm"]).any()
    truth = pick(sim.moments, scenario="baseline", moment="export_fraction").iloc[0]
    assert abs(exports.mean() - truth["value"]) < 4 * np.hypot(exports.sem(), truth["std_error"])


def test_saved_firms_are_the_firms_in_python(tmp_path):
    options = {"draws": 3_000, "home": "C1", "save_firms": "home", "sample_firms": 50}
    sim = fs.simulate(equilibrium(MODELS["bejk"]), **options)
    stored = fs.load(sim.save(tmp_path, report=False))
    loosely = {"check_dtype": False, "check_categorical": False, "check_exact": True}
    pd.testing.assert_frame_equal(stored.firms(), sim.firms(exporter="C1"), **loosely)
    pd.testing.assert_frame_equal(stored.firm_sample(), sim.firm_sample(50), **loosely)
    assert stored.firms().attrs["rows"].startswith("weighted")
    assert stored.firm_sample().attrs["rows"].startswith("equally weighted")
