"""Each part of an oligopoly's verdict can fail."""

from dataclasses import replace

import numpy as np
import pytest
from support.small_worlds import small_world

import firmsim as fs
from firmsim.firms.oligopoly import products
from firmsim.firms.oligopoly.mistakes import mistakes
from firmsim.firms.oligopoly.products import DrawnProducts, MarketTerms
from firmsim.firms.oligopoly.sales import Scene, Sold
from firmsim.models.oligopoly import CONDUCTS
from firmsim.simulation.oligopoly import equilibria

pytestmark = pytest.mark.filterwarnings("ignore:A whole firm is large")

MODEL = fs.Oligopoly(theta=4.4, sigma=5, products=50, sellers_per_product=100)


def sold_at(model, log_fixed_cost):
    terms = MarketTerms(np.array([[0.0, 0.2]]), np.array([log_fixed_cost]), np.array([20.0]))
    scene = Scene(
        products=DrawnProducts(model=model, key=1, sources=2),
        terms=terms,
        log_price=np.zeros(1),
        spending=np.ones(1),
        tariffs=np.zeros((1, 2)),
    )
    return Sold.of(scene, range(model.products))


@pytest.mark.parametrize("eta", [1, 2.5])
@pytest.mark.parametrize("conduct", CONDUCTS)
def test_the_verdict_finds_wrong_prices_and_wrong_entry(conduct, eta):
    model = replace(MODEL, conduct=conduct, eta=eta, products=300, max_markup=1.6)
    right = sold_at(model, [-4.5, -4.0])
    assert not np.any(mistakes(right))

    def judged_as(sold):
        return mistakes(replace(sold, scene=right.scene))

    for other in set(CONDUCTS) - {conduct}:
        assert judged_as(sold_at(replace(model, conduct=other), [-4.5, -4.0])).pricing > 300
    too_many = judged_as(sold_at(model, [-4.55, -4.05]))
    assert too_many.losses > 0 == too_many.pricing
    too_few = judged_as(sold_at(model, [-4.45, -3.95]))
    assert too_few.entry > 0 == too_few.losses


def failures(model=MODEL):
    result = fs.simulate(fs.solve(small_world(), model), threads=1)
    failed = result.reconciliation.query("test == 'failed'")
    assert result.passed == failed.empty
    assert ("FAILED" in result.summary()) != result.passed
    return set(failed["quantity"])


def list_firms_at(monkeypatch, *, log_cost=0.0, log_fixed_cost=0.0):
    """The firms that are listed face other terms than those at which the markets cleared."""
    true_scene = equilibria._scene

    def shifted(*arguments):
        scene = true_scene(*arguments)
        terms = scene.terms._replace(
            log_cost=scene.terms.log_cost + log_cost,
            log_fixed_cost=scene.terms.log_fixed_cost + log_fixed_cost,
        )
        return replace(scene, terms=terms)

    monkeypatch.setattr(equilibria, "_scene", shifted)


def test_a_wrong_wage_fails_the_shares_and_the_markets(monkeypatch):
    assert failures() == set()
    list_firms_at(monkeypatch, log_cost=np.array([0, 0.01, 0, 0]))
    markets = {"trade_balance_misses", "factor_demand_misses", "budget_misses"}
    assert failures() >= {"data_share", *markets}


@pytest.mark.parametrize("eta", [1, 2])
def test_a_wrong_price_index_fails_though_every_share_is_right(monkeypatch, eta):
    list_firms_at(monkeypatch, log_cost=0.002, log_fixed_cost=(1 - eta) * 0.002)
    failed = failures(replace(MODEL, eta=eta))
    assert "spending_misses" in failed
    assert "sellers_per_product" not in failed


def test_a_wrong_fixed_cost_fails_the_number_of_sellers(monkeypatch):
    list_firms_at(monkeypatch, log_fixed_cost=0.03)
    assert "sellers_per_product" in failures()


def test_a_kernel_with_the_wrong_conduct_fails_though_its_markets_clear(monkeypatch):
    rule = products.markup_rule(replace(MODEL, conduct="cournot"))
    monkeypatch.setattr(products, "markup_rule", lambda model: rule)
    failed = failures()
    assert "pricing_mistakes" in failed
    assert not any(quantity.endswith("_misses") for quantity in failed)


@pytest.mark.parametrize(("error", "quantity"), [(-0.01, "losses"), (0.01, "entry_mistakes")])
def test_a_kernel_that_lets_in_the_wrong_firms_fails(monkeypatch, error, quantity):
    true_cleared = products.cleared

    def cleared(model, ladders, markets, room):
        markets = markets._replace(log_fixed_cost=markets.log_fixed_cost + error)
        return true_cleared(model, ladders, markets, room)

    monkeypatch.setattr(products, "cleared", cleared)
    assert failures() == {quantity}
