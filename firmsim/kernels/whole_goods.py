"""A finite number of goods: who wins each in each market, and how tied sources share one.

Costs and prices are logs. A source's cost for a good is its link's `log_cost` less the good's
`best` log efficiency there. With no foreign rival it would charge that cost less `unopposed`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import inline, kernel, stage
from firmsim.kernels.elementary import exp
from firmsim.kernels.lanes import WIDTH, item, load, maximum, minimum, store, where
from firmsim.kernels.philox import block, uniform
from firmsim.kernels.rows import Rows

NO_OFFER = 1e30  # the log cost that stands in until a source has made one
CATCHING_UP = 0.4  # of the way, in each pass, from what a source usually holds to what it holds


class Wins(NamedTuple):
    """Arrays are [market, good]."""

    winner: Any
    setter: Any  # the source whose cost sets the price: the winner, or its rival
    price: Floats
    demand: Floats  # price^(1−σ); 0 in a market that nobody reaches
    markup: Floats
    slack: Floats  # the least change in relative costs that could alter the winner or the setter

    @classmethod
    def room_for(cls, markets: int, goods: int) -> "Wins":
        sources = np.empty((2, markets, goods), np.int32)
        return cls._make([*sources, *np.empty((4, markets, goods))])


class Offers(NamedTuple):
    """The sources that matter to each close contest. A contest's lie between its two edges."""

    edges: Ints
    link: Ints  # [offer]: market · sources + source
    best: Floats
    unopposed: Floats


class Shared(NamedTuple):
    """Arrays are [offer]."""

    usual: Floats  # the fraction of the good that it has held in recent passes
    fraction: Floats  # that it holds in this one
    demand: Floats  # that fraction times price^(1−σ)
    markup: Floats
    excess: Floats  # of its cost over the lowest, if it holds any of the good

    @classmethod
    def starting_from(cls, usual: Floats) -> "Shared":
        fraction, demand, excess = np.zeros((3, len(usual)))
        return cls(usual, fraction, demand, np.ones(len(usual)), excess)


class Parts(NamedTuple):
    """Sales that are listed one by one, in order of good and then of market."""

    place: Ints  # good · markets + market
    scenario: Ints
    source: Ints
    sales: Floats
    markup: Floats


@kernel
def good_uniforms(key: int, first: int, goods: int, sources: int, purpose: int) -> Floats:
    """[source, good], for the goods from number `first` on: the continuum's plain draws."""
    skipped = first & 3
    blocks = (skipped + goods + 3) // 4
    out = np.empty((sources, 4 * blocks))
    for source in range(sources):
        for at in range(blocks):
            words = block(key, (first >> 2) + at, source, purpose)
            for word in range(4):
                out[source, 4 * at + word] = uniform(words[word])
    return out[:, skipped : skipped + goods]


@stage
def _contest(out: Floats, best: Floats, unopposed: Floats, links: Floats, sigma: float) -> None:
    """One market, for `WIDTH` goods. Efficiencies are [source, good], and `out` is as `Wins`."""
    first = second = third = own = load(best, 0) * 0.0 + NO_OFFER
    winner = rival = load(best, 0) * 0.0
    for source in range(len(links)):
        link = item(links, source)
        cost = link - load(best, source * WIDTH)
        leads = cost < first
        rival = where(leads, winner, where(cost < second, float(source), rival))
        winner = where(leads, float(source), winner)
        own = where(leads, link - load(unopposed, source * WIDTH), own)
        third = minimum(third, maximum(second, cost))
        second = minimum(second, maximum(first, cost))
        first = minimum(first, cost)
    price = minimum(own, second)
    is_pressed = second < own
    slack = minimum(second - first, maximum(own - second, second - own))
    slack = where(is_pressed, minimum(slack, third - second), slack)
    is_sold = first < NO_OFFER
    store(out, 0, winner)
    store(out, WIDTH, where(is_pressed, rival, winner))
    store(out, 2 * WIDTH, price)
    store(out, 3 * WIDTH, where(is_sold, exp((1 - sigma) * price), 0.0))
    store(out, 4 * WIDTH, exp(price - first))
    store(out, 5 * WIDTH, where(is_sold, slack, NO_OFFER))


@kernel
def auction(wins: Wins, best: Floats, unopposed: Floats, log_cost: Floats, sigma: float) -> None:
    """Fill `wins`, from efficiencies as [source, good]."""
    sources, goods = best.shape
    tiles = np.zeros((2, sources, WIDTH))
    out = np.empty((6, WIDTH))
    for start in range(0, goods, WIDTH):
        count = min(WIDTH, goods - start)
        for source in range(sources):
            for at in range(count):
                tiles[0, source, at] = best[source, start + at]
                tiles[1, source, at] = unopposed[source, start + at]
        for market in range(len(log_cost)):
            _contest(out, tiles[0], tiles[1], log_cost[market], sigma)
            for at in range(count):
                good = start + at
                wins.winner[market, good] = out[0, at]
                wins.setter[market, good] = out[1, at]
                wins.price[market, good] = out[2, at]
                wins.demand[market, good] = out[3, at]
                wins.markup[market, good] = out[4, at]
                wins.slack[market, good] = out[5, at]


@kernel
def add_settled(sums: Floats, wins: Wins, band: float) -> None:
    """Add the goods with that much slack to `sums` [market, winner, setter, 3].

    They are of price^(1−σ), of that over the markup, and of goods.
    """
    markets, goods = wins.demand.shape
    for market in range(markets):
        for good in range(goods):
            demand = wins.demand[market, good]
            if wins.slack[market, good] >= band and demand > 0:
                winner = wins.winner[market, good]
                setter = wins.setter[market, good]
                sums[market, winner, setter, 0] += demand
                sums[market, winner, setter, 1] += demand / wins.markup[market, good]
                sums[market, winner, setter, 2] += 1


@inline
def _cheapest(offers: Offers, start: int, stop: int, log_cost: Floats) -> tuple[int, float, float]:
    """The cheapest offer, its cost, and the next one's."""
    winner = start
    first = second = np.inf
    for offer in range(start, stop):
        cost = log_cost[offers.link[offer]] - offers.best[offer]
        winner = offer if cost < first else winner
        second = min(second, max(first, cost))
        first = min(first, cost)
    return winner, first, second


@kernel
def share_out(
    shared: Shared, offers: Offers, log_cost: Floats, inertia: Floats, sigma: float
) -> None:
    """Move each good from its usual holders towards its cheapest source, and price it.

    A holder gives up the whole good for a gap in log cost of its price^(1−σ) times the `inertia`
    of the more inert of the two links, and a part for less. What is usual then catches up, so a
    holder keeps a part for good only at a tie. This is the method of multipliers.
    """
    for contest in range(len(offers.edges) - 1):
        start = offers.edges[contest]
        stop = offers.edges[contest + 1]
        winner, lowest, rival = _cheapest(offers, start, stop, log_cost)
        price = min(log_cost[offers.link[winner]] - offers.unopposed[winner], rival)
        demand = math.exp((1 - sigma) * price)
        left = 1.0
        for offer in range(start, stop):
            if offer == winner or shared.usual[offer] == 0:
                continue
            link = offers.link[offer]
            cost = log_cost[link] - offers.best[offer]
            needed = demand * max(inertia[link], inertia[offers.link[winner]])
            kept = max(shared.usual[offer] - (cost - lowest) / needed, 0.0)
            shared.usual[offer] += CATCHING_UP * (kept - shared.usual[offer])
            if kept > 0:
                left -= kept
                shared.fraction[offer] = kept
                shared.excess[offer] = cost - lowest
                shared.demand[offer] = kept * math.exp((1 - sigma) * cost)  # it sells at cost
        usual = 1.0
        for offer in range(start, stop):
            usual -= shared.usual[offer] if offer != winner else 0.0
        shared.usual[winner] = usual
        shared.fraction[winner] = left
        shared.demand[winner] = left * demand
        shared.markup[winner] = math.exp(price - lowest)


class _Basket(NamedTuple):
    """One good's sales, by source."""

    used: Ints  # [source]: how many of its slots
    market: Ints  # [source, slot]
    sales: Floats  # [source, slot, scenario]
    markup: Floats


@inline
def _slot(basket: _Basket, source: int, market: int) -> int:
    """Markets come in order, so a source's last slot is this market's, or a new one is."""
    slot = basket.used[source]
    if slot > 0 and basket.market[source, slot - 1] == market:
        return int(slot - 1)
    basket.used[source] += 1
    basket.market[source, slot] = market
    for scenario in range(basket.sales.shape[2]):
        basket.sales[source, slot, scenario] = 0.0
        basket.markup[source, slot, scenario] = 1.0
    return int(slot)


@kernel
def list_plants(rows: Rows, winner: Any, sales: Floats, markup: Floats, parts: Parts) -> int:
    """Write a plant for each source that sells a good, and return their number.

    Arrays are [scenario, market, good]. A plant's `draw` is its good's place among them.
    """
    scenarios, markets, goods = sales.shape
    basket = _Basket(
        np.zeros(markets, np.int64),
        np.empty((markets, markets), np.int64),
        np.empty((markets, markets, scenarios)),
        np.empty((markets, markets, scenarios)),
    )
    plants = row = part = 0
    for good in range(goods):
        for market in range(markets):
            for scenario in range(scenarios):
                if sales[scenario, market, good] > 0:
                    source = int(winner[scenario, market, good])
                    slot = _slot(basket, source, market)
                    basket.sales[source, slot, scenario] = sales[scenario, market, good]
                    basket.markup[source, slot, scenario] = markup[scenario, market, good]
            while part < len(parts.place) and parts.place[part] == good * markets + market:
                source = parts.source[part]
                slot = _slot(basket, source, market)
                basket.sales[source, slot, parts.scenario[part]] = parts.sales[part]
                basket.markup[source, slot, parts.scenario[part]] = parts.markup[part]
                part += 1
        for source in range(markets):
            for slot in range(basket.used[source]):
                rows.market[row] = basket.market[source, slot]
                for scenario in range(scenarios):
                    rows.sales[scenario, row] = basket.sales[source, slot, scenario]
                    rows.markup[scenario, row] = basket.markup[source, slot, scenario]
                row += 1
            if basket.used[source]:
                rows.draw[plants] = good
                rows.source[plants] = source
                rows.end[plants] = row
                plants += 1
                basket.used[source] = 0
    return plants
