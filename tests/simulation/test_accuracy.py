"""Sobol points are more accurate than independent ones, and reach every link."""

from dataclasses import replace

import numpy as np
import pytest
from support.populations import MODELS, pick, population, random_world

import firmsim as fs
from firmsim.firms.continuum.batches import SCRAMBLES

KINDS = MODELS | {"log_utility": fs.LogUtility(theta=4), "ek, light tail": fs.EK(theta=10)}


def squared_error(eq, sampling):
    cells = fs.simulate(eq, draws=2**18, sampling=sampling).reconciliation
    shares = pick(cells, quantity="trade_share")
    return ((shares["simulated"] - shares["analytic"]) ** 2).mean()


@pytest.mark.parametrize("kind", ["ek", "bejk", "melitz", "log_utility"])
def test_the_error_against_the_truth_is_far_below_that_of_independent_draws(kind):
    # Each mean has at least 12 independent terms, so a ratio of 5 arises once in 200 by chance.
    eq = fs.solve(random_world(12), KINDS[kind])
    assert squared_error(eq, "independent") > 5 * squared_error(eq, "weighted")


@pytest.mark.parametrize("kind", ["ek", "ek, light tail", "bejk", "melitz", "log_utility"])
def test_a_link_of_one_part_in_ten_billion_is_tested(kind):
    thinned = np.ones((6, 6))
    thinned[0, 1] = thinned[1, 0] = 1e-9
    world = random_world(6)
    sim = fs.simulate(fs.solve(replace(world, flows=world.flows * thinned), KINDS[kind]))
    link = pick(sim.reconciliation, quantity="trade_share", exporter="C1", importer="C0").iloc[0]
    assert sim.passed
    assert link["analytic"] < 2e-10
    assert link["test"] == "tested"
    assert link["std_error"] < 0.1 * link["analytic"]  # what 100 equal draws would give


def test_a_link_is_thin_by_the_draws_that_reach_it():
    thinned = np.exp(-np.random.default_rng(0).uniform(0, 6, (8, 8)) * (1 - np.eye(8)))
    world = replace(random_world(8), flows=random_world(8).flows * thinned)
    sim = fs.simulate(fs.solve(world, fs.EK(theta=8)), draws=20_000, sampling="plain")
    cells = pick(sim.reconciliation, quantity="goods_share").set_index(["importer", "exporter"])
    winners = sim.firms().groupby(["importer", "exporter"], observed=False).size()[cells.index]
    foreign = [importer != exporter for importer, exporter in cells.index]
    assert 0 < (winners < 100).sum() < 56
    assert ((cells["test"] == "thin") == (winners < 100))[foreign].all()


def test_the_search_favours_no_source_on_average_over_scrambles():
    """Keys are whole steps. Without dither a link's cost would be off by up to half of one, and
    the source with the higher number would win every tie."""
    goods = population(fs.solve(random_world(20), MODELS["ek"]))
    bits = goods._frechet.bits
    links = [goods._contest(scramble).links for scramble in range(SCRAMBLES)]
    steps = np.array([each.offsets[..., :20] >> bits for each in links])
    assert abs(steps.mean(axis=0) - goods._costs.steps[..., :20]).max() <= 1 / 16
    ties = np.array([each.offsets[0, 0, :20] & (2**bits - 1) for each in links])
    first_wins = (ties[:, :, None] > ties[:, None, :]).mean(axis=0)
    assert (first_wins[~np.eye(20, dtype=bool)] == 0.5).all()


def test_a_cutoff_close_to_the_widest_still_shows_its_error():
    """Unstretched points would leave it in the last stratum of every scramble."""
    sellers = np.array([1000.0, 999.99, 500.0])
    table = fs.Sellers(exporter="A", markets=("A", "B", "C"), firms=sellers)
    runs = [fs.simulate(table, MODELS["melitz"], draws=32_768, seed=seed) for seed in range(20)]
    z = np.array([pick(run.reconciliation, quantity="sellers")["z"] for run in runs])
    # The mean square of 20 t statistics with 31 degrees of freedom passes 3 once in 10,000.
    assert ((z**2).mean(axis=0) < 3).all()
