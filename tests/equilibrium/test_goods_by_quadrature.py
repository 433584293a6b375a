"""Eaton-Kortum and BEJK by quadrature: against the closed forms, textbook integrals and levels."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import goods_by_hand, levels
from support.level_checks import all_five_shocks, assert_same, solved
from support.random_worlds import linked, one_sector

import firmsim as fs
from firmsim.distributions.base import Setting
from firmsim.equilibrium.solver.equations import evaluate
from firmsim.equilibrium.solver.jacobian import Jacobian
from firmsim.industries.competition import CompetitiveIndustry

SHOCKS = [fs.Iceberg(0.93), fs.Tariff(0.5, importer="c1"), fs.Productivity(1.02, country="c2")]
TABLES = ["countries", "flows", "industries", "margins", "welfare", "welfare_parts", "gains"]
# Markets with even shares, with very thin links, with a leader far ahead, and with one source.
UNEVEN = one_sector([[3, 2, 1, 2], [1e-6, 1, 0.2, 1e-10], [1e-7, 0, 1, 0], [0, 0, 0, 1]])
VALUES = np.random.default_rng(0).lognormal(0, 0.3, 2_000)


def calibrated(model, world=UNEVEN):
    shape = model.distribution._shape(Setting(model.theta, model.sigma, None))
    return CompetitiveIndustry.calibrate(world, 0, model, shape)


@pytest.mark.parametrize("kind", [fs.EK, fs.BEJK])
@pytest.mark.parametrize(("theta", "sigma"), [(4, 3), (4, 4.944), (0.8, 1.3)])
def test_the_frechet_by_quadrature_gives_every_table_of_its_closed_forms(kind, theta, sigma):
    world = linked(3, inputs=0.3)
    flows = world.flows.copy()
    flows[1, 2, 0] = 1e-10 * flows[1, 2].sum()
    world = replace(world, flows=flows)
    closed = kind(theta=theta, sigma=sigma)
    expected = fs.solve(world, closed, shocks=SHOCKS)
    found = fs.solve(world, replace(closed, distribution=fs.Frechet()), shocks=SHOCKS)
    assert_allclose(found.counterfactual.flows, expected.counterfactual.flows, rtol=1e-9)
    for table in TABLES:
        pair = getattr(found, table), getattr(expected, table)
        pd.testing.assert_frame_equal(*pair, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("factor", [1e3, np.inf])
def test_and_when_costs_all_but_stop_trade(factor):
    closed = fs.BEJK(theta=4, sigma=3)
    industry = calibrated(replace(closed, distribution=fs.Frechet()))
    change = np.where(np.eye(4), 0, np.log(factor))
    answer = industry.answer(industry.unchanged._replace(cost=change))
    pull = UNEVEN.shares[0] * np.exp(-4 * change)
    total = pull.sum(axis=1, keepdims=True)
    assert_allclose(answer.sellers, pull / total, rtol=1e-9)
    assert_allclose(np.exp(answer.log_pull), pull / total**0.5, rtol=1e-9)


def test_a_market_with_no_source_buys_nothing():
    world = linked(0)
    flows = world.flows.copy()
    flows[0, 3] = 0
    model = fs.BEJK(sigma=3, distribution=fs.Lognormal(sd=0.3))
    industry = calibrated(model, replace(world, flows=flows, inputs=None))
    answer = industry.answer(industry.unchanged)
    assert np.isneginf(answer.log_pull[3]).all()
    assert not np.array(answer[1:])[:, 3].any()
    assert np.isfinite(industry.frontier.sales_and_slopes(industry.log_cost)[1]).all()
    assert np.isnan(industry.elasticities(industry.unchanged)[3]).all()


def sample_law(values):
    logs = np.sort(np.log(values))
    return goods_by_hand.Histogram(logs - np.median(logs), np.linspace(0, 1, len(logs)))


# Each has the law of log efficiency, its range, its corners, and the accuracy that it must claim.
LAWS = {
    "lognormal": (fs.Lognormal(sd=0.4), stats.norm(0, 0.4), (-3.2, 4.5), [], 1e-9),
    "pareto": (fs.Pareto(), stats.expon(0, 1 / 6), (0, 7), [0], 1e-9),
    "bounded": (
        fs.BoundedPareto(upper=3),
        stats.truncexpon(6 * np.log(3), 0, 1 / 6),
        (0, np.log(3)),
        [0, np.log(3)],
        2e-8,
    ),
    "sample": (
        fs.Sample(VALUES[:12]),
        sample_law(VALUES[:12]),
        sample_law(VALUES[:12]).points[[0, -1]],
        sample_law(VALUES[:12]).points,
        1e-4,
    ),
}


@pytest.mark.parametrize("kind", [fs.EK, fs.BEJK])
@pytest.mark.parametrize("name", LAWS)
def test_sums_are_within_the_stated_accuracy_of_the_textbook_integrals(kind, name):
    distribution, law, (low, high), corners, claim = LAWS[name]
    model = kind(theta=6, sigma=3, distribution=distribution)
    industry = calibrated(model)
    assert industry.accuracy <= claim
    answer = industry.answer(industry.unchanged)
    productivity = industry.log_average_productivity(industry.unchanged)
    markups = industry.frontier.total_markup(industry.log_cost)
    # The worst firm is at a fraction of 1 − 10⁻¹⁵, which a share of 10⁻¹⁰ just feels.
    tolerance = max(industry.accuracy, 2e-8)
    for n, sells in enumerate(UNEVEN.flows[0] > 0):
        log_cost = industry.log_cost[n, sells]
        graded = low + (high - low) * np.append(np.linspace(0, 1, 21), 0.3 ** np.arange(3, 18))
        edges = np.union1d(graded - log_cost.min(), np.subtract.outer(corners, log_cost))
        edges = edges[edges >= low - log_cost.min()]
        sums = goods_by_hand.market(law, log_cost, 3, model.highest_markup, edges)
        sales, costs, goods, log_efficiency, markup = sums
        assert_allclose(sales, UNEVEN.shares[0, n, sells], rtol=tolerance)
        assert_allclose(answer.sellers[n, sells], goods, rtol=tolerance)
        assert_allclose(answer.profit[n, sells], 1 - costs / sales, atol=tolerance, rtol=0)
        assert_allclose(productivity[n, sells], log_efficiency / goods, atol=tolerance, rtol=0)
        assert_allclose(markups[n, sells], markup, rtol=industry.frontier.markup_accuracy)


def test_the_outline_of_a_large_sample_gives_its_shares_far_within_its_sampling_error():
    world = one_sector([[3, 2, 1, 0.05], [1, 5, 1, 1], [1, 1, 5, 1], [1, 1, 1, 5]])
    industry = calibrated(fs.EK(sigma=3, distribution=fs.Sample(VALUES)), world)
    law = sample_law(VALUES)
    log_cost = industry.log_cost[0]
    best, weights = goods_by_hand.gauss(np.unique(np.subtract.outer(law.points, log_cost)), 3)
    below = law.cdf(np.add.outer(log_cost, best))
    wins = law.pdf(np.add.outer(log_cost, best)) / np.maximum(below, 1e-300) * below.prod(axis=0)
    # A share of 1% rests on a few hundred of the 2,000 firms, so its sampling error is over 5%.
    assert_allclose(wins @ (weights * np.exp(2 * best)), world.shares[0, 0], rtol=2e-3)


@pytest.mark.parametrize(
    "distribution", [fs.Lognormal(sd=0.3), fs.Pareto(), fs.BoundedPareto(upper=3)], ids=repr
)
def test_the_jacobian_is_the_derivative(distribution):
    world = linked(0, factors=2, inputs=0.3)
    model = fs.BEJK(theta=4, sigma=3, distribution=distribution)
    models = {"s0": model, "s1": fs.EK(theta=5, sigma=3, distribution=distribution), "s2": model}
    point = fs.solve(world, models, shocks=fs.Tariff(0.5))._point
    rng = np.random.default_rng(0)
    at = point.unknowns + rng.normal(0, 0.03, point.unknowns.shape)
    step = rng.normal(0, 1e-6, at.shape)
    ahead, behind = (evaluate(point.problem, at + sign * step).residual for sign in (1, -1))
    dense = Jacobian(evaluate(point.problem, at)).dense()
    assert_allclose(dense @ step.ravel(), (ahead - behind).ravel() / 2, atol=1e-13)


def test_elasticities_are_those_of_the_odds():
    industry = calibrated(fs.BEJK(sigma=3, distribution=fs.Lognormal(sd=0.3)))
    for source in range(4):
        nudge = 1e-5 * (np.arange(4) == source)
        pulls = [np.exp(industry.frontier.sales(industry.log_cost[:2] + side * nudge).log_pull)
                 for side in (-1, 1)]  # fmt: skip
        cheaper, dearer = (pull[:, source] / pull[:, nudge == 0].sum(axis=1) for pull in pulls)
        found = industry.elasticities(industry.unchanged)[:2, source]
        assert_allclose(found, np.log(cheaper / dearer) / 2e-5, rtol=1e-6)


def test_lognormal_bejk_and_ek_in_linked_sectors_agree_with_levels(monkeypatch):
    @cache
    def market(model, log_cost):
        sd = model.distribution.sd
        is_open = np.isfinite(log_cost)
        sums = np.zeros((3, len(log_cost)))
        known = np.array(log_cost)[is_open]
        sums[:, is_open] = goods_by_hand.lognormal_market(
            known, sd, model.sigma, model.highest_markup
        )
        return sums

    def industry(model, cost, tariff, fixed, firms, price, spending, means):
        sums = np.array([market(model, tuple(row)) for row in np.log(cost * tariff)])
        at_price, at_cost, won = sums.swapaxes(0, 1)
        demand = (spending * price ** (model.sigma - 1))[:, None]
        return at_price * demand, won, at_cost * demand / tariff, 0 * won

    monkeypatch.setattr(levels, "industry", industry)
    monkeypatch.setattr(levels, "home_cutoff", lambda model: 1.0)
    bejk = fs.BEJK(sigma=4, distribution=fs.Lognormal(sd=0.3))
    economy = levels.Levels.draw(1, [bejk, fs.EK(sigma=3, distribution=fs.Lognormal(sd=0.2)), bejk])
    base = economy.solve()
    shocks, changed = all_five_shocks(economy, base)
    eq = solved(economy, base, [shock for shock in shocks if not isinstance(shock, fs.FixedCost)])
    assert_allclose(eq.baseline.flows, base.flows, rtol=1e-9)
    assert_same(eq, base, changed)
    shut = np.where(np.eye(3), 1.0, np.inf) * np.ones((3, 1, 1))
    alone = economy.changed(base, iceberg=shut, deficit=np.zeros(3))
    assert_allclose(eq.gains.welfare, alone.welfare(alone.solve()), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:Links with no trade")
@pytest.mark.parametrize("kind", [fs.EK, fs.BEJK])
@pytest.mark.parametrize(
    "distribution", [fs.Sample(VALUES), fs.BoundedPareto(upper=3), fs.Pareto()], ids=repr
)
def test_channels_sum_to_welfare_under_distributions_with_corners(kind, distribution):
    model = kind(theta=4, sigma=3, distribution=distribution)
    eq = fs.solve(linked(1, inputs=0.3), model, shocks=[*SHOCKS, fs.Iceberg(0.75, importer="c0")])
    assert (eq.counterfactual.flows[0, 0, 1] > 0) == isinstance(distribution, fs.BoundedPareto)
    channels = eq.welfare.groupby("country").log_change.sum()
    assert_allclose(channels, np.log(eq.countries.welfare), atol=1e-7, rtol=0)


def test_a_link_closes_continuously_when_its_best_idea_meets_the_leaders_worst():
    industry = calibrated(fs.EK(theta=4, sigma=3, distribution=fs.BoundedPareto(upper=3)))
    room = np.array([1e-4, 1e-6, 0, -1e-6])
    goods = industry.frontier.sales(np.column_stack([0 * room, np.log(3) - room])).goods[:, 1]
    # The two densities meet over a triangle.
    at_worst = 4 / (1 - 3.0**-4)
    assert_allclose(goods, at_worst**2 * 3.0**-4 * np.maximum(room, 0) ** 2 / 2, rtol=1e-3)


def test_an_open_sd_with_no_trade_gives_theta_between_two_equal_sources():
    eq = fs.solve(linked(0, inputs=0.3), fs.BEJK(theta=5, sigma=3, distribution=fs.Lognormal()))
    settled = eq.record()["settings"]["productivity"]
    assert settled["s0"]["mean_trade_elasticity"] == pytest.approx(5, rel=1e-4)
    log_cost = np.array([0, 1e-5])
    sales = goods_by_hand.lognormal_market(log_cost, settled["s2"]["sd"], 3, 1.5)[0]
    assert np.log(sales[0] / sales[1]) / 1e-5 == pytest.approx(5, rel=1e-4)
