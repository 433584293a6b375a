"""The market kernel, against brute force, the textbook loop and the authors' own prices."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import reference_oligopoly as reference

from firmsim.firms.oligopoly.products import DrawnProducts, MarketTerms
from firmsim.kernels.ladders import Boosts
from firmsim.models.oligopoly import CONDUCTS, Oligopoly

FREE = -3000.0  # a log fixed cost that every firm covers


def one_market(model, *, log_fixed_cost, log_cost=(0.0, 0.2), key=1, **terms):
    products = DrawnProducts(model=model, key=key, sources=len(log_cost))
    terms = MarketTerms(
        log_cost=np.array([log_cost]),
        log_fixed_cost=np.full((1, len(log_cost)), log_fixed_cost),
        sellers=np.array([terms.pop("sellers", 20.0)]),
        **terms,
    )
    return products.sell(terms, range(model.products), listed=True)


def by_product(sales, values):
    return np.split(values, np.cumsum(sales.sellers.sum(axis=(1, 2)))[:-1])


@pytest.mark.parametrize("conduct", CONDUCTS)
@pytest.mark.parametrize(
    ("sigma", "eta", "max_markup"), [(5, 1, 5), (5, 3, 1.3), (2, 1.5, 5), (200, 1, 5), (200, 3, 5)]
)
def test_entry_and_prices_are_those_of_brute_force(conduct, sigma, eta, max_markup):
    """Sources have different fixed costs, so the queue is not in the order of cost."""
    model = Oligopoly(theta=4, sigma=sigma, eta=eta, conduct=conduct, max_markup=max_markup)
    random = np.random.default_rng([sigma, len(conduct)])
    counts = set()
    for level in (-0.3, -3, -5):
        costs = [np.cumsum(random.exponential(size=10)) ** 0.25 for _ in range(3)]
        log_fixed_costs = level * (1 if sigma < 100 else 4) + random.normal(0, 0.4, 3)
        sales = reference.sell_at_costs(model, costs, log_fixed_costs)

        log_cost = np.log(np.concatenate(costs))
        inside = np.sort(reference.entrants(model, log_cost, np.repeat(log_fixed_costs, 10)))
        assert list(sales.sellers[0, 0]) == list(np.bincount(inside // 10, minlength=3))
        counts.add(len(inside))
        if len(inside):
            log_price = reference.log_price_index(model, log_cost[inside])
            shares = reference.shares_at(model, log_cost[inside], log_price)
            assert sales.firm_share == pytest.approx(shares, abs=1e-9)
            assert sales.firm_markup == pytest.approx(reference.markup_at(model, shares), rel=1e-8)
            assert sales.log_index[0, 0] / (1 - sigma) == pytest.approx(log_price, abs=1e-8)
    assert len(counts) > 1


@pytest.mark.parametrize(("conduct", "eta"), [("bertrand", 1), ("cournot", 1), ("cournot", 2.5)])
def test_drawn_markets_are_those_of_the_textbook_loop(conduct, eta):
    path = Path(__file__).parents[2] / "benchmarks" / "textbook_oligopoly.py"
    spec = importlib.util.spec_from_file_location("textbook_oligopoly", path)
    textbook = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(textbook)
    textbook.prices = textbook.prices.py_func  # as plain NumPy, which saves compiling it

    model = Oligopoly(
        theta=4.4, sigma=5, eta=eta, conduct=conduct, products=6, advantage_sd=1, max_markup=1000
    )
    sales = one_market(model, log_fixed_cost=-9.0)
    crowded = one_market(model, log_fixed_cost=-11.0)
    assert sales.sellers.sum(axis=2).min() > 20
    for log_appeal, shares, markups in zip(
        by_product(crowded, crowded.firm_log_appeal),
        by_product(sales, sales.firm_share),
        by_product(sales, sales.firm_markup),
        strict=True,
    ):
        costs = np.exp(log_appeal / -4) / 1.25
        theirs = textbook.market.py_func(costs, 5.0, eta, conduct == "cournot", np.exp(-9.0))
        assert np.sort(shares)[::-1] == pytest.approx(theirs[0], abs=1e-9)
        assert np.sort(markups)[::-1] == pytest.approx(theirs[1], abs=1e-9)


def test_prices_are_those_of_gaubert_and_itskhokis_code(real_data):
    table = pd.read_csv(real_data / "granular2021" / "markets.csv").sort_values("cost")
    assert set(table["conduct"]) == {"bertrand", "cournot"}
    for (conduct, _), market in table.groupby(["conduct", "market"]):
        model = Oligopoly(theta=4, sigma=5, eta=1, conduct=conduct, max_markup=1000)
        sales = reference.sell_at_costs(model, [market["cost"].to_numpy()], [FREE])
        assert sales.firm_share == pytest.approx(market["share"].to_numpy(), abs=1e-9)
        assert sales.firm_markup == pytest.approx(market["markup"].to_numpy(), abs=1e-9)


def test_under_cournot_the_herfindahl_gives_the_aggregate_markup():
    model = Oligopoly(theta=4.4, sigma=6, eta=1.5, conduct="cournot", products=200)
    sales = one_market(model, log_fixed_cost=-6.0)
    cost_share = [own.sum() for own in by_product(sales, sales.firm_share / sales.firm_markup)]
    herfindahl = np.array([own @ own for own in by_product(sales, sales.firm_share)])
    assert herfindahl.std() > 0.05
    assert cost_share == pytest.approx(1 - 1 / 6 - (1 / 1.5 - 1 / 6) * herfindahl, abs=1e-10)


def test_a_monopolist_at_an_eta_of_1_charges_the_cap():
    model = Oligopoly(theta=4, sigma=5, eta=1, max_markup=7)
    sales = reference.sell_at_costs(model, [[1.0, 1.1]], [np.log(0.5)])
    assert sales.firm_share == pytest.approx([1])
    assert sales.firm_markup == pytest.approx([7])


@pytest.mark.parametrize(("eta", "log_fixed_cost"), [(1, np.log(0.9)), (3, 5.0), (5, 5.0)])
def test_nobody_sells_a_product_whose_monopolist_would_lose_money(eta, log_fixed_cost):
    model = Oligopoly(theta=4.4, sigma=5, eta=eta)
    sales = reference.sell_at_costs(model, [[1.0, 1.1]], [log_fixed_cost])
    assert sales.sellers.sum() == 0
    assert sales.log_index[0, 0] == -np.inf


def test_of_firms_that_tie_as_many_enter_as_can():
    """Each of n equal firms makes 1/(n e), with e = 5 − 4/n. Seven make 1/31, and eight 1/36."""
    model = Oligopoly(theta=4, sigma=5)
    sales = reference.sell_at_costs(model, [np.ones(5), np.ones(5)], np.log([1 / 33, 1 / 33]))
    assert list(sales.sellers[0, 0]) == [5, 2]


def test_firms_arrive_as_a_poisson_process_of_lognormal_technology():
    model = Oligopoly(theta=5, sigma=5, eta=5, products=300, advantage_sd=0.8)
    # At η = σ a firm's entry does not depend on the others, so none is lost to a large rival.
    sales = one_market(model, log_fixed_cost=-7.0, log_cost=[-np.log(1.25)], sellers=1000.0)
    log_technology = DrawnProducts(model=model, key=1, sources=1).log_technology(range(300))[:, 0]
    log_sizes = np.array([own[:40] for own in by_product(sales, sales.firm_log_appeal)])
    gaps = np.diff(np.exp(log_technology[:, None] - log_sizes * 5 / 4), prepend=0)
    assert stats.kstest(gaps.ravel(), "expon").pvalue > 1e-3
    assert stats.kstest(log_technology / 0.8, "norm").pvalue > 1e-3


def test_a_product_is_the_same_in_any_run_and_from_any_guess():
    model = Oligopoly(theta=8, sigma=3, eta=2, products=9, advantage_sd=1)
    products = DrawnProducts(model=model, key=5, sources=3)
    terms = MarketTerms(np.array([[0, 0.1, np.inf]]), np.full((1, 3), -8.0), np.array([500.0]))
    whole = products.sell(terms, range(9))
    part = products.sell(terms._replace(sellers=np.array([1.0])), range(4, 7))
    assert whole.sellers[..., :2].min() > 0 == whole.sellers[..., 2].max()
    assert (part.sellers == whole.sellers[4:7]).all()
    assert part.share == pytest.approx(whole.share[4:7], abs=1e-11)


@pytest.mark.parametrize("number", [0, 31, 70])
@pytest.mark.parametrize("log_size", [-12.0, -2.0, 6.0])
def test_a_boosted_firm_takes_its_new_place_in_the_queue(number, log_size):
    model = Oligopoly(theta=4.4, sigma=5, products=1)
    crowded = one_market(model, log_fixed_cost=-11.0, log_cost=[0.0])
    log_appeal = crowded.firm_log_appeal.copy()
    log_appeal[number] += log_size
    expected = reference.sell_at_costs(model, [np.exp(log_appeal / -4) / 1.25], [-7.5])

    boosts = Boosts(*np.array([[0], [0], [number]]), np.array([log_size]))
    sales = one_market(model, log_fixed_cost=-7.5, log_cost=[0.0], boosts=boosts)
    assert sales.firm_share == pytest.approx(expected.firm_share, abs=1e-11)
    assert list(sales.firm_number) == list(np.argsort(-log_appeal)[: len(sales.firm_share)])
