"""The verdict tests the equilibrium: factor markets, budgets and free entry."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.populations import FRENCH, MODELS, pick, random_world
from support.random_worlds import hard_case
from support.wrong_states import (
    ECONOMIES,
    WITH_FIRMS,
    at_wrong_wage,
    corrupted,
    melitz,
    nested,
    one_sector,
    times,
    with_closure,
    with_inputs,
    with_state,
)

import firmsim as fs
from firmsim.data.datasets.examples import french_sellers
from firmsim.simulation.clearing.exact import AnalyticAccounts
from firmsim.simulation.clearing.scenario import scenarios_of
from firmsim.simulation.continuum.run import Run

pytestmark = pytest.mark.filterwarnings("ignore::firmsim.FirmsimWarning")
BOOKS = ["factor_demand", "budget", "entry_profit"]


def simulate(equilibrium, draws=20_000, **options):
    return fs.simulate(equilibrium, draws=draws, **{"threads": 1} | options)


def failed(simulation):
    assert not simulation.passed
    cells = pick(simulation.reconciliation, test="failed")
    assert set(cells["scenario"]) == {"counterfactual"}
    return set(cells["quantity"])


def exact_failures(equilibrium):
    """The quantities, causes first."""
    accounts = [AnalyticAccounts(scenario) for scenario in scenarios_of(equilibrium)]
    return [rows["quantity"].iloc[0] for each in accounts for rows in each.failures]


@pytest.mark.parametrize("kind", WITH_FIRMS)
def test_a_counterfactual_that_only_adds_up_fails(kind):
    simulation = simulate(corrupted(one_sector(WITH_FIRMS[kind])))
    assert {"factor_demand", "budget", "input_cost"} <= failed(simulation)
    assert not failed(simulation) & {"trade_share", "spending", "price_index", "sellers"}
    assert "FAILED. This is not an equilibrium" in simulation.summary()
    assert "counterfactual input_cost of C0" in simulation.summary()


@pytest.mark.parametrize(
    "model",
    [*WITH_FIRMS.values(), replace(MODELS["bejk"], distribution=fs.Lognormal(sd=0.4))],
    ids=lambda model: model.kind,
)
def test_the_firms_show_a_wage_that_is_one_percent_off_although_all_else_follows_it(model):
    wrong = at_wrong_wage(one_sector(model), country=1, factor=1.01)
    simulation = simulate(wrong, 100_000)
    assert failed(simulation) <= {"factor_demand", "budget", "analytic_factor_demand", "numeraire"}
    cell = pick(simulation.reconciliation, quantity="factor_demand", exporter="C1").iloc[-1]
    assert cell["test"] == "failed"
    assert cell["simulated"] < cell["analytic"]  # dear labour is not all hired


@pytest.mark.parametrize("kind", WITH_FIRMS)
def test_a_wage_that_alone_is_one_percent_off_fails_with_the_fewest_draws(kind):
    equilibrium = one_sector(WITH_FIRMS[kind])
    wrong = with_state(equilibrium, wage=times(equilibrium.counterfactual.wage, 1, 1.01))
    assert {"input_cost", "analytic_factor_demand"} <= failed(simulate(wrong, 1_000))


def test_a_wrong_wage_fails_with_several_factors_and_sectors():
    equilibrium = ECONOMIES["fixed entry"]()
    alone = with_state(equilibrium, wage=times(equilibrium.counterfactual.wage, 2, 1.01))
    assert "factor_demand" in failed(simulate(alone))
    simulation = simulate(at_wrong_wage(equilibrium, country=2, factor=1.01))
    assert "factor_demand" in failed(simulation)
    assert " of c2 for f" in simulation.summary()


@pytest.mark.parametrize(
    ("field", "first"),
    [
        ("iceberg", "iceberg"),
        ("tariffs", "tariff"),
        ("productivity", "productivity"),
        ("factor_price_over_wage", "wage"),
        ("wage", "input_cost"),
        ("input_cost", "input_cost"),
        ("price", "input_cost"),
        ("fixed_cost", "fixed_cost"),
        ("mass", "potential_firms"),
        ("flows", "analytic_flow"),
        ("spending", "analytic_flow"),
    ],
)
def test_no_part_of_a_state_can_be_wrong_unseen(field, first, mixed):
    values = getattr(mixed.counterfactual, field)
    assert exact_failures(with_state(mixed, **{field: times(values, 1, 1.0001)}))[0] == first
    assert exact_failures(with_state(mixed, **{field: times(values, 1, np.nan)}))


@pytest.fixture(scope="module")
def mixed():
    return nested(melitz("free", "destination"), fs.Armington(sigma=5), MODELS["bejk"])


def test_spending_moved_between_sectors_fails_although_the_budget_holds():
    world = random_world(3, sectors=2)
    equilibrium = fs.solve(world, MODELS["ek"], shocks=fs.Iceberg(0.9))
    state = equilibrium.counterfactual
    spending = state.spending + np.array([[0.01], [-0.01]])
    flows = state.flows * (spending / state.spending)[..., None]
    failures = exact_failures(with_state(equilibrium, spending=spending, flows=flows))
    assert set(failures) == {"analytic_factor_demand", "sector_demand"}


@pytest.mark.parametrize("name", ECONOMIES)
def test_correct_runs_pass_and_the_intervals_of_their_books_cover(name):
    """A short form of benchmarks/verdict.py. The margin comes from the spread between seeds."""
    equilibrium = ECONOMIES[name]()
    runs = [simulate(equilibrium, 16_384, seed=seed) for seed in range(8)]
    covered = []
    for run in runs:
        cells = run.reconciliation.query("quantity in @BOOKS and test == 'tested'")
        assert {"factor_demand", "budget"} <= set(cells["quantity"])
        assert (cells["std_error"] < 0.02 * cells["analytic"]).all()
        covered.append((cells["z"].abs() < stats.t.isf(0.025, 31)).mean())
    assert np.mean(covered) >= 0.95 - 3.5 * np.std(covered, ddof=1) / np.sqrt(len(runs))
    assert sum(not run.passed for run in runs) <= 1


@pytest.mark.parametrize("seed", range(10))
def test_the_solvers_hard_cases_meet_the_exact_conditions(seed):
    world, model, shock = hard_case(seed)
    assert exact_failures(fs.solve(world, model, shocks=shock)) == []


def test_the_books_are_those_of_the_listed_firms():
    """BEJK with labour alone: wages are sales over markups, and income is sales and tariffs."""
    equilibrium = one_sector(MODELS["bejk"])
    simulation = simulate(equilibrium, 4_096)  # so few that every good gets a markup
    firms = pick(simulation.firms(), scenario="counterfactual")
    world = equilibrium.world
    links = world.link_table(rate=world.tariffs, flow=world.flows)
    firms = firms.merge(links[["exporter", "importer", "rate"]])
    sales = firms["weight"] * firms["sales"]
    wages = (sales / firms["markup"]).groupby(firms["exporter"]).sum()
    revenue = (sales * firms["rate"]).groupby(firms["importer"]).sum()
    deficit = world.flows[0].sum(axis=1) - world.flows[0].sum(axis=0)
    income = sales.groupby(firms["exporter"]).sum() + revenue + deficit
    cells = pick(simulation.reconciliation, scenario="counterfactual")
    np.testing.assert_allclose(pick(cells, quantity="factor_demand")["simulated"], wages, rtol=1e-6)
    np.testing.assert_allclose(pick(cells, quantity="budget")["simulated"], income, rtol=1e-6)
    spending = equilibrium.counterfactual.spending[0]
    np.testing.assert_allclose(pick(cells, quantity="budget")["analytic"], spending)


def test_sectors_left_out_enter_by_analytic_values_and_variances_add():
    equilibrium = with_inputs(melitz("free", "source"), MODELS["bejk"], MODELS["ek"])
    whole = simulate(equilibrium)
    parts = [simulate(equilibrium, sector=sector) for sector in equilibrium.world.sectors]
    for quantity in ("factor_demand", "budget"):
        together = pick(whole.reconciliation, quantity=quantity)
        apart = [pick(part.reconciliation, quantity=quantity) for part in parts]
        variance = sum(cells["std_error"].to_numpy() ** 2 for cells in apart)
        gap = sum((cells["simulated"] - cells["analytic"]).to_numpy() for cells in apart)
        np.testing.assert_allclose(together["std_error"] ** 2, variance)
        np.testing.assert_allclose(together["simulated"] - together["analytic"], gap, atol=1e-8)
    assert "by analytic values: s1, s2." in parts[0].summary()
    assert "by analytic values" not in whole.summary()
    has_entry = ["entry_profit" in set(part.reconciliation["quantity"]) for part in parts]
    assert has_entry == [True, False, False]


def test_an_undrawn_sector_may_have_any_distribution():
    lognormal = fs.Melitz(sigma=5, distribution=fs.Lognormal(sd=0.4), fixed_costs="destination")
    equilibrium = with_inputs(lognormal, MODELS["bejk"], fs.Armington(sigma=5))
    assert simulate(equilibrium, sector="s1").passed
    mass = np.array(equilibrium.counterfactual.mass)
    mass[0, 1] *= 1.1
    assert "factor_demand" in failed(simulate(with_state(equilibrium, mass=mass), sector="s1"))


def test_a_closed_industry_may_lose_but_not_gain_by_entering():
    equilibrium = with_closure()
    closed = pick(simulate(equilibrium).reconciliation, test="closed")
    assert closed[["quantity", "sector", "exporter"]].to_numpy().tolist() == [
        ["entry_profit", "s0", "c2"]
    ]
    assert (closed["simulated"] < closed["analytic"]).all()
    productivity = np.array(equilibrium.counterfactual.productivity)
    productivity[0, 2] = 1.0  # without the loss that closed it
    wrong = simulate(with_state(equilibrium, productivity=productivity))
    assert failed(wrong) == {"productivity", "analytic_entry_profit", "entry_profit"}


def test_spending_and_the_price_index_are_one_test():
    equilibrium = one_sector(MODELS["melitz"])
    simulation = simulate(equilibrium)
    tested = pick(simulation.reconciliation, test="tested")
    assert len(pick(tested, quantity="price_index")) == 8
    assert simulation.record()["verdict"]["tested"] == len(tested) - 8
    price = times(equilibrium.counterfactual.price, 0, 1.01)
    cells = simulate(with_state(equilibrium, price=price)).reconciliation
    tests = [pick(cells, quantity=name)["test"].tolist() for name in ("spending", "price_index")]
    assert tests[0] == tests[1]
    assert tests[0].count("failed") == 1


def test_one_exporters_verdict_claims_only_a_calibration():
    table = french_sellers()
    ratios = np.full(len(table.markets), 1.1)
    simulation = fs.simulate(
        replace(table, sellers_ratio=ratios, sales_ratio=ratios), fs.EKK(**FRENCH), draws=20_000
    )
    assert simulation.passed
    assert "calibrated to the table and to its ratios" in simulation.summary()
    assert "clear" not in simulation.summary()
    assert not set(BOOKS) & set(simulation.reconciliation["quantity"])


def test_a_run_resumed_after_its_first_sector_has_the_same_books(mixed, tmp_path, monkeypatch):
    def stop_in_second_sector(run, fold, advance):
        if run.finished:
            run._save()
            raise KeyboardInterrupt
        complete(run, fold, advance)

    path = tmp_path / "run.npz"
    complete = Run._complete
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "_complete", stop_in_second_sector)
        simulate(mixed, checkpoint=path)
    other_wage = with_state(mixed, wage=times(mixed.counterfactual.wage, 0, 1.01))
    with pytest.raises(fs.InputError, match="another config"):
        simulate(other_wage, checkpoint=path)
    resumed = simulate(mixed, checkpoint=path)
    whole = simulate(mixed, threads=2)
    pd.testing.assert_frame_equal(resumed.reconciliation, whole.reconciliation, check_exact=True)
    assert "books" not in resumed.tables()


def test_the_report_draws_each_gap_in_the_books_and_marks_those_that_fail():
    simulation = simulate(at_wrong_wage(one_sector(MODELS["melitz"]), country=1, factor=1.01))
    panels = fs.figures(simulation)["market_clearing"].axes
    assert [axes.get_title("left") for axes in panels] == [
        "Factor demand",
        "Budget",
        "Entry profit",
    ]
    cells = pick(simulation.reconciliation, quantity="factor_demand", test="failed")
    gaps = 100 * (cells["simulated"] / cells["analytic"] - 1)
    [dots] = [line for line in panels[0].lines if line.get_label() == "failed"]
    np.testing.assert_allclose(sorted(dots.get_ydata()), sorted(gaps))
