"""Moments whose values follow from theory."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate
from support.populations import MODELS, pick, random_world

import firmsim as fs
from firmsim.data.datasets.examples import french_sellers


def assert_within_chance(rows, truth):
    assert len(rows) > 0
    assert (abs(rows["value"] - truth) < 4.5 * rows["std_error"] + 1e-9).all()


@pytest.mark.parametrize("factor", [1.1, 0.9])
def test_firms_that_free_entry_adds_or_removes_are_in_the_counts(factor):
    models = {"S0": MODELS["melitz"], "S1": fs.Armington(sigma=4)}
    shock = fs.Productivity(factor, country="C1", sector="S0")
    eq = fs.solve(random_world(4, sectors=2), models, shocks=[shock])
    assert np.log(eq.counterfactual.mass[0, 1]) / np.log(factor) > 0.3
    sim = fs.simulate(eq, draws=200_000, home="C1")
    analytic = pick(sim.reconciliation, quantity="sellers", exporter="C1")["analytic"]
    assert_within_chance(pick(sim.moments, moment="sellers"), analytic.to_numpy())


def test_ekks_two_shares_of_the_variance_of_sales_match_quadrature():
    model = MODELS["ekk"]
    q, demand, entry, rho = model.q, model.sigma_alpha, model.sigma_eta, model.rho

    # Among sellers v is uniform and independent of the shocks, and ln u = ln v + θ̃ ln η.
    def log_reach_and_size(v):
        return np.log1p(-(v ** (model.lambda_ * q))) - q * np.log(v)

    mean, square = (
        integrate.quad(lambda v, k=k: log_reach_and_size(v) ** k, 0, 1)[0] for k in (1, 2)
    )
    from_v = square - mean**2
    total = from_v + demand**2 + entry**2 - 2 * rho * demand * entry
    moments = pick(fs.simulate(french_sellers(), model).moments, moment="sales_variance_explained")
    assert_within_chance(pick(moments, group="direct"), (q**2 + entry**2) / total)
    assert_within_chance(pick(moments, group="with_reach"), (from_v + entry**2) / total)


def test_entry_rises_with_market_size_under_fixed_costs_and_not_under_bertrand():
    world = random_world(6)
    same_fixed_cost = replace(world, sellers=100 * world.flows)
    for kind, entry, elasticity in (("bejk", 1, 0), ("melitz", 100 * world.spending[0], 1)):
        eq = fs.solve(same_fixed_cost, MODELS[kind])
        moments = fs.simulate(eq, draws=200_000, home="C1").moments
        assert_within_chance(pick(moments, moment="normalised_entry"), entry)
        assert_within_chance(pick(moments, moment="entry_elasticity"), elasticity)


def test_labours_share_of_cost_comes_from_the_inputs_share_of_sales():
    model = MODELS["bejk"]
    eq = fs.solve(replace(random_world(4), inputs=np.full((4, 1, 1), 0.5)), model)
    cost = model.theta / (1 + model.theta)  # over sales
    default, given = (
        fs.simulate(eq, draws=5_000, home="C1", labour_share=share).moments
        for share in (None, (cost - 0.5) / cost)
    )
    np.testing.assert_allclose(default["value"], given["value"], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("share", [0.0, 0.41])
def test_the_share_of_exports_variation_in_mean_sales_is_that_of_the_counts(share):
    world = random_world(6)
    sellers = 100 * world.flows ** (1 - share) * (1 + 9 * np.eye(6))  # home is off the line
    eq = fs.solve(replace(world, sellers=sellers), MODELS["melitz"])
    slope = pick(fs.simulate(eq, draws=50_000, home="C1").moments, moment="mean_sales_elasticity")
    assert_within_chance(slope, share)
    assert 0 < slope["std_error"].item() < 0.02


def test_equal_markets_have_no_slope_across_them():
    world = replace(random_world(5), flows=1 + 9 * np.eye(5)[None])
    moments = fs.simulate(fs.solve(world, MODELS["bejk"]), draws=2_000, home="C1").moments
    assert not {"mean_sales_elasticity", "entry_elasticity"} & set(moments["moment"])
