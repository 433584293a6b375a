"""Dekle, Eaton and Kortum's second deficit. validation/alvarez_lucas.py has their own algorithm."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.commands import firmsim, write_config
from support.random_worlds import linked

import firmsim as fs

EK = fs.EK(theta=4)
SERVICES = np.array([0.5, -0.8, 0.2, 0.1])  # the last sector's


def world(**changes):
    net_imports = np.zeros((4, 3))
    net_imports[:, -1] = SERVICES
    return replace(linked(0), **{"net_imports": net_imports} | changes)


def deficit_in_flows(flows):
    return flows.sum(axis=(0, 2)) - flows.sum(axis=(0, 1))


def test_the_data_are_an_equilibrium_as_they_stand():
    equilibrium = fs.solve(world(), EK)
    assert equilibrium.convergence["iterations"].sum() == 0
    assert equilibrium.notes == fs.solve(linked(0), EK).notes


def test_each_shock_holds_what_it_does_not_name():
    before = deficit_in_flows(world().flows)
    table = pd.DataFrame({"country": ["c0", "c1"], "sector": "s2", "value": [0.1, -0.4]})
    for shocks, expected in [
        ([fs.Iceberg(0.8)], before),
        ([fs.Deficit(0)], -SERVICES),
        ([fs.NetImports(0)], before + SERVICES),
        ([fs.Deficit(0), fs.NetImports(0)], 0 * before),
        ([fs.NetImports(file=table)], before + np.array([0.4, -0.4, 0, 0])),
    ]:
        after = fs.solve(world(), EK, shocks=shocks).counterfactual.flows
        assert deficit_in_flows(after) == pytest.approx(expected, abs=1e-9)


def test_the_others_supply_one_countrys_new_imports():
    shock = fs.NetImports(value=0.3, country="c0", sector="s2")
    plain = linked(0)
    change = deficit_in_flows(fs.solve(plain, EK, shocks=shock).counterfactual.flows - plain.flows)
    assert change[0] == pytest.approx(-0.3)
    assert (change[1:] > 0).all()


def test_removing_deficits_removes_both_and_the_baseline_keeps_them_otherwise():
    removed = fs.solve(world(), EK, deficits="remove").world
    shocked = fs.solve(world(), EK, shocks=[fs.Deficit(0), fs.NetImports(0)])
    assert removed.flows == pytest.approx(shocked.counterfactual.flows)
    assert not removed.net_imports.any()
    solved = fs.solve(world(final_demand=np.full((4, 3), 1 / 3)), EK).world
    assert solved.net_imports == pytest.approx(world().net_imports)
    assert fs.solve(solved, EK).convergence["iterations"].sum() == 0


@pytest.mark.parametrize("model", [EK, fs.Melitz(theta=6, sigma=6, entry="fixed")], ids=repr)
def test_channels_sum_to_welfare_and_the_firms_clear_the_markets(model):
    shocks = [fs.Iceberg(0.9), fs.NetImports(0.5), fs.Productivity(1.2, sector="s2", country="c0")]
    equilibrium = fs.solve(world(), model, shocks=shocks)
    channels = equilibrium.welfare.groupby("country")["log_change"].sum().to_numpy()
    assert channels == pytest.approx(np.log(equilibrium.countries["welfare"]), abs=1e-7)
    assert fs.simulate(equilibrium, draws=20_000, threads=1).passed


def test_autarky_has_neither_deficit():
    removed = fs.solve(world(), EK, deficits="remove", autarky=True)
    real_wage = fs.solve(world(), EK, shocks=[fs.Deficit(0), fs.NetImports(0)]).countries
    in_two_steps = real_wage["real_wage"] * removed.gains["real_wage"]
    assert fs.gains_from_trade(world(), EK)["real_wage"].to_numpy() == pytest.approx(in_two_steps)


def test_merged_countries_add_up_and_a_shock_may_name_a_member():
    merged = fs.aggregate(world(), countries={"pair": ["c0", "c1"]})
    assert merged.net_imports[:, -1] == pytest.approx([-0.3, 0.2, 0.1])
    shocks = [fs.NetImports(0, country="c0"), fs.NetImports(value=0.7, country="c2", sector="s2")]
    shocks.append(fs.NetImports(1, country="c3"))
    after = fs.solve(merged, EK, shocks=shocks).counterfactual.flows
    assert deficit_in_flows(after - merged.flows) == pytest.approx([0.5, -0.5, 0], abs=1e-9)
    whole = fs.aggregate(world(), countries={"all": list(world().countries)})
    assert not whole.net_imports.any()


def test_net_imports_that_cannot_be_are_refused():
    net_imports = world().net_imports
    with pytest.raises(fs.InputError, match=r"net_imports of s2 sum to 1\.6"):
        world(net_imports=np.abs(net_imports))
    with pytest.raises(fs.InputError, match="net exports of s2 in c1 exceed"):
        fs.solve(world(net_imports=1000 * net_imports), EK)
    with pytest.raises(fs.InputError, match="no sector for it"):
        fs.solve(world(), EK, shocks=fs.NetImports(value=0.1, country="c0"))
    with pytest.raises(fs.InputError, match="no chain of flows"):
        fs.solve(world(flows=world().flows * np.eye(4)), EK)
    with pytest.warns(fs.FirmsimWarning, match="the data have no net_imports"):
        fs.solve(linked(0), EK, shocks=fs.NetImports(0))


def test_a_config_reads_them_in_the_unit_of_the_flows(tmp_path):
    plain = world(inputs=None)
    flows = plain.to_frame().rename(columns={"value": "value (million USD)"})
    flows.to_csv(tmp_path / "flows.csv", index=False)
    table = {"country": plain.countries, "sector": "s2", "value (1000 USD)": 1000 * SERVICES}
    pd.DataFrame(table).to_csv(tmp_path / "net.csv", index=False)
    text = """
        [data]
        flows = "flows.csv"
        net_imports = "net.csv"
        [model]
        kind = "ek"
        theta = 4
        [[shock]]
        instrument = "net_imports"
        factor = 0
    """
    done = firmsim("solve", write_config(tmp_path, text), "--out", tmp_path / "out", "--no-report")
    assert done.status == 0, done.err
    expected = fs.solve(plain, EK, shocks=fs.NetImports(0)).countries["welfare"].to_numpy()
    assert fs.load(tmp_path / "out").countries["welfare"].to_numpy() == pytest.approx(expected)
