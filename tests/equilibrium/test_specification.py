"""Models by sector, aggregation, and the config tables."""

import pickle
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.random_worlds import linked

import firmsim as fs
from firmsim.config.equilibrium import AggregateSection, EquilibriumSection, ShockSection
from firmsim.config.model import ModelSection

WORLD = replace(linked(0, factors=3), parameters={"s0": {"theta": 8.0}, "s1": {"theta": 5.0}})


def test_keys_then_the_data_then_overrides():
    own = {"s1": {"kind": "armington"}}
    models = fs.sector_models(WORLD, kind="melitz", theta=6, sigma=4, entry="fixed", sectors=own)
    assert list(models.values()) == [
        fs.Melitz(theta=8, sigma=4, entry="fixed"),
        fs.Armington(sigma=4),
        fs.Melitz(theta=6, sigma=4, entry="fixed"),
    ]
    assert fs.sector_models(WORLD, kind="ek", theta=3, data_parameters=False)["s0"].theta == 3
    ekk = {"lambda_": 0.9, "sigma_alpha": 1, "sigma_eta": 0.3, "rho": 0, "sigma": 3}
    models = fs.sector_models(WORLD, kind="ekk", theta_tilde=2, **ekk)
    assert [model.theta for model in models.values()] == [8, 5, 4]


def test_keys_that_would_be_ignored_are_not():
    with pytest.raises(fs.InputError, match="Did you mean 'sigma'"):
        fs.sector_models(WORLD, kind="ek", theta=4, sigm=3)
    with pytest.raises(fs.InputError, match="Did you mean 'theta'"):
        fs.sector_models(WORLD, kind="ek", thetta=4)
    with pytest.raises(fs.InputError, match=r"Sector 's1'.*'entry'"):
        fs.sector_models(WORLD, kind="ek", theta=4, sectors={"s1": {"entry": "free"}})
    full = replace(WORLD, parameters={name: {"theta": 5} for name in WORLD.sectors})
    with pytest.warns(fs.FirmsimWarning, match="theta = 4 is not used"):
        fs.sector_models(full, kind="ek", theta=4)


def test_aggregation_keeps_totals_and_stays_an_equilibrium():
    model = fs.EK(theta=4)
    full = fs.solve(WORLD, model, deficits="remove")
    table = pd.DataFrame({"sector": ["s0", "s1"], "group": "goods"})
    small = fs.aggregate(full.world, countries={"c1": "c1"}, other_countries="rest", sectors=table)
    assert (small.countries, small.sectors) == (("rest", "c1"), ("goods", "s2"))
    assert small.flows[0, 1, 0] == pytest.approx(full.world.flows[:2, 1, [0, 2, 3]].sum())
    assert small.spending.sum() == pytest.approx(full.world.spending.sum())
    eq = fs.solve(small, model)
    assert eq.convergence.iterations[0] == 0
    incomes = [e.factors.groupby("factor").baseline_income.sum() for e in (eq, full)]
    assert_allclose(*incomes)
    trade = (full.world.flows * (1 - np.eye(4))).sum(axis=(1, 2))[:2]
    assert small.parameters["goods"]["theta"] == pytest.approx(trade @ [8, 5] / trade.sum())


def test_sellers_add_over_sources_but_not_over_markets():
    small = fs.aggregate(
        replace(WORLD, sellers=1.0 * (WORLD.flows > 0)), countries={"x": ["c0", "c1"]}
    )
    assert small.sellers[1, 1].tolist() == [2, 1, 1]
    assert np.isnan(small.sellers[:, 0]).all()


@pytest.mark.parametrize(
    ("countries", "message"),
    [({"x": ["c0", "zz"]}, "'zz'"), ({"x": ["c0"], "y": ["c0"]}, "in both")],
)
def test_bad_mappings(countries, message):
    with pytest.raises(fs.InputError, match=message):
        fs.aggregate(WORLD, countries=countries)


def test_a_config_is_the_same_as_the_python(tmp_path):
    (tmp_path / "regions.csv").write_text("country,group\nc0,x\nc1,x\n")
    config = tomllib.loads("""
        aggregate = { countries = "regions.csv" }
        model = { kind = "ek", theta = 4, sectors = { s1 = { kind = "krugman", sigma = 6 } } }
        shock = { instrument = "tariff", value = 0, importer = ["x"] }
        [equilibrium]
        autarky = true
        demand = { subsistence = { s0 = 0.4 }, saving = 0.2 }
        [equilibrium.production]
        top = 0.5
        specific = ["f2"]
        nests = [{ factors = ["f0", "f1"], elasticity = 2 }]
    """)
    section = AggregateSection.model_validate(config["aggregate"], context={"folder": tmp_path})
    world = section.apply(WORLD)
    ours = fs.solve(
        world,
        ModelSection(**config["model"]).build(world, {}),
        shocks=ShockSection(**config["shock"]).build(),
        **EquilibriumSection(**config["equilibrium"]).options(),
    )
    theirs = fs.solve(
        fs.aggregate(WORLD, countries={"c0": "x", "c1": "x"}),
        {"s0": fs.EK(theta=8), "s1": fs.Krugman(sigma=6), "s2": fs.EK(theta=4)},
        shocks=fs.Tariff(value=0, importer="x"),
        production=fs.Production(top=0.5, specific="f2", nests=[(["f0", "f1"], 2)]),
        demand=fs.StoneGeary(subsistence={"s0": 0.4}, saving=0.2),
    )
    theirs = pickle.loads(pickle.dumps(theirs))  # results travel to and from cluster workers
    saved = fs.load(ours.save(tmp_path / "out", report=False))
    assert {"gains", "factors", "welfare"} <= ours.tables().keys()
    for name in ours.tables():
        pd.testing.assert_frame_equal(
            getattr(saved, name), getattr(theirs, name), check_dtype=False
        )


def test_eks_default_sigma_follows_a_small_theta():
    world = fs.load_dataset("synthetic")
    eq = fs.solve(world, fs.EK(theta=0.37), shocks=fs.Iceberg(0.9))
    same = fs.solve(world, fs.Armington(sigma=1.37), shocks=fs.Iceberg(0.9))
    np.testing.assert_allclose(eq.countries.welfare, same.countries.welfare, rtol=1e-10)
    assert fs.simulate(eq, draws=50_000, threads=1).passed
    assert fs.EK(theta=1.01).sigma == 2
    assert replace(fs.EK(theta=4), theta=0.5) == fs.EK(theta=0.5, sigma=1.25)
    assert replace(fs.EK(theta=0.5), theta=4) == fs.EK(theta=4, sigma=2)
    varied = fs.sensitivity(
        world, fs.EK(theta=4), shocks=fs.Iceberg(0.9), grid={"theta": [0.37, 4]}, level=1
    )
    assert not any("invalid" in note for note in varied.notes)
    with pytest.raises(fs.InputError, match="must exceed sigma"):
        fs.EK(theta=0.37, sigma=2)
