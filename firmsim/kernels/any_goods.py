"""Eaton-Kortum and BEJK goods under any distribution of efficiency: who sells, and at what price.

It serves `simulate` and `solve_on_firms`. The Fréchet has a faster path in `ricardian.py`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.compile import kernel, stage
from firmsim.kernels.contest import find_wins
from firmsim.kernels.efficiencies import ROUNDER, Efficiencies, IdeaDraws, draw_efficiencies
from firmsim.kernels.elementary import exp
from firmsim.kernels.frechet import GOODS
from firmsim.kernels.lanes import (
    WIDTH,
    add_into,
    as_bits,
    as_float,
    count_up,
    gather,
    item,
    load,
    maximum,
    minimum,
    narrow,
    store,
    total,
    where,
)
from firmsim.kernels.rows import Rows
from firmsim.kernels.sobol import blocks_of, open_sequence

MOST_SOURCES = 1024
# A bid is _CENTRE + ln(efficiency / cost) in steps of 2⁻²⁹, with its source in the last ten bits.
_CENTRE = 1.5 * 2.0**13
_LAST_BIT = 2.0**-39
_CLOSED = 2000.0  # the log cost of a closed link

# A link's weighted sums over the goods that it sells, and where each is. Those after `AT_COST` are
# made only if the auction has edges between classes of markup.
LINK_SUMS = 12
DEMAND = 0  # price^(1−σ)
WON = 1
DEMAND_SQUARED = 2  # the weight is squared too
WON_SQUARED = 3
AT_COST = 4  # price^(1−σ) over the markup
MARKUP = 5
CLASSES = 6  # goods in each of five classes of markup
LOG_EFFICIENCY = 11  # on home links alone


class Auction(NamedTuple):
    """One sector's primitives. Arrays by link are [scenario, market, source]."""

    ideas: IdeaDraws
    sigma: float
    highest_markup: float  # 1 is perfect competition
    offsets: Floats  # what a link adds to a log efficiency to make a bid
    revenue: Floats  # sales, net of tariffs, for each unit of price^(1−σ); 0 on a closed link
    markup_edges: Floats  # four, or none

    @classmethod
    def at(
        cls, log_cost: Floats, revenue: Floats | float, ideas: IdeaDraws, **pricing: Any
    ) -> "Auction":
        rounded = (ROUNDER - np.fmin(log_cost, _CLOSED)) - ROUNDER
        offsets = rounded + _CENTRE + _LAST_BIT * np.arange(log_cost.shape[-1])
        return cls(
            ideas=ideas,
            offsets=np.ascontiguousarray(offsets),
            revenue=np.ascontiguousarray(np.where(log_cost < _CLOSED, revenue, 0.0)),
            **pricing,
        )


class _Sold(NamedTuple):
    """A block of goods in every market: [scenario and market, good]."""

    best: Floats  # bids
    rival: Floats
    winner: Any
    demand: Floats
    markup: Floats
    wins: Any  # `find_wins`


@stage
def _best_bids(sold: _Sold, goods: Efficiencies, offsets: Floats) -> None:
    sources = offsets.shape[2]
    for market in range(offsets.size // sources):
        low = high = load(goods.first, 0) * 0.0
        for source in range(sources):
            offset = item(offsets, market * sources + source)
            low = maximum(low, load(goods.first, source * GOODS) + offset)
            high = maximum(high, load(goods.first, source * GOODS + WIDTH) + offset)
        store(sold.best, market * GOODS, low)
        store(sold.best, market * GOODS + WIDTH, high)


@stage
def _best_two_bids(sold: _Sold, goods: Efficiencies, offsets: Floats) -> None:
    sources = offsets.shape[2]
    for market in range(offsets.size // sources):
        for lane in range(0, GOODS, WIDTH):
            top = runner_up = load(goods.first, 0) * 0.0
            for source in range(sources):
                offset = item(offsets, market * sources + source)
                bid = load(goods.first, source * GOODS + lane) + offset
                top, runner_up = maximum(top, bid), maximum(runner_up, minimum(top, bid))
            # The winner's own next idea is a rival too.
            place = (as_bits(top) & (MOST_SOURCES - 1)) * GOODS + (count_up(16) + lane)
            own = top + gather(goods.second, place)
            store(sold.best, market * GOODS + lane, top)
            store(sold.rival, market * GOODS + lane, maximum(runner_up, own))


@stage
def _sell(sold: _Sold, auction: Auction) -> None:
    power = auction.sigma - 1
    cap = auction.highest_markup
    for at in range(0, sold.best.size, WIDTH):
        store(sold.winner, at, narrow(as_bits(load(sold.best, at)) & (MOST_SOURCES - 1)))
    if cap == 1:
        for at in range(0, sold.best.size, WIDTH):
            store(sold.demand, at, exp((load(sold.best, at) - _CENTRE) * power))
        return
    log_cap = math.log(cap)
    for at in range(0, sold.best.size, WIDTH):
        top = load(sold.best, at)
        lead = top - load(sold.rival, at)
        log_markup = minimum(lead, log_cap)
        store(sold.demand, at, exp((top - _CENTRE - log_markup) * power))
        store(sold.markup, at, where(lead < log_cap, minimum(exp(log_markup), cap), cap))


@stage
def _add_sales(sums: Floats, sold: _Sold, goods: Efficiencies, with_markups: bool) -> None:
    sources = sums.shape[2]
    for good in range(GOODS):
        mass = item(goods.weight, good)
        # Neighbouring markets have their own sums, so none waits for the last.
        for market in range(len(sold.best)):
            at = market * GOODS + good
            link = (market * sources + item(sold.winner, at)) * LINK_SUMS
            sales = mass * item(sold.demand, at)
            add_into(sums, link + DEMAND, (sales, mass, sales * sales, mass * mass))
            if with_markups:
                markup = item(sold.markup, at)
                add_into(sums, link + AT_COST, (sales / markup, mass * markup))


@stage
def _add_classes(sums: Floats, sold: _Sold, goods: Efficiencies, edges: Floats) -> None:
    sources = sums.shape[2]
    classes = sold.rival  # which has no other use by now
    for at in range(0, classes.size, WIDTH):
        markup = load(sold.markup, at)
        rung = count_up(16) * 0 + CLASSES
        for edge in range(4):
            rung = where(markup > item(edges, edge), rung + 1, rung)
        store(classes, at, as_float(rung))
    for good in range(GOODS):
        mass = item(goods.weight, good)
        for market in range(len(classes)):
            at = market * GOODS + good
            link = (market * sources + item(sold.winner, at)) * LINK_SUMS
            add_into(sums, link + as_bits(item(classes, at)), (mass,))


@stage
def _add_home_efficiency(sums: Floats, sold: _Sold, goods: Efficiencies) -> None:
    scenarios, sources = sums.shape[:2]
    for scenario in range(scenarios):
        for home in range(sources):
            at = (scenario * sources + home) * GOODS
            terms = load(goods.weight, 0) * 0.0
            for lane in range(0, GOODS, WIDTH):
                own = load(goods.weight, lane) * load(goods.first, home * GOODS + lane)
                terms = terms + where(load(sold.winner, at + lane) == home, own, 0.0)
            sums[scenario, home, home, LOG_EFFICIENCY] += total(terms)


@stage
def _list_plants(
    rows: Rows, plants: int, source: int, auction: Auction, goods: Efficiencies, sold: _Sold
) -> int:
    """Write a source's winners after the first `plants`. Returns how many there are then."""
    scenarios, markets = auction.revenue.shape[:2]
    wins = sold.wins
    find_wins(wins, sold.winner, auction.revenue, source)
    row = rows.end[plants - 1] if plants else 0
    room = rows.sales.shape[1]
    for good in range(GOODS):
        if wins[good, 0] == 0 or goods.weight[good] == 0:
            continue
        for slot in range(1, wins[good, 0] + 1):
            market = rows.market[row] = wins[good, slot]
            for scenario in range(scenarios):
                at = (scenario * markets + market) * GOODS + good
                sales = item(sold.demand, at) * auction.revenue[scenario, market, source]
                store(rows.sales, scenario * room + row, sales * (item(sold.winner, at) == source))
                store(rows.markup, scenario * room + row, item(sold.markup, at))
            row += 1
        rows.draw[plants] = goods.draw[good]
        rows.source[plants] = source
        rows.end[plants] = row
        rows.weight[plants] = goods.weight[good]
        rows.rank[plants] = goods.rank[source * GOODS + good]
        plants += 1
    return plants


@kernel
def _run_auction(
    sums: Floats,
    auction: Auction,
    span: tuple[int, int, int, int],
    rows: Rows,
    goods: Efficiencies,
    sold: _Sold,
) -> int:
    start, stop, first_listed, end_of_listed = span
    with_markups = auction.highest_markup > 1
    sequence = open_sequence(auction.ideas.key, 0, auction.ideas.directions)
    blocks = blocks_of(start, stop, False)
    plants = 0
    for number in range(len(blocks)):
        draw_efficiencies(goods, auction.ideas, sequence, blocks[number, 0], with_markups)
        for good in range(GOODS):
            if not start <= goods.draw[good] < stop:
                goods.weight[good] = 0.0
        if with_markups:
            _best_two_bids(sold, goods, auction.offsets)
        else:
            _best_bids(sold, goods, auction.offsets)
        _sell(sold, auction)
        _add_sales(sums, sold, goods, with_markups)
        if len(auction.markup_edges):
            _add_home_efficiency(sums, sold, goods)
            if with_markups:
                _add_classes(sums, sold, goods, auction.markup_edges)
        for source in range(first_listed, end_of_listed):
            plants = _list_plants(rows, plants, source, auction, goods, sold)
    return plants


def auction_goods(auction: Auction, start: int, stop: int, listed: range) -> tuple[Floats, Rows]:
    """Run goods `start` to `stop`.

    Returns [scenario, market, source, LINK_SUMS], and the plants of the `listed` sources.
    """
    scenarios, markets, sources = auction.offsets.shape
    sums = np.zeros((scenarios, markets, sources, LINK_SUMS))
    best, rival, demand, markup = np.ones((4, scenarios * markets, GOODS))
    sold = _Sold(
        best=best,
        rival=rival,
        winner=np.empty(best.shape, np.int32),
        demand=demand,
        markup=markup,
        wins=np.empty((GOODS, markets + 1), np.int64),
    )
    # A good has one seller in each market and scenario.
    most_rows = (stop - start) * markets * min(scenarios, len(listed))
    room = Rows.room_for((stop - start) * len(listed), most_rows, scenarios)
    span = (start, stop, listed.start, listed.stop)
    plants = _run_auction(sums, auction, span, room, Efficiencies.room_for(sources), sold)
    if auction.highest_markup == 1:
        sums[..., AT_COST] = sums[..., DEMAND]
        sums[..., MARKUP] = sums[..., WON]
    sums[auction.revenue == 0] = 0  # some source tops even a market that none reaches
    return sums, room.first(plants)
