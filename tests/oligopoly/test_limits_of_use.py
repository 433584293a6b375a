"""Hard cases, and what an oligopoly refuses."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.commands import firmsim
from support.small_worlds import small_world

import firmsim as fs
from firmsim.simulation.oligopoly import one_world

MODEL = fs.Oligopoly(theta=4.4, sigma=5, products=50, sellers_per_product=100)
TARIFF = fs.Tariff(value=0.25, importer="A")


def two_countries(trade=20.0):
    flows = np.array([[[80, trade], [trade, 60]]])
    return fs.World(countries=("A", "B"), sectors=("all",), flows=flows, tariffs=0 * flows)


def run(world, *, shocks=TARIFF, **changes):
    return fs.simulate(fs.solve(world, replace(MODEL, **changes), shocks=shocks), threads=1)


def test_monopolists_at_an_eta_of_1_charge_the_cap_and_say_so():
    with pytest.warns(fs.FirmsimWarning, match="priced at max_markup"):
        simulation = run(two_countries(), shocks=(), sellers_per_product=1, products=400)
    assert simulation.passed
    assert np.allclose(simulation.firms()["markup"], 5)


def test_a_product_that_nobody_sells_has_no_price_index_at_an_eta_of_1():
    dear = [fs.FixedCost(1e4, importer="B"), fs.FixedCost(1e4, importer="B", exporter="B")]
    with pytest.raises(fs.InputError, match=r"Nobody sells some products in B.*Raise eta"):
        run(two_countries(), shocks=dear)


def test_above_an_eta_of_1_buyers_do_without_it():
    simulation = run(two_countries(), shocks=(), eta=4, products=1000, sellers_per_product=2)
    assert simulation.passed
    unsold = simulation.concentration.query("sellers == 0")
    assert len(unsold) and (unsold["spending"] == 0).all() and unsold["herfindahl"].isna().all()
    assert f"{len(unsold):,} markets for a product had no seller" in simulation.summary()


@pytest.mark.filterwarnings("ignore:.*changes nothing")
def test_a_link_too_small_for_one_firm_is_empty_and_a_shut_one_stays_shut():
    world = small_world(shut=True)
    flows = world.flows.copy()
    flows[0, 1, 2] = 1e-7
    world = replace(world, flows=flows)
    cuts = [fs.Iceberg(0.02, importer=n, exporter=i) for n, i in ("BC", "AD")]
    simulation = run(world, shocks=cuts)
    assert simulation.passed
    links = simulation.flows.set_index(["importer", "exporter"])
    assert links.loc[("B", "C"), "baseline"] == 0 < links.loc[("B", "C"), "counterfactual"]
    assert links.loc[("A", "D"), "counterfactual"] == 0
    assert "1 link of the data" in simulation.summary()


def test_a_sigma_of_200_gets_an_answer():
    simulation = run(two_countries(), sigma=200, eta=2, sellers_per_product=5, products=100)
    assert simulation.passed
    assert simulation.clearing["trade_gap"].abs().max() < 0.005


def test_entry_that_cycles_is_refused():
    with pytest.raises(fs.ConvergenceError, match=r"enter at one step and leave.*Raise products"):
        run(small_world(), products=4, sellers_per_product=3)


@pytest.mark.filterwarnings("ignore:Trade between some countries stops")
def test_firms_that_come_and_go_in_autarky_are_not_measured_against_its_trade():
    model = replace(MODEL, products=60, sellers_per_product=80, advantage_sd=0.5)
    problem = fs.solve(
        small_world(), model, shocks=fs.Iceberg(1000), deficits="remove", autarky=True
    )
    result = fs.simulate(problem)
    assert result.passed
    assert list(result.gains["welfare"]) == pytest.approx(
        list(result.countries["welfare"]), rel=1e-4
    )
    assert fs.simulate(fs.solve(small_world(), model, autarky=True)).gains["gains"].min() > 0.01


def test_if_only_the_monopolistic_case_fails_its_part_is_empty_and_not_charted(monkeypatch):
    def cleared_world(economies, *arguments, **options):
        if economies.oligopolies[0].conduct == "monopolistic":
            raise fs.ConvergenceError("No wages were found.")
        return true_cleared_world(economies, *arguments, **options)

    true_cleared_world = one_world.cleared_world
    monkeypatch.setattr(one_world, "cleared_world", cleared_world)
    with pytest.warns(fs.FirmsimWarning, match="Under monopolistic conduct 1 world"):
        simulation = run(two_countries())
    assert simulation.markup_welfare["log_change"].notna().all()
    assert simulation.markup_welfare["due_to_markups"].isna().all()
    assert "markup_welfare" not in fs.figures(simulation)


def test_sellers_can_differ_by_market():
    simulation = run(two_countries(), shocks=(), sellers_per_product={"A": 200, "B": 40})
    sellers = simulation.concentration.groupby("importer")["sellers"].mean()
    assert list(sellers) == pytest.approx([200, 40], rel=0.01)
    with pytest.raises(fs.InputError, match="sellers_per_product lacks B"):
        fs.solve(two_countries(), replace(MODEL, sellers_per_product={"A": 200}))


def test_markups_must_fit_inside_value_added():
    world = replace(two_countries(), inputs=np.full((2, 1, 1), 0.79))
    with pytest.raises(fs.InputError, match=r"exceed value added.*sigma and eta"):
        run(world, conduct="cournot")
    assert run(world, conduct="cournot", sigma=7, eta=3).passed


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"eta": 0.9}, "at least 1"),
        ({"eta": 6}, "must not exceed sigma"),
        ({"eta": 4, "theta": 2}, "must exceed eta − 1"),
        ({"sigma": 1.1}, "Raise max_markup"),
        ({"conduct": "bertand"}, "bertrand"),
        ({"products": 2.5}, "whole number"),
        ({"sellers_per_product": [3, 4]}, "one for each market"),
        ({"sellers_per_product": 0.5}, "at least 1"),
    ],
)
def test_bad_parameters_are_named(keys, message):
    with pytest.raises(fs.InputError, match=message):
        replace(MODEL, **keys)


def test_solve_shows_no_number(tmp_path):
    problem = fs.solve(small_world(), MODEL, shocks=TARIFF)
    for name in ("countries", "flows", "welfare", "gains", "baseline", "counterfactual"):
        with pytest.raises(fs.InputError, match="Pass this to simulate"):
            getattr(problem, name)
    with pytest.raises(fs.InputError, match="Pass this to simulate"):
        problem.save(tmp_path / "out")
    assert "Pass this to simulate" in str(problem)


@pytest.mark.parametrize(
    "use",
    [
        lambda world: fs.gains_from_trade(world, MODEL),
        lambda world: fs.compare_models(world, MODEL, shocks=TARIFF),
        lambda world: fs.compare_models(
            world, fs.EK(theta=4), shocks=TARIFF, kinds=["ek", "oligopoly"]
        ),
        lambda world: fs.sensitivity(world, MODEL, shocks=TARIFF, grid={"theta": [4, 5]}),
        lambda world: fs.calibrate_costs(world, MODEL),
        lambda world: fs.solve_on_firms(world, MODEL),
        lambda world: fs.solve(world, fs.EK(theta=4), shocks=fs.Productivity(2, largest=1)),
        lambda world: fs.simulate(fs.solve(world, MODEL), draws=1000),
        lambda world: fs.simulate(fs.solve(world, MODEL), wages="continuum"),
    ],
)
def test_what_cannot_work_is_refused_by_name(use):
    with pytest.raises(fs.InputError, match="ligopoly"):
        use(small_world())


def test_a_config_saves_its_firms_and_solve_points_to_run(tmp_path):
    two_countries().link_table(value=two_countries().flows).to_csv(tmp_path / "f.csv", index=False)
    config = tmp_path / "c.toml"
    config.write_text(
        '[data]\nflows = "f.csv"\n'
        '[model]\nkind = "oligopoly"\ntheta = 4.4\nsigma = 5\nproducts = 30\n'
        "sellers_per_product = { A = 90, B = 60 }\n"
        "[simulation]\nsave_firms = true\n"
        '[[shock]]\ninstrument = "productivity"\nfactor = 1.1\ncountry = "B"\nlargest = 10\n'
    )
    status, _, err = firmsim("run", config, "--out", tmp_path / "out", "--no-report")
    assert status == 0, err
    saved = fs.load(tmp_path / "out")
    assert set(saved.firms()["product"]) == set(range(1, 31))
    assert len(saved.shocked_firms) == 10
    record = json.loads((tmp_path / "out" / "run.json").read_text(encoding="utf-8"))
    assert record["settings"]["model"]["sellers_per_product"] == {"A": 90, "B": 60}

    status, _, err = firmsim("solve", config, "--out", tmp_path / "solved")
    assert status == 2
    assert "firmsim run" in err
