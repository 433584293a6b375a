"""What is measured of one sector's listed firms, a run of products at a time.

Every measure is a sum over products, so memory does not grow with their number.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.oligopoly.conduct import markup_rule
from firmsim.firms.oligopoly.links import price_sum
from firmsim.firms.oligopoly.mistakes import mistakes
from firmsim.firms.oligopoly.sales import Scene, Sold, log_boosts, rows_of
from firmsim.kernels.whole_firms import TOP
from firmsim.moments.accumulation import HomeFirms, HomeTally
from firmsim.moments.outcomes import tally_outcomes

# A seller's size is its share of its product in the market.
SIZE_EDGES = (0.001, 0.01, 0.05, 0.2)
SIZE_GROUPS = ("under 0.1%", "0.1% to 1%", "1% to 5%", "5% to 20%", "over 20%", "all")

Totals = dict[str, Floats]


class RunMeasures(NamedTuple):
    totals: Totals  # [scenario, ...], unless they compare the scenarios or are the baseline's
    largest_exporters: Floats  # [scenario, source, place]
    by_product: Totals  # [scenario, product, market]
    home: HomeTally | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Measuring:
    """One sector of one world."""

    scenes: Sequence[Scene]
    log_trade_shock: Floats  # [market, source]: ln(τ̂ T̂)
    home: HomeFirms | None

    def __call__(self, run: range) -> RunMeasures:
        """It depends on its arguments alone, so it can run on any thread or worker."""
        scenarios = [Sold.of(scene, run) for scene in self.scenes]
        by_product = _stacked([_concentration(sold) for sold in scenarios])
        exports = [_exports_by_firm(sold) for sold in scenarios]
        totals = _stacked([_totals(sold) for sold in scenarios])
        totals["export_squares"] = np.array([(own**2).sum(axis=1) for own in exports])
        for name in ("herfindahl", "top_share"):
            totals[name] = np.nansum(by_product[name] * by_product["spending"], axis=1)
        totals["export_shares"] = _export_shares(scenarios[0])
        if self.log_trade_shock.any():
            totals["pass_through"] = _pass_through(scenarios, self.log_trade_shock)
        return RunMeasures(
            totals=totals,
            largest_exporters=np.array([largest_few(own) for own in exports]),
            by_product=by_product,
            home=None if self.home is None else _home_tally(self.home, scenarios),
        )


def largest_few(values: Floats) -> Floats:
    """Along the last axis, largest first, and with zeros if there are too few."""
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], TOP))], axis=-1)
    return np.sort(np.partition(padded, -TOP)[..., -TOP:])[..., ::-1]


def _stacked(scenarios: Sequence[Totals]) -> Totals:
    return {name: np.array([each[name] for each in scenarios]) for name in scenarios[0]}


def _by_size(sold: Sold, sales: Ints | slice, values: Sequence[Floats | None]) -> Floats:
    """[value, market, size group]: sums over some of the sales, where None counts them."""
    shape = (len(sold.scene.spending), len(SIZE_GROUPS))
    group = sold.market[sales] * shape[1]
    for edge in SIZE_EDGES:
        group += sold.share[sales] >= edge
    sums = np.array([np.bincount(group, each, np.prod(shape)) for each in values], dtype=float)
    sums = sums.reshape(len(values), *shape)
    sums[..., -1] = sums.sum(axis=-1)
    return sums


def _totals(sold: Sold) -> Totals:
    model = sold.scene.products.model
    sales = sold.sales
    variable_cost = sales / sold.markup
    # Over the lowest, so that a constant markup has no dispersion even from rounding.
    log_markup = sold.log_markup - np.log(model.lowest_markup)
    by_size = [None, sales, variable_cost, sales * log_markup, sales * log_markup**2]
    return {
        "sellers": sold.by_link.sellers.sum(axis=0),
        "sales": sold.by_links(sales).sum(axis=0),
        "variable_cost": sold.by_links(variable_cost).sum(axis=0),
        "by_size": _by_size(sold, slice(None), by_size),
        "prices": price_sum(sold.scene.products, sold.run, sold.by_link.log_index),
        "capped": np.asarray(sales[sold.is_capped].sum()),
        "unsold": np.isinf(sold.by_link.log_index).sum(axis=0),
        "boosted": np.bincount(sold.source, sales * sold.log_boost, sold.scene.products.sources),
        "mistakes": np.array(mistakes(sold)),
    }


def _concentration(sold: Sold) -> Totals:
    """[product, market]. All but the sellers and spending are NaN where nobody sells."""
    sellers = sold.by_link.sellers
    is_sold = sellers.any(axis=2)
    # Each link's sellers are listed largest first.
    top_share = np.zeros(sellers.size)
    has_sellers = sellers.ravel() > 0
    top_share[has_sellers] = sold.share[(np.cumsum(sellers) - sellers.ravel())[has_sellers]]
    shares = {
        "herfindahl": sold.by_links(sold.share**2).sum(axis=2),
        "top_share": top_share.reshape(sellers.shape).max(axis=2),
        "home_share": sold.by_link.share.diagonal(axis1=1, axis2=2),
        "markup": ratio(1.0, sold.by_links(sold.share / sold.markup).sum(axis=2)),
    }
    levels = {"sellers": sellers.sum(axis=2), "spending": sold.product_spending}
    return levels | {name: np.where(is_sold, values, np.nan) for name, values in shares.items()}


def _exports_by_firm(sold: Sold) -> Floats:
    """[source, firm]."""
    exports = sold.by_firm(np.where(sold.market == sold.source, 0.0, sold.sales))
    return exports.reshape(len(exports), -1)


def _export_shares(sold: Sold) -> Floats:
    """[6, source]: products, export shares, their luck, and the squares of both and of the rest.

    Given the costs of a product's sellers, each is from a source with the chance T c^−θ over its
    sum. So that chance is the share that technology and trade costs predict, and the rest is
    granular. Only sellers that would cover any source's tariff and fixed cost are counted so.
    """
    scene = sold.scene
    products = scene.products
    model = products.model
    is_open = np.isfinite(scene.terms.log_cost)
    gravity = products.log_technology(sold.run)[:, None] - model.theta * scene.terms.log_cost
    strongest = np.nan_to_num(gravity.max(axis=2, keepdims=True), neginf=0.0)
    chance = np.exp(gravity - strongest)
    chance = ratio(chance, chance.sum(axis=2, keepdims=True), 0.0)

    weight = products.spending(sold.run, sold.by_link.log_index)[..., None]
    profit = sold.share * (1 - 1 / sold.markup) * sold.from_links(weight)
    highest_cost = np.where(is_open, np.exp(scene.terms.log_fixed_cost), 0.0).max(axis=1)
    by_chance = sold.by_links(sold.share * (profit >= highest_cost[sold.market] * (1 - 1e-9)))
    luck = by_chance - chance * by_chance.sum(axis=2, keepdims=True)

    abroad = sold.product_spending[..., None] * (1 - np.eye(products.sources))
    foreign_spending = abroad.sum(axis=1)
    share = ratio((abroad * sold.by_link.share).sum(axis=1), foreign_spending, 0.0)
    granular = ratio((abroad * luck).sum(axis=1), foreign_spending, 0.0)
    sums = [foreign_spending > 0, share, granular, share**2, granular**2, (share - granular) ** 2]
    return np.asarray(np.sum(sums, axis=1), float)


def _pass_through(scenarios: Sequence[Sold], log_trade_shock: Floats) -> Floats:
    """[5, market, baseline size group], over the firms that go on selling on a shocked link.

    They are the sellers and their sales. Then come three sums of sales × shock × a log change: in
    the trade cost, in the markup, and in the markup on impact. Wages are in none of them, or the
    result would depend on the numeraire.
    """
    before, after = scenarios
    numbers = max(sold.number.max(initial=0) for sold in scenarios) + 1
    shock = before.from_links(log_trade_shock)
    shocked = np.flatnonzero(shock)
    _, old, new = np.intersect1d(
        (before.link * numbers + before.number)[shocked],
        after.link * numbers + after.number,
        assume_unique=True,
        return_indices=True,
    )
    is_unnamed = after.log_boost[new] == 0  # a named firm's price answers its own shock
    old = shocked[old][is_unnamed]
    new = new[is_unnamed]
    changes = [
        shock[old],
        after.log_markup[new] - before.log_markup[old],
        _markups_on_impact(before, shock)[old],
    ]
    weight = before.sales[old] * shock[old]
    return _by_size(before, old, [None, before.sales[old], *(weight * each for each in changes)])


def _markups_on_impact(sold: Sold, log_cost_change: Floats) -> Floats:
    """Their log changes to first order, when the same sellers all reprice.

    With Γ = (σ−1) · d ln markup / d ln share, a log price moves by 1/(1+Γ) of the change in its
    own cost, and by Γ/(1+Γ) of that in its product's price index.
    """
    rule = markup_rule(sold.scene.products.model)
    share = np.where(sold.is_capped, 0.0, sold.share)  # a markup at the cap stays there
    gamma = rule.power * (rule.b - rule.a) * share / ((1 - rule.a * share) * (1 - rule.b * share))
    own_part = 1 / (1 + gamma)
    weight = sold.share * own_part
    moved = np.bincount(sold.cell, weight * log_cost_change)
    log_index_change = ratio(moved, np.bincount(sold.cell, weight))[sold.cell]
    return np.asarray((1 - own_part) * (log_index_change - log_cost_change))


def _home_tally(home: HomeFirms, scenarios: Sequence[Sold]) -> HomeTally:
    """As `HomeFirms.tally`, but a firm that is shocked by name has another rank afterwards."""
    markets = home.markets
    rows = rows_of(scenarios, range(markets.home, markets.home + 1))
    tallies = []
    for s, sold in enumerate(scenarios):
        log_shock = log_boosts(sold.scene, rows.draw, rows.source)
        rank = rows.rank * np.exp(-sold.scene.products.model.theta * log_shock)
        tallies.append(markets.tally(rows._replace(rank=rank), s))
    return HomeTally(tallies, {} if home.response is None else tally_outcomes(rows, markets))
