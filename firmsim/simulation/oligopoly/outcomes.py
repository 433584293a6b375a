"""Welfare, flows and factor prices at one world's equilibria, in every sector, drawn or not."""

from dataclasses import replace

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.baseline import closed_form_sellers, state_at
from firmsim.equilibrium.solver.drawn import log_price_gaps
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.tables import real_spending
from firmsim.simulation.oligopoly.equilibria import ClearedWorld, Economies
from firmsim.simulation.oligopoly.measures import Totals


def welfare_of(cleared: ClearedWorld) -> Totals:
    """[country]: changes from the baseline, and the gains from trade if autarky was solved."""
    before = cleared.point("baseline")
    welfare, wage, price_index = _changes(before, cleared.point("counterfactual"))
    values = {
        "welfare": welfare,
        "real_wage": wage / price_index,
        "wage_change": wage,
        "price_index": price_index,
        "equivalent_variation": _means(before) * (welfare - 1),
    }
    if "autarky" in cleared.searches:
        welfare, wage, price_index = _changes(before, cleared.point("autarky"))
        spent = (before.shares * before.spending[..., None]).sum(axis=0)
        values["home_share"] = spent.diagonal() / spent.sum(axis=1)
        # A deficit is a transfer and no gain from trade, so gains are in real income.
        values["gains"] = 1 - welfare * _means(before) / before.income
        values["autarky_welfare"] = welfare
        values["autarky_real_wage"] = wage / price_index
    return values


def _changes(before: Point, after: Point) -> tuple[Floats, Floats, Floats]:
    """In welfare, the wage and the cost of living."""
    welfare = _real_means(after) / _real_means(before)
    wage = after.factor_income.sum(axis=0) / before.factor_income.sum(axis=0)
    return welfare, wage, _means(after) / _means(before) / welfare


def _means(point: Point) -> Floats:
    """What each country has to spend."""
    return np.asarray(point.income + point.problem.conditions.deficit)


def _real_means(point: Point) -> Floats:
    """Welfare from income, and from the price indices that the firms make.

    Where a firm at the margin comes and goes, spending is off by its sales. Income is not, since
    that firm makes no profit either way.
    """
    unknowns = point.unknowns.copy()
    price, _, _, budget = point.problem.economy.split(unknowns)
    price -= log_price_gaps(point)
    budget += np.log1p((_means(point) - point.final_spending) / point.discretionary.sum(axis=0))
    return real_spending(replace(point, unknowns=unknowns))


def aggregates(cleared: ClearedWorld, economies: Economies) -> Totals:
    """Each is [baseline or counterfactual, ...], in levels or over the solver's own baseline."""
    points = [cleared.point("baseline"), cleared.point("counterfactual")]
    economy = points[0].problem.economy
    return {
        "flows": np.array([point.flows for point in points]),
        "sellers": np.array([_sellers(cleared, economies, point) for point in points]),
        "sector_price": np.exp([economy.split(point.unknowns).price for point in points]),
        "input_cost": np.exp([point.costs.bundle for point in points]),
        "factor_income": np.array([point.factor_income for point in points]),
    }


def _sellers(cleared: ClearedWorld, economies: Economies, point: Point) -> Floats:
    """[sector, market, source]: counts where an `Industry` answers, and else changes."""
    state = state_at(point, cleared.world)
    sellers = np.empty_like(point.flows)
    for k, model in enumerate(economies.problem.models):
        if k in point.answers:
            sellers[k] = point.answers[k].sellers * point.mass[k]
        else:
            sellers[k] = closed_form_sellers(cleared.world, k, model, state)
    return sellers


def change(levels: Floats) -> Floats:
    """[world, ...], from [world, baseline or counterfactual, ...]."""
    return ratio(levels[:, 1], levels[:, 0])
