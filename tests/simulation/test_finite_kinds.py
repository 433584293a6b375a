"""Whole EKK firms, and whole firms and goods under other distributions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from support.random_worlds import linked
from support.small_worlds import BEJK, EK, MELITZ, matrix, small_world

import firmsim as fs
from firmsim.firms.whole import goods
from firmsim.kernels.whole_firms import reach_consumers

EKK = fs.EKK(theta_tilde=3, lambda_=0.91, sigma_alpha=0.7, sigma_eta=0.34, rho=-0.65)
LOGNORMAL = fs.Lognormal(sd=0.4)
SHOCKS = [fs.Iceberg(0.8), fs.Tariff(0.5)]


def finite(equilibrium, draws, replications, **options):
    options |= {"draws": draws, "replications": replications}
    return fs.simulate(equilibrium, population="finite", threads=1, **options)


def rows(simulation, quantity, scenario="counterfactual"):
    return simulation.distribution.query("quantity == @quantity and scenario == @scenario")


@pytest.mark.parametrize("lambda_", [0.5, 1.0, 3.0])
def test_an_ekk_firm_reaches_consumers_until_the_last_just_pays(lambda_):
    """The cost of one more consumer, over F, is (1 − reach)^(−1/λ)."""
    edge, luck = 0.8, 1.7

    def sums(break_even):
        own = (np.array([0]), np.array([edge]), np.array([luck]))
        return reach_consumers(*own, np.array([break_even]), lambda_)[:, 0]

    _, sales, fall, marketing = sums(0.0)
    reach = sales / luck / np.exp(edge)
    assert (1 - reach) ** (-1 / lambda_) == pytest.approx(np.exp(edge))
    assert marketing == pytest.approx(luck * quad(lambda f: (1 - f) ** (-1 / lambda_), 0, reach)[0])
    assert fall == pytest.approx((sums(-1e-6)[1] - sums(1e-6)[1]) / 2e-6)
    assert not sums(0.9).any()


@pytest.mark.parametrize(
    "model",
    [
        EKK,
        replace(EKK, entry="free", fixed_costs="source", distribution=LOGNORMAL),
        replace(MELITZ, distribution=LOGNORMAL),
        replace(EK, distribution=LOGNORMAL),
        replace(BEJK, distribution=LOGNORMAL),
    ],
    ids=lambda model: model.kind,
)
def test_large_worlds_are_the_continuum_within_chance(model):
    equilibrium = fs.solve(small_world(), model, shocks=SHOCKS)
    worlds = finite(equilibrium, 20_000, 8)
    assert worlds.passed
    assert worlds.worlds["trade_gap"].max() < 1e-3
    for quantity in ("welfare", "wage", "trade_share", "sellers"):
        table = rows(worlds, quantity)
        # Of 200 t statistics with 7 degrees of freedom, one exceeds 8 once in fifty runs.
        assert ((table["mean"] - table["continuum"]).abs() < 8 * table["std_error"]).all()
    assert rows(worlds, "welfare")["sd"].max() < 0.01


def test_ekk_firms_have_the_continuums_moments():
    equilibrium = fs.solve(small_world(), EKK)
    whole = finite(equilibrium, 20_000, 16, home="B", wages="continuum").moments
    continuum = fs.simulate(equilibrium, draws=100_000, home="B").moments
    keys = [key for key in whole if key not in ("value", "std_error", "thin")]
    both = whole.merge(continuum, on=keys).query("moment == 'export_fraction'")
    error = np.hypot(both["std_error_x"], both["std_error_y"])
    assert len(both) and ((both["value_x"] - both["value_y"]).abs() < 5 * error).all()


@pytest.mark.parametrize("model", [EKK, replace(EKK, distribution=LOGNORMAL)])
def test_an_ekk_world_does_not_depend_on_how_many_shells_were_drawn(model):
    firms = finite(fs.solve(small_world(), model), 500, 1)._listings[0].firms
    few, many = (
        pd.DataFrame(firms.prospects(0, 1, shells)._replace(log_size=0)._asdict())
        for shells in (1, 3)
    )
    assert len(few.merge(many)) == len(few) < len(many)


def test_a_true_minimum_caps_a_sources_sellers():
    def home_sellers(distribution):
        model = replace(MELITZ, entry="fixed", distribution=distribution)
        equilibrium = fs.solve(small_world(), model, shocks=fs.FixedCost(0.02))
        return matrix(rows(finite(equilibrium, 1000, 10), "sellers"), "mean").max(axis=0)

    sales = small_world().sales[0]
    potential = 1000 * sales / sales.sum()
    assert (abs(home_sellers(fs.Pareto()) - potential) < 4 * np.sqrt(potential / 10)).all()
    assert (home_sellers(None) > 2 * potential).all()


@pytest.mark.parametrize("model", [MELITZ, replace(EKK, entry="free")])
def test_an_industry_with_no_firms_or_no_seller_leaves_the_rest_to_clear(model):
    world = linked(1, inputs=0)
    flows = world.flows.copy()
    flows[1, :, 0] *= 1e-7  # c0's industry is too small for one good
    models = {"s0": model, "s1": EK, "s2": fs.Krugman(sigma=4)}
    shock = fs.Productivity(0.5, country="c1", sector="s0")
    equilibrium = fs.solve(replace(world, flows=flows), models, shocks=shock)
    one = finite(equilibrium, 500, 1)
    sellers = rows(one, "sellers").groupby(["sector", "exporter"])["mean"].sum()
    assert set(sellers.index[sellers == 0]) == {("s0", "c1"), ("s1", "c0")}
    assert one.passed
    assert one.worlds["trade_gap"].max() < 1e-3


def test_goods_clear_alike_whether_they_are_kept_and_however_they_are_sorted(monkeypatch):
    equilibrium = fs.solve(small_world(), BEJK, shocks=SHOCKS)
    usual = finite(equilibrium, 2000, 1).worlds["welfare"].to_numpy()
    monkeypatch.setattr(goods, "MOST_KEPT", 0)
    monkeypatch.setattr(goods, "ROWS_AT_ONCE", 10_000)
    monkeypatch.setattr(goods, "BAND", 1e4)  # so that every contest is run in every pass
    assert finite(equilibrium, 2000, 1).worlds["welfare"].to_numpy() == pytest.approx(usual, 1e-4)
