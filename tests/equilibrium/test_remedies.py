"""Every remedy that a refusal offers is followed, from its words, and must work."""

from dataclasses import replace

import numpy as np
import pytest
from support.accounts import invented_table
from support.goods_sectors import NAFTA_MANUFACTURES
from support.linked_cases import check_result
from support.random_worlds import linked, one_sector
from support.remedies import following, refusal_of, remedies_in
from support.small_worlds import twins

import firmsim as fs
from firmsim.equilibrium.remedies import repairs, search
from firmsim.equilibrium.solve import solve_quietly

EK = fs.EK(theta=4)


def followed(error, reread=None, **case):
    """The refusal, and the arguments after each of its remedies, which have all been solved."""
    message = refusal_of(error, **case)
    changed = [following(remedy, reread, **case) for remedy in remedies_in(message)]
    assert changed, message
    for arguments in changed:
        fs.solve(**arguments)
    return message, changed


@pytest.mark.parametrize(
    ("entry", "error"), [("free", fs.ConvergenceError), ("fixed", fs.InputError)]
)
def test_the_advice_does_not_go_in_a_circle(entry, error):
    model = {"m": fs.Melitz(theta=2, sigma=2.2, entry=entry), "f": EK}
    message, changed = followed(error, world=twins(8, 2, 0.8), model=model, shocks=fs.Iceberg(0.9))
    assert "m in a, m in b" in message
    for arguments in changed:
        assert arguments["model"]["m"].entry == "fixed"
        assert arguments["model"]["f"] == EK
        check_result(arguments)
    # With θ = 5(σ−1)/3, profits are 0.6/σ of sales, and the loop through prices gains
    # (1 + 0.4/(σ−1)) × 0.8/(1 − 0.6/σ). That is 1 at σ = 5.
    assert 5 < max(arguments["model"]["m"].sigma for arguments in changed) <= 5 * 1.025
    assert "no smaller sigma" in message


@pytest.mark.parametrize("sigma", [1.5, 2.0])
def test_akguls_restriction_names_cells_and_each_sectors_smallest_sigma(sigma):
    world = linked(0, inputs=0.5)
    model = fs.Melitz(theta=2 * (sigma - 1), sigma=sigma, fixed_costs="value_added")
    message, changed = followed(fs.InputError, world=world, model=model)
    assert "exceed value added for s0 in c0" in message
    advised = max([each.sigma for each in arguments["model"].values()] for arguments in changed)
    assert advised == pytest.approx(1 / (1 - world.inputs.sum(axis=1).max(axis=0)), abs=0.011)


@pytest.mark.parametrize("merged", [False, True])
def test_min_value_added_is_checked_as_the_reader_would_apply_it(merged, monkeypatch):
    monkeypatch.setattr(repairs, "MOST_VALUE_ADDED", 0.9)  # this table has few inputs
    table = invented_table(tuple("ABCD"), tuple("xyz"), seed=1)

    def read(**options):
        world = fs.read_input_output(table, **options)
        groups = {"countries": {"AB": ["A", "B"]}, "sectors": {"xy": ["x", "y"]}}
        return fs.aggregate(world, **groups) if merged else world

    room = 1 - read().inputs.sum(axis=1).max()
    model = fs.Krugman(sigma=round(1 / (room + 0.03), 2), entry="fixed")
    message, _ = followed(fs.InputError, read, world=read(), model=model)
    assert "min_value_added" in message
    if merged:  # no option of the reader gives a World that was changed after the merger
        changed = replace(read(), inputs=1.01 * read().inputs)
        assert "min_value_added" not in refusal_of(fs.InputError, world=changed, model=model)


def test_a_sigma_that_the_data_set_is_to_be_changed_in_its_sector():
    world = replace(twins(8, 2, 0.7), parameters={"m": {"sigma": 3}, "f": {"sigma": 3}})
    model = fs.sector_models(world, kind="krugman", entry="fixed")
    message, _ = followed(fs.InputError, world=world, model=model)
    assert "The data give sigma, which overrides [model]" in message


def test_the_datas_parameters_are_to_be_dropped_only_if_the_models_do_without():
    world = replace(twins(8, 2), parameters={"m": {"sigma": 8}, "f": {"sigma": 9}})
    with pytest.raises(fs.InputError, match=r"data_parameters to false\. Refused too: f\."):
        fs.sector_models(world, kind="ek", theta=4)
    fs.sector_models(world, kind="ek", theta=4, data_parameters=False)
    with pytest.raises(fs.InputError, match="give the sector its own") as caught:
        fs.sector_models(world, kind="melitz", theta=4)
    assert "data_parameters" not in str(caught.value)


def test_deficits_that_cannot_be_financed():
    case = {"world": one_sector([[8, 3], [1, 8]]), "model": EK, "shocks": fs.Iceberg(100)}
    message, _ = followed(fs.ConvergenceError, **case)
    assert 'deficits = "remove"' in message
    assert "% of the shock" in message
    assert "unstable" not in message


def test_removing_deficits_is_not_offered_where_it_would_not_help():
    shock = fs.Deficit(value=30, country="c0")
    message = refusal_of(world=one_sector([[8, 3], [1, 8]]), model=EK, shocks=shock)
    assert "remove" not in message
    part = int(message.split("Take ")[1].split("%")[0]) / 100
    fs.solve(one_sector([[8, 3], [1, 8]]), EK, shocks=replace(shock, value=2 + 28 * part))


def test_subsistence_and_idle_factors():
    poorer = fs.Productivity(0.5, country="c1")
    demand = fs.StoneGeary(subsistence=0.9)
    message, _ = followed(
        fs.ConvergenceError, world=linked(0), model=EK, shocks=poorer, demand=demand
    )
    assert "For demand, set subsistence = " in message
    payments = np.tile([[1.1, 1, 1], [1, 1.1, 1]], (4, 1, 1))
    message, _ = followed(
        fs.ConvergenceError,
        world=replace(linked(0, factors=2), factor_payments=payments),
        model=EK,
        shocks=fs.Productivity(3, country="c1", sector="s0"),
        production=fs.Production(factors=0),
    )
    assert "factors = 1" in message


def test_constant_returns_are_the_last_resort(monkeypatch):
    monkeypatch.setattr(search, "PLANS", ())
    model = {"m": fs.Melitz(theta=2, sigma=2.2), "f": EK}
    _, changed = followed(fs.ConvergenceError, world=twins(8, 2, 0.8), model=model)
    assert changed[0]["model"] == {"m": fs.Armington(sigma=3), "f": EK}


def test_a_caller_that_tries_many_cases_pays_for_no_remedy(monkeypatch):
    monkeypatch.setattr(search._Search, "_solved", lambda self, case: 1 / 0)
    model = {"m": fs.Melitz(theta=2, sigma=2.2), "f": EK}
    with pytest.raises(fs.ConvergenceError) as caught:
        solve_quietly(twins(8, 2, 0.8), model, advise=False)
    assert not remedies_in(str(caught.value))


def test_lognormal_profits_above_value_added_on_nafta(real_data, monkeypatch):
    monkeypatch.setattr(search, "FURTHER_EFFORT", 0.0)

    def nafta(**options):
        return fs.load_dataset("nafta1993", **options)

    keys = {"kind": "melitz", "theta": 6.2, "sigma": 5, "entry": "fixed"}
    own = dict.fromkeys(NAFTA_MANUFACTURES, keys | {"distribution": "lognormal"})
    models = fs.sector_models(nafta(), kind="ek", sectors=own)
    message, _ = followed(fs.InputError, nafta, world=nafta(), model=models)
    assert "Plastic in India" in message
