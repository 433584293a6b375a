"""Melitz's and EKK's kernels under any distribution, against the same draws in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import reference_ekk, reference_firms
from support.populations import DISTRIBUTIONS, MODELS

import firmsim as fs
from firmsim.firms.continuum.batches import Batch
from firmsim.kernels.shocks import BREAK_EVEN, TAIL, TILT_H
from firmsim.simulation.sectors import exporter_sector

BATCH = Batch(5 * 2**35 + 77, 5 * 2**35 + 1_516)  # in scramble 5; neither end is on a block
DRAWS = np.arange(BATCH.start, BATCH.stop)
SELLERS = np.append(1e5, 1e5 * np.exp(-np.random.default_rng(0).uniform(0, 9, 10)))
TABLE = fs.Sellers(exporter="0", markets=tuple(map(str, range(11))), firms=SELLERS)
CASES = [
    *((name, "weighted") for name in DISTRIBUTIONS),
    ("lognormal", "independent"),
    ("sample", "plain"),
]


def population(model, name, sampling):
    model = replace(model, distribution=DISTRIBUTIONS[name], home_sellers_share=0.95)
    return exporter_sector(TABLE, model, seed=3, sampling=sampling).population


def log_size(firms, rank):
    ranking = firms.roster.ranking
    fraction = np.minimum(rank / ranking.firms[0], 1 - 1e-15)
    own = (firms.model.sigma - 1) * ranking.shape.log_productivity(np.log(fraction))
    return np.where(rank < ranking.firms[0], own, -np.inf)


def assert_same_firms(firms, rank, weight, full_sales, reach, access):
    sales = full_sales * reach
    drawn, rows = firms.draw(BATCH, range(1))
    listed = rows.draw - BATCH.start
    assert sorted(listed) == list(np.flatnonzero(sales.any(axis=1)))
    ours = np.zeros(sales.shape)
    ours[rows.by_row(listed), rows.market] = rows.sales[0]
    assert ((ours > 0) == (sales > 0)).all()
    assert_allclose(ours / full_sales, reach, atol=1e-9, rtol=0)  # a small reach is a difference
    assert_allclose(rows.rank, rank[listed], rtol=1e-9)
    assert_allclose(rows.weight, weight[listed], rtol=1e-9)
    for name, values in (("sellers", sales > 0), ("sales", sales)):
        terms = weight[:, None] * values
        assert_allclose(drawn.sums[name].ravel(), terms.sum(axis=0), rtol=1e-8)
        assert_allclose(drawn.squares[name].ravel(), (terms**2).sum(axis=0), rtol=1e-8)
    assert_allclose(drawn.sums["access_by_market"][0], weight @ access, rtol=1e-8)


@pytest.mark.parametrize(("name", "sampling"), CASES)
def test_melitz_draw_for_draw(name, sampling):
    firms = population(MODELS["melitz"], name, sampling)
    ranks = firms._entrants.sampler.map
    rank, weight = reference_firms.melitz(
        firms.plan.key, DRAWS, ranks.cubics[0], ranks.sales_tail, sampling == "weighted"
    )
    rank *= SELLERS.max()
    weight *= SELLERS.max() * len(DRAWS)
    sales = np.exp(log_size(firms, rank)[:, None] + firms.log_demand[0, :, 0])
    fixed_cost = firms.fixed_cost[0, :, 0]
    sells = (sales / firms.model.sigma >= fixed_cost) & (weight[:, None] > 0)
    assert_same_firms(firms, rank, weight, sales, sells, fixed_cost * sells)


@pytest.mark.parametrize(
    ("name", "sampling", "changes"),
    [
        *((*case, {}) for case in CASES),
        ("bounded", "weighted", {"sigma_eta": 0}),
        ("pareto", "independent", {"sigma_eta": 0.9, "lambda_": 1.0, "rho": 0.4}),
    ],
)
def test_ekk_draw_for_draw(name, sampling, changes):
    firms = population(replace(MODELS["ekk"], **changes), name, sampling)
    scrambled = sampling == "weighted"
    uniforms_of = reference_ekk.sobol_uniforms if scrambled else reference_ekk.independent_uniforms
    table = firms._exporters.lines[0].T
    unit = firms.model.sigma * firms.fixed_cost[0, :, 0]
    break_even = np.log(unit) - firms.log_demand[0, :, 0]
    assert_allclose(table[BREAK_EVEN], break_even, atol=1e-12)
    lines = firms._lines.intercept[0], firms._lines.slope[0], table[TAIL], table[TILT_H], break_even
    tilted = firms._focus.tilted[0]
    focus = firms._focus.plain[0] + tilted
    rank, weight, sales, reach, marketing = reference_ekk.ekk_with_any_sizes(
        uniforms_of(firms.plan.key, 0, DRAWS, len(SELLERS)),
        firms.model,
        lines,
        lambda rank: log_size(firms, rank),
        focus,
        tilted / focus,
    )
    access = marketing * firms.fixed_cost[0, :, 0]
    assert_same_firms(firms, rank, weight * len(DRAWS), sales * unit, reach, access)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_long_batch_of_melitz_firms_has_the_distributions_sizes(name):
    """There most blocks lie on one piece of the table, which is a path of its own."""
    firms = population(MODELS["melitz"], name, "weighted")
    rows = firms.rows(Batch(0, 2**16), range(1))
    expected = rows.by_row(log_size(firms, rows.rank)) + firms.log_demand[0, rows.market, 0]
    assert_allclose(np.log(rows.sales[0]), expected, atol=1e-9)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_no_ekk_firm_that_would_enter_lies_above_its_markets_line(name):
    firms = population(MODELS["ekk"], name, "weighted")
    h = np.random.default_rng(0).uniform(-9, 15, (5_000, 1))
    line = np.exp(firms._lines.intercept + firms._lines.slope * h) * (1 + 1e-9)
    margin = log_size(firms, line) + firms.model.sigma_eta * h - firms.log_break_even[0].T
    assert margin.max() < 0
