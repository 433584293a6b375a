"""An oligopoly's two limits: Melitz with many firms, and BEJK as sellers become alike.

A gap must shrink at each step towards the limit. Welfare is that of a tariff war among four
countries with deficits and tariffs, and its tolerance is four standard errors across worlds.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.firms.oligopoly.products import DrawnProducts, MarketTerms
from firmsim.simulation.oligopoly.equilibria import Economies, cleared_world
from firmsim.simulation.oligopoly.outcomes import welfare_of
from firmsim.validator.checks import Check

WORLDS = 8
WELFARE_GAP = "Root mean square gap in welfare, % points"
WAR = fs.Tariff(value=0.3)
FLOWS = np.array([[60, 9, 5, 2], [11, 40, 4, 2], [4, 5, 25, 1.5], [2, 2, 2, 12]])
TARIFFS = np.array([[0, 5, 10, 0], [20, 0, 5, 10], [0, 15, 0, 5], [10, 10, 30, 0]]) / 100


def checks() -> Iterator[Check]:
    world = fs.World(
        countries=tuple("ABCD"), sectors=("all",), flows=FLOWS[None], tariffs=TARIFFS[None]
    )
    yield from _melitz(world)
    yield from _bejk(world)


def _melitz(world: fs.World) -> Iterator[Check]:
    source = "Melitz with fixed entry and fixed costs at the destination, in closed form"
    limit = fs.Melitz(theta=6, sigma=3, entry="fixed", fixed_costs="destination")
    closed_form = _percent(fs.solve(world, limit, shocks=WAR).countries["welfare"])
    model = fs.Oligopoly(theta=6, sigma=3, eta=3, conduct="monopolistic", products=20)
    gaps = {}
    for sellers in (100, 500, 2500):
        welfare = _in_each_world(world, replace(model, sellers_per_product=sellers))
        gaps[f"{20 * sellers:,} sellers"] = _root_mean_square(welfare - closed_form)
    yield from _shrinking(WELFARE_GAP, gaps, source)
    yield from _welfare(world, welfare, closed_form, source)


def _bejk(world: fs.World) -> Iterator[Check]:
    source = "BEJK, whose σ is this η"
    limit = fs.BEJK(theta=6, sigma=2)
    model = fs.Oligopoly(theta=6, sigma=200, eta=2, products=600, sellers_per_product=5)
    markup_gaps = {}
    profit_gaps = {}
    for sigma in (50, 200, 1000):
        markup_gap, profit_share = _beside_bejk(replace(model, sigma=sigma, products=20_000))
        markup_gaps[f"σ = {sigma:,}"] = markup_gap
        profit_gaps[f"σ = {sigma:,}"] = abs(profit_share - limit.profit_share)
    yield from _shrinking("Mean gap in the log markup, on the same firms", markup_gaps, source)
    yield from _shrinking("Gap in the profit share from 1/(1+θ)", profit_gaps, source)
    closed_form = _percent(fs.solve(world, limit, shocks=WAR).countries["welfare"])
    gaps = {}
    for sigma in (4, 200):
        welfare = _in_each_world(world, replace(model, sigma=sigma))
        gaps[f"σ = {sigma}"] = _root_mean_square(welfare - closed_form)
    yield from _shrinking(WELFARE_GAP, gaps, source)
    yield from _welfare(world, welfare, closed_form, source)


def _beside_bejk(model: fs.Oligopoly) -> tuple[float, float]:
    """With next to no fixed cost: the leader's gap in markup, and the profit share."""
    products = DrawnProducts(model=model, key=1, sources=1)
    # A firm enters unless its price is some 30% above the leader's.
    terms = MarketTerms(np.zeros((1, 1)), np.full((1, 1), -0.3 * model.sigma), np.array([20.0]))
    run = range(model.products)
    sales = products.sell(terms, run, listed=True)
    sellers = sales.sellers.ravel()
    leader = np.cumsum(sellers) - sellers
    log_cost = sales.firm_log_appeal / (1 - model.sigma)
    lead = np.where(sellers > 1, np.append(log_cost, np.inf)[leader + 1] - log_cost[leader], np.inf)
    in_bejk = np.minimum(lead, np.log(model.eta / (model.eta - 1)))
    spending = products.spending(run, sales.log_index).ravel()
    profit_share = spending @ sales.operating_profit.ravel() / spending.sum()
    return abs(np.log(sales.firm_markup[leader]) - in_bejk).mean(), profit_share


def _in_each_world(world: fs.World, model: fs.Oligopoly) -> Floats:
    """[world, country]: the % change in welfare, without the rest of what `simulate` measures."""
    problem: Any = fs.solve(world, model, shocks=WAR)
    economies = Economies(problem=problem, world=world, oligopolies={0: model}, others={}, seed=1)
    worlds = (cleared_world(economies, number, {"threads": 1}) for number in range(WORLDS))
    return _percent([welfare_of(cleared)["welfare"] for cleared in worlds])


def _percent(ratios: object) -> Floats:
    return 100 * (np.asarray(ratios, float) - 1)


def _root_mean_square(gaps: Floats) -> float:
    return float(np.sqrt((gaps**2).mean()))


def _shrinking(what: str, gaps: dict[str, float], source: str) -> Iterator[Check]:
    for before, after in pairwise(gaps):
        yield Check(
            f"{what}: at {after}, within that at {before}",
            published=0.0,
            ours=float(gaps[after]),
            tolerance=float(gaps[before]),
            source=source,
        )


def _welfare(world: fs.World, welfare: Floats, closed_form: Floats, source: str) -> Iterator[Check]:
    std_error = welfare.std(axis=0, ddof=1) / np.sqrt(WORLDS)
    for n, country in enumerate(world.countries):
        yield Check(
            f"Welfare of {country} near the limit, % change",
            published=float(closed_form[n]),
            ours=float(welfare[:, n].mean()),
            tolerance=float(4 * std_error[n]),
            source=source,
        )
