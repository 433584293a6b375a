"""Sectors that the solver takes by quadrature, against levels and against the closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.level_checks import RICH, RICH_OPTIONS, all_five_shocks, assert_same, name, solved
from support.levels import Levels
from support.random_worlds import linked, one_sector

import firmsim as fs
from firmsim.equilibrium.solver.equations import Entry, evaluate
from firmsim.equilibrium.solver.jacobian import Jacobian
from firmsim.equilibrium.solver.price_loop import _pass_through

OPTIONS = [
    {"entry": entry, "fixed_costs": paid}
    for entry in ("free", "fixed")
    for paid in ("source", "destination", "value_added")
]
LOGNORMAL = [fs.Melitz(theta=9, sigma=5, distribution=fs.Lognormal(sd=0.25), **o) for o in OPTIONS]
SHOCKS = [fs.Iceberg(0.93), fs.Tariff(0.5, importer="c1"), fs.Productivity(1.02, country="c2")]
TABLES = ["countries", "flows", "industries", "margins", "welfare", "welfare_parts", "gains"]


def lognormal_economy(model, seed=1, **options):
    other = replace(model, sigma=6, distribution=fs.Lognormal(sd=0.15), home_sellers_share=0.4)
    return Levels.draw(seed, [model, other, fs.EK(theta=4)], counted=True, **options)


@pytest.mark.parametrize("model", LOGNORMAL, ids=name)
def test_lognormal_melitz_in_two_of_three_linked_sectors_agrees_with_levels(model):
    economy = lognormal_economy(model)
    base = economy.solve()
    shocks, changed = all_five_shocks(economy, base)
    eq = solved(economy, base, shocks)
    assert_allclose(eq.baseline.flows, base.flows, rtol=1e-9)
    assert_same(eq, base, changed)


@pytest.mark.parametrize("model", LOGNORMAL[1::4], ids=name)
def test_and_with_nested_factors_and_subsistence(model):
    economy = Levels.draw(1, [model, fs.EK(theta=4)], counted=True, **RICH)
    base = economy.solve()
    shocks, changed = all_five_shocks(economy, base)
    assert_same(solved(economy, base, shocks, **RICH_OPTIONS), base, changed)


@pytest.mark.parametrize("model", LOGNORMAL[::4], ids=name)
def test_a_solved_baseline_keeps_the_firms_of_the_data(model):
    economy = lognormal_economy(model)
    base = economy.solve()
    balanced = economy.changed(base, deficit=0 * economy.deficit)
    cut = replace(balanced, iceberg=economy.iceberg * 0.9 ** (1 - np.eye(3)))
    eq = solved(economy, base, fs.Iceberg(0.9), deficits="remove")
    assert_allclose(eq.baseline.flows, balanced.solve().flows, rtol=1e-8)
    assert_allclose(eq.counterfactual.flows, cut.solve().flows, rtol=1e-8)
    models = dict(zip(eq.world.sectors, eq.models, strict=True))
    again = fs.solve(eq.world, models, shocks=fs.Iceberg(0.9))
    assert again.convergence.iterations[0] == 0
    assert_allclose(again.counterfactual.flows, eq.counterfactual.flows, rtol=1e-10)


@pytest.mark.parametrize("model", LOGNORMAL[::4], ids=name)
def test_gains_from_trade_agree_with_autarky_in_levels(model):
    economy = lognormal_economy(model)
    base = economy.solve()
    shut = np.where(np.eye(3), 1.0, np.inf) * np.ones((3, 1, 1))
    alone = economy.changed(base, iceberg=shut, deficit=np.zeros(3))
    gains = solved(economy, base, []).gains
    assert_allclose(gains.welfare, alone.welfare(alone.solve()), rtol=1e-8)


@pytest.mark.parametrize("options", OPTIONS[::2], ids=str)
def test_a_true_minimum_caps_sellers_and_agrees_with_levels(options):
    model = fs.Melitz(theta=6, sigma=5, distribution=fs.Pareto(), **options)
    economy = Levels.draw(2, [model, fs.EK(theta=4)], counted=True)
    base = economy.solve()
    fixed = economy.fixed.copy()
    fixed[0, 0, 2] *= 0.01
    eq = solved(economy, base, fs.FixedCost(0.01, exporter="c2", importer="c0", sector="s0"))
    after = assert_same(eq, base, economy.changed(base, fixed=fixed))
    assert after.sellers[0, 0, 2] == after.firms[0, 2]
    without = fs.solve(
        eq.world, {"s0": replace(model, distribution=None), "s1": eq.models[1]}, shocks=eq.shocks
    )
    assert "more sellers than there are potential firms" in without.summary()
    assert "more sellers" not in eq.summary()


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_pareto_by_quadrature_gives_every_table_of_its_closed_forms(options):
    world = linked(3, inputs=0.3)
    closed = fs.Melitz(theta=6, sigma=5, home_sellers_share=0.2, **options)
    shocks = [*SHOCKS, fs.FixedCost(0.8)]
    expected = fs.solve(world, closed, shocks=shocks)
    found = fs.solve(world, replace(closed, distribution=fs.Pareto()), shocks=shocks)
    for table in TABLES:
        pair = getattr(found, table), getattr(expected, table)
        pd.testing.assert_frame_equal(*pair, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("in_advance", [False, True])
def test_the_jacobian_is_the_derivative(in_advance):
    world = linked(0, sectors=7, factors=2, inputs=0.3)
    models = dict(zip(world.sectors, [fs.BEJK(theta=4, sigma=3), *LOGNORMAL], strict=True))
    production = fs.Production(top=0.6, inputs=1.2, factors=0.7)
    point = fs.solve(world, models, shocks=SHOCKS, production=production)._point
    problem = point.problem
    if in_advance:
        held = Entry(
            0 * point.mass, point.log_mass, problem.entry.closed, problem.economy.has_industry
        )
        problem = replace(problem, entry=held)
    rng = np.random.default_rng(0)
    at = point.unknowns + rng.normal(0, 0.05, point.unknowns.shape)
    step = rng.normal(0, 1e-6, at.shape)
    ahead, behind = (evaluate(problem, at + sign * step).residual for sign in (1, -1))
    dense = Jacobian(evaluate(problem, at)).dense()
    assert_allclose(dense @ step.ravel(), (ahead - behind).ravel() / 2, atol=1e-13)


def test_the_test_of_stability_sees_the_closed_forms_pass_through():
    closed = fs.Melitz(theta=6, sigma=5, entry="fixed", home_sellers_share=0.2)
    models = closed, replace(closed, distribution=fs.Pareto())
    points = [fs.solve(linked(1), model, shocks=SHOCKS)._point for model in models]
    assert_allclose(*map(_pass_through, points), atol=1e-8)


@pytest.mark.filterwarnings("ignore:Links with no trade", "ignore:Free entry")
@pytest.mark.parametrize("seed", range(6))
def test_channels_sum_to_welfare_under_distributions_with_corners(seed):
    values = np.random.default_rng(seed).lognormal(0, 0.3, 2_000)
    distribution = [fs.Sample(values), fs.BoundedPareto(upper=3), fs.Pareto()][seed % 3]
    model = fs.Melitz(theta=6, sigma=5, distribution=distribution, **OPTIONS[seed])
    eq = fs.solve(linked(seed, inputs=0.3), model, shocks=[*SHOCKS, fs.FixedCost(0.3)])
    assert not (eq.counterfactual.flows[-1] * (1 - np.eye(4))).any()  # a sector that is not traded
    channels = eq.welfare.groupby("country").log_change.sum()
    assert_allclose(channels, np.log(eq.countries.welfare), atol=1e-7, rtol=0)


@pytest.mark.parametrize("seed", [6, 9, 20])
def test_channels_are_integrated_past_a_samples_closest_firms(seed):
    sample = fs.Sample(np.random.default_rng(seed).lognormal(0, 0.3, 2_000))
    model = fs.Melitz(theta=6, sigma=5, distribution=sample, entry="fixed")
    eq = fs.solve(linked(seed, inputs=0.3), model, shocks=[*SHOCKS, fs.FixedCost(0.3)])
    channels = eq.welfare.groupby("country").log_change.sum()
    assert_allclose(channels, np.log(eq.countries.welfare), atol=1e-7, rtol=0)


def test_when_trade_stops_welfare_is_autarkys_and_wages_are_left_empty():
    world = one_sector([[8, 1, 1], [1, 5, 2], [1, 2, 9]])
    model = fs.Melitz(theta=4, sigma=4, distribution=fs.BoundedPareto(upper=3))
    with pytest.warns(fs.FirmsimWarning, match="Trade between some countries stops"):
        eq = fs.solve(world, model, shocks=fs.Iceberg(5))
    assert eq.countries.wage.isna().all()
    assert_allclose(eq.countries.welfare, eq.gains.welfare, rtol=1e-8)


def test_an_open_sd_is_matched_to_theta_in_each_sector_and_recorded():
    world = linked(0)
    models = fs.sector_models(
        world, kind="melitz", theta=6, sigma=5, distribution="lognormal", entry="fixed",
        sectors={"s1": {"theta": 7}, "s2": {"distribution": "closed_form"}},
    )  # fmt: skip
    eq = fs.solve(replace(world, inputs=None), models)
    settled = eq.record()["settings"]["productivity"]
    means = {sector: keys["mean_trade_elasticity"] for sector, keys in settled.items()}
    assert means == pytest.approx({"s0": 6, "s1": 7}, rel=1e-4)
    assert settled["s1"]["sd"] < settled["s0"]["sd"]
    assert "Productivity in s0: lognormal, sd" in eq.summary()


@pytest.mark.parametrize(
    "distribution", [None, fs.Pareto(), fs.Lognormal(sd=0.5), fs.BoundedPareto(upper=5)]
)
def test_exporters_share_gives_one_fixed_cost_abroad_and_keeps_counts(distribution):
    counts = np.full((1, 4, 4), np.nan)
    counts[0, 1, 0] = 7
    world = replace(
        one_sector([[9, 2, 1, 0.1], [1, 8, 0.5, 1], [3, 1, 7, 0], [0.2, 0.01, 2, 5]]),
        sellers=counts,
    )
    model = fs.Melitz(theta=4.5, sigma=3.8, exporters_share=0.2, distribution=distribution)
    links = fs.calibrate_costs(world, model).link_costs.set_index(["exporter", "importer"])
    assert links.sellers["c0", "c1"] == pytest.approx(7)
    for source, own in links.drop(("c0", "c1")).query("flow > 0").groupby("exporter"):
        abroad = own.drop((source, source))
        assert_allclose(abroad.fixed_cost, abroad.fixed_cost.iloc[0], rtol=1e-9)
        assert abroad.sellers.max() == pytest.approx(0.2 * own.sellers[source, source])
