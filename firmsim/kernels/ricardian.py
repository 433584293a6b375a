"""Eaton-Kortum and BEJK: run a range of goods, and add up sales, markups and plants."""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.compile import inline, kernel, stage
from firmsim.kernels.contest import (
    SPARE,
    Links,
    bertrand_demand,
    demand_at_cost,
    sell_at_cost,
    sell_with_rivals,
)
from firmsim.kernels.elementary import exp, log
from firmsim.kernels.frechet import GOODS, Producers, Technology, draw_producers
from firmsim.kernels.lanes import WIDTH, add_into, bitmask, item, load, lowest_bit, maximum, store
from firmsim.kernels.rows import Rows

MARKUP_SUMS = 11  # sales, profit, goods, markup, five markup classes, home goods, their ln U


class Contest(NamedTuple):
    """One sector's primitives."""

    technology: Technology
    links: Links
    markup_edges: Floats  # four edges between five classes


class _Block(NamedTuple):
    """Thirty-two goods after the contest."""

    goods: Producers
    winner: Any  # [scenario and market, good]
    rival: Any


@inline
def _sale(contest: Contest, block: _Block, market: int, good: int) -> Any:
    """The winner, its sales, and what it would sell at cost over that: markup^(σ−1)."""
    goods, links, source = block.goods, contest.links, item(block.winner, market * GOODS + good)
    at_cost = demand = demand_at_cost(goods, links, market, source, good)
    if contest.technology.highest_markup > 1:
        rival = item(block.rival, market * GOODS + good)
        demand = bertrand_demand(goods, links, market, source, rival, good)
    sales = demand * item(links.revenue, market * len(goods.peak) + source)
    return source, sales, maximum(at_cost / demand, 1.0)  # 1 also where nothing is sold


@stage
def _to_markups(lost: Floats, count: int, sigma: float) -> None:
    for at in range(0, count, WIDTH):
        store(lost, at, exp(log(load(lost, at)) * (1 / (sigma - 1))))


@stage
def _add_markups(sums: Floats, contest: Contest, block: _Block, count: int, scratch: Any) -> None:
    (scenarios, countries), goods = contest.links.leader.shape, block.goods
    edges = contest.markup_edges
    first, second, third, cap = edges[0], edges[1], edges[2], edges[3]
    sales, markups, log_ranks = scratch[0], scratch[1], scratch[2]
    for at in range(0, countries * GOODS, WIDTH):
        store(log_ranks, at, log(load(goods.rank, at)))
    for scenario in range(scenarios):
        offset = scenario * countries
        for market in range(countries):
            for good in range(GOODS):
                _, sold, lost = _sale(contest, block, offset + market, good)
                store(sales, market * GOODS + good, sold)
                store(markups, market * GOODS + good, lost)
        _to_markups(markups, countries * GOODS, contest.technology.sigma)
        for good in range(count):
            for market in range(countries):
                at = market * GOODS + good
                source, markup = item(block.winner, offset * GOODS + at), item(markups, at)
                mass = item(goods.weight, good) * (item(sales, at) > 0)
                sold, row = mass * item(sales, at), (offset + source) * MARKUP_SUMS
                add_into(sums, row, (sold, sold - sold / markup, mass, mass * markup))
                rung = (markup > first) + (markup > second) + (markup > third) + (markup > cap)
                add_into(sums, row + 4 + rung, (mass,))
                mass *= source == market
                add_into(sums, row + 9, (mass, mass * item(log_ranks, at)))


@stage
def _find_wins(wins: Any, contest: Contest, block: _Block, source: int) -> None:
    """For each good, how many markets the source wins in any scenario, and then which."""
    scenarios, countries = contest.links.leader.shape
    for good in range(GOODS):
        wins[good, 0] = 0
    for market in range(countries):
        won = 0
        for scenario in range(scenarios):
            at = (scenario * countries + market) * GOODS
            if contest.links.appeal[scenario, market, source] > 0:
                won |= bitmask(load(block.winner, at) == source)
                won |= bitmask(load(block.winner, at + WIDTH) == source) << WIDTH
        while won:
            row = lowest_bit(won) * (countries + 1)
            won &= won - 1
            count = item(wins, row) + 1
            store(wins, row, count)
            store(wins, row + count, market)


@stage
def _list_plants(
    rows: Rows, plants: int, source: int, contest: Contest, block: _Block, first: int, wins: Any
) -> int:
    (scenarios, countries), goods = contest.links.leader.shape, block.goods
    row, room = rows.end[plants - 1] if plants else 0, rows.sales.shape[1]
    for good in range(GOODS):
        if wins[good, 0] == 0 or goods.weight[good] == 0:
            continue
        for slot in range(1, wins[good, 0] + 1):
            market = rows.market[row] = wins[good, slot]
            for scenario in range(scenarios):
                winner, sales, lost = _sale(contest, block, scenario * countries + market, good)
                store(rows.sales, scenario * room + row, sales * (winner == source))
                store(rows.markup, scenario * room + row, lost)
            row += 1
        rows.draw[plants], rows.source[plants], rows.end[plants] = first + good, source, row
        rows.weight[plants] = goods.weight[good]
        rows.rank[plants] = goods.rank[source * GOODS + good]
        plants += 1
    return plants


@kernel
def _run_blocks(
    sums: Any, contest: Contest, span: Any, listed: Any, rows: Rows, block: _Block, scratch: Any
) -> int:
    (won, markup_sums), (start, stop, markups_stop), (values, wins) = sums, span, scratch
    technology, links, goods, plants = contest.technology, contest.links, block.goods, 0
    for first in range(start - start % GOODS, stop, GOODS):
        draw_producers(goods, technology, first, start, stop)
        if technology.highest_markup > 1:
            sell_with_rivals(won, block.winner, block.rival, goods, links, technology.bits)
        else:
            sell_at_cost(won, block.winner, goods, links, technology.bits)
        if first < markups_stop:
            _add_markups(markup_sums, contest, block, min(markups_stop - first, GOODS), values)
        for source in range(listed[0], listed[1]):
            _find_wins(wins, contest, block, source)
            plants = _list_plants(rows, plants, source, contest, block, first, wins)
    for scenario in range(len(won) if plants else 0):
        _to_markups(rows.markup[scenario], rows.end[plants - 1], technology.sigma)
    return plants


def compete(
    contest: Contest, start: int, stop: int, markups_stop: int, listed: tuple[int, int], rows: Rows
) -> tuple[Floats, Floats, int]:
    """Run goods `start` to `stop`.

    Returns each link's weighted sums of price^(1−σ) and of goods won, each source's
    `MARKUP_SUMS` over the goods before `markups_stop`, and the number of plants, from the
    `listed` range of sources, that it wrote to `rows`.
    """
    scenarios, countries, padded = contest.links.appeal.shape
    won = np.zeros((scenarios, countries, SPARE + countries, 2))
    markup_sums = np.zeros((scenarios, countries, MARKUP_SUMS))
    winner, rival = np.zeros((2, scenarios * countries, GOODS), np.int32)
    block = _Block(Producers.room_for(countries, padded), winner, rival)
    scratch = np.empty((3, countries * GOODS)), np.empty((GOODS, countries + 1), np.int64)
    span = start, stop, markups_stop
    plants = _run_blocks((won, markup_sums), contest, span, listed, rows, block, scratch)
    scenario, market = np.indices((scenarios, countries), sparse=True)
    won[scenario, market, SPARE + contest.links.leader] += won[:, :, :SPARE].sum(axis=2)
    return won[:, :, SPARE:], markup_sums, plants
