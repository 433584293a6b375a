"""Equilibria on Pareto and Fréchet draws, against the analytic solver."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.commands import firmsim, write_config
from support.random_worlds import linked, one_sector
from support.small_worlds import BEJK, EK, MELITZ, matrix, small_world

import firmsim as fs
from firmsim.equilibrium.solver.equations import evaluate
from firmsim.firms.fixed.auctions import AuctionedGoods
from firmsim.firms.fixed.strata import StratifiedFirms
from firmsim.simulation.on_firms import roots
from firmsim.simulation.on_firms import solve as solver

CUT = fs.Iceberg(0.9)
MIXED = [CUT, fs.Tariff(0.5), fs.Productivity(1.1, country="B"), fs.Deficit(0.5)]
NEAR_ONE = fs.Melitz(theta=4.06, sigma=5, entry="fixed", fixed_costs="destination")


def assert_within_error(solved, analytic, columns):
    # Student's t with 31 degrees of freedom passes 5 once in 50,000 times.
    for name in columns:
        known = analytic[name].notna()
        gap = (solved[name] - analytic[name]).abs()[known]
        assert (gap <= 5 * solved[f"{name}_std_error"][known] + 1e-9).all(), name


@pytest.mark.parametrize("deficits", ["fixed", "remove"])
@pytest.mark.parametrize("model", [MELITZ, NEAR_ONE, replace(MELITZ, entry="fixed"), EK, BEJK])
def test_firms_alone_reach_the_analytic_equilibrium(model, deficits):
    world = small_world(shut=True)
    shocks = MIXED[:3] + [fs.FixedCost(0.7)] * isinstance(model, fs.Melitz)
    shocks += [fs.Deficit(2.0, country="A")] * (deficits == "fixed")
    options = {"shocks": shocks, "deficits": deficits, "autarky": True}
    solved = fs.solve_on_firms(world, model, draws=200_000, **options)
    analytic = fs.solve(world, model, **options)
    assert solved.passed
    assert solved.countries["welfare_std_error"].max() < 1e-3
    assert_within_error(solved.countries, analytic.countries, analytic.countries.columns[1:])
    assert_within_error(solved.flows, analytic.flows, analytic.flows.columns[3:])
    assert_within_error(solved.gains, analytic.gains, ["gains", "welfare", "real_wage"])
    assert solved.links["trade_elasticity"].dropna().to_numpy() == pytest.approx(model.theta, 1e-4)


@pytest.mark.parametrize("entry", ["free", "fixed"])
def test_many_sectors_with_inputs_and_factors_reach_the_analytic_equilibrium(entry):
    world = linked(2, sectors=5, factors=2, inputs=0.3)
    melitz = fs.Melitz(theta=6, sigma=5, entry=entry, fixed_costs="value_added")
    lognormal = replace(melitz, distribution=fs.Lognormal(), fixed_costs="destination")
    kinds = [melitz, lognormal, BEJK, fs.Krugman(sigma=6, entry="fixed"), EK]
    models = dict(zip(world.sectors, kinds, strict=True))
    options = {
        "shocks": [CUT, fs.Tariff(0.5), fs.Productivity(1.05, country="c1", sector="s2")],
        "production": fs.Production(top=0.7, specific=["f1"]),
        "demand": fs.StoneGeary(subsistence=0.2),
        "autarky": True,
    }
    solved = fs.solve_on_firms(world, models, draws=100_000, **options)
    analytic = fs.solve(world, models, **options)
    assert solved.passed
    assert 0 < solved.countries["welfare_std_error"].max() < 1e-3
    assert_within_error(solved.countries, analytic.countries, analytic.countries.columns[1:])
    assert_within_error(solved.flows, analytic.flows, analytic.flows.columns[3:])
    assert_within_error(solved.gains, analytic.gains, ["gains", "welfare", "real_wage"])
    assert set(solved.links["sector"]) == {"s0", "s1", "s2", "s4"}
    assert "not drawn: s3" in solved.summary()
    assert "against closed forms and quadrature" in solved.summary()


def test_melitz_markets_clear_and_cutoffs_move_as_the_closed_forms_say():
    solved = fs.solve_on_firms(small_world(), MELITZ, shocks=CUT)
    assert solved.convergence.drop(columns=["scenario", "iterations"]).max(axis=None) < 1e-7
    cutoffs = [matrix(rows, "cutoff") for _, rows in solved.links.groupby("scenario")]
    analytic = matrix(fs.solve(small_world(), MELITZ, shocks=CUT).margins, "cutoff_ratio")
    assert cutoffs[1] / cutoffs[0] == pytest.approx(analytic, rel=1e-4)


def test_a_links_fixed_costs_are_the_paretos_share_of_its_flow_after_a_shock():
    solved = fs.solve_on_firms(small_world(), MELITZ, shocks=[*MIXED[1:3], fs.FixedCost(0.7)])
    after = solved.links.query("scenario == 'counterfactual'")
    paid = matrix(after, "fixed_cost") * matrix(after, "sellers")
    share = (MELITZ.theta - MELITZ.sigma + 1) / (MELITZ.sigma * MELITZ.theta)
    assert paid == pytest.approx(share * matrix(solved.flows, "counterfactual"), rel=1e-3)


@pytest.mark.parametrize("model", [MELITZ, BEJK])
def test_standard_errors_match_the_spread_over_seeds_and_fall_with_draws(model):
    truth = fs.solve(small_world(), model, shocks=MIXED).countries[["welfare", "wage"]].to_numpy()

    def run(draws, seed):
        table = fs.solve_on_firms(small_world(), model, shocks=MIXED, draws=draws, seed=seed)
        table = table.countries
        return table[["welfare", "wage"]] - truth, table[["welfare_std_error", "wage_std_error"]]

    gaps, errors = np.array([run(20_000, seed) for seed in range(16)]).swapaxes(0, 1)
    # Even if a run's eight figures moved as one, χ² with 16 degrees would keep this in the range.
    assert 0.5 < np.sqrt(np.mean((gaps / errors) ** 2)) < 1.6
    assert np.abs(run(2_000_000, 0)[0]).max(axis=None) < 0.5 * np.abs(gaps).max(axis=(1, 2)).mean()


@pytest.mark.parametrize("model", [MELITZ, EK])
def test_the_draws_decide_the_answer_wherever_the_search_starts(model, monkeypatch):
    usual = fs.solve_on_firms(small_world(), model, shocks=CUT, draws=100_000).countries

    def from_elsewhere(starts, draws, measure):
        away = 0.02 * np.eye(*starts["baseline"].unknowns.shape)
        moved = {name: evaluate(at.problem, at.unknowns + away) for name, at in starts.items()}
        return roots.on_draws(moved, draws, measure)

    monkeypatch.setattr(solver, "on_draws", from_elsewhere)
    again = fs.solve_on_firms(small_world(), model, shocks=CUT, draws=100_000).countries
    assert ((again["wage"] - usual["wage"]).abs() < 0.5 * usual["wage_std_error"]).all()


@pytest.mark.parametrize(("model", "firms"), [(MELITZ, StratifiedFirms), (EK, AuctionedGoods)])
def test_firms_from_the_wrong_distribution_fail_the_verdict(model, firms, monkeypatch):
    monkeypatch.setattr(firms, "usual", fs.Lognormal(sd=0.5))
    assert not fs.solve_on_firms(small_world(), model, shocks=fs.Iceberg(0.7)).passed


def test_a_shock_too_small_to_move_a_good_still_has_an_error():
    solved = fs.solve_on_firms(small_world(), BEJK, shocks=fs.Iceberg(0.99999), draws=20_000)
    assert solved.passed
    assert (solved.flows["sellers_ratio_std_error"] > 1e-5).all()


def test_wages_are_left_empty_when_trade_stops():
    options = {"shocks": fs.Iceberg(1e4), "deficits": "remove", "autarky": True}
    with pytest.warns(fs.FirmsimWarning, match="stops") as caught:
        solved = fs.solve_on_firms(small_world(), MELITZ, **options)
    assert caught[0].filename == __file__
    assert solved.passed
    assert solved.countries[["wage", "price_index"]].isna().all(axis=None)
    assert solved.countries["welfare"].to_numpy() == pytest.approx(solved.gains["welfare"], 1e-6)


def test_an_unpayable_deficit_is_a_convergence_error():
    with pytest.raises(fs.ConvergenceError, match="deficits"):
        fs.solve_on_firms(small_world(), EK, shocks=fs.Deficit(value=-500, country="D"))


@pytest.mark.parametrize("model", [MELITZ, BEJK])
def test_results_depend_on_the_seed_and_not_on_threads(model):
    def run(**options):
        return fs.solve_on_firms(small_world(), model, shocks=CUT, draws=20_000, **options).flows

    pd.testing.assert_frame_equal(run(threads=1), run(threads=3), check_exact=True)
    assert not run(seed=2).equals(run())


def test_a_saved_result_loads_with_the_same_tables(tmp_path):
    solved = fs.solve_on_firms(small_world(), EK, shocks=CUT, draws=20_000, autarky=True)
    loaded = fs.load(solved.save(tmp_path / "out", report=False))
    assert loaded.passed
    for name in solved.tables():
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(solved, name), check_dtype=False
        )


@pytest.mark.parametrize(
    ("world", "model", "options", "message"),
    [
        (
            small_world(),
            replace(EK, distribution=fs.Pareto()),
            {"distribution": fs.Frechet()},
            "Keep the one",
        ),
        (one_sector([[1, 0], [1, 0]]), EK, {}, "nothing in c1"),
        (one_sector([[1, 1], [1, 0]]), EK, {"autarky": True}, "no goods in autarky"),
        (small_world(), fs.Krugman(sigma=4), {}, "ek, bejk or melitz"),
        (small_world(), EK, {"draws": 1000}, "at least 2,048"),
        (small_world(), MELITZ, {"draws": 1e9}, "at most"),
        (small_world(), EK, {"distribution": "lognormal"}, "Lognormal"),
        (small_world(), EK, {"shocks": [0.9]}, "Iceberg"),
        (small_world(), EK, {"shocks": fs.Iceberg(0.9, country="E")}, "Unknown country"),
    ],
)
def test_bad_input_names_its_remedy(world, model, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.solve_on_firms(world, model, **options)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("sd = 0.5", 'needs distribution = "lognormal"'),
        ('distribution = "bounded_pareto"', "needs upper"),
        ('distribution = "lognorml"', "Did you mean 'lognormal'"),
        ('[simulation]\npopulation = "finite"', "no use for [simulation] population"),
    ],
)
def test_a_config_key_that_would_be_ignored_is_refused(lines, message, tmp_path):
    head = '[data]\ndataset = "synthetic"\n[model]\nkind = "ek"\ntheta = 4\n[firm_equilibrium]\n'
    outcome = firmsim("run", write_config(tmp_path, head + lines), "--out", tmp_path / "out")
    assert outcome.status == 2
    assert message in " ".join(outcome.err.split())
