"""Eaton-Kortum and BEJK: run a range of goods, and add up sales, markups and plants."""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.compile import inline, kernel, stage
from firmsim.kernels.contest import (
    LINK_SUMS,
    SPARE,
    Block,
    LinkCosts,
    bertrand_demand,
    demand_at_cost,
    find_wins,
    sell_at_cost,
    sell_with_rivals,
)
from firmsim.kernels.elementary import exp, log
from firmsim.kernels.frechet import GOODS, FrechetDraws, Place, Producers, draw_producers
from firmsim.kernels.lanes import WIDTH, add_into, item, load, maximum, store
from firmsim.kernels.rows import Rows
from firmsim.kernels.sobol import blocks_of, open_sequence

# A source's sums over the goods that it sells, and where each run of columns starts.
MARKUP_SUMS = 11
_TOTALS = 0  # sales, profit, goods and markup
_CLASSES = 4  # goods in each of five classes of markup
_AT_HOME = 9  # goods sold at home, and their ln U


class Contest(NamedTuple):
    """One sector's primitives."""

    frechet: FrechetDraws
    links: LinkCosts
    markup_edges: Floats  # four edges between five classes


class _Sums(NamedTuple):
    won: Floats  # as `sell_at_cost` adds to it
    markups: Floats  # [scenario, source, MARKUP_SUMS]


class _Span(NamedTuple):
    """Which goods to run, and which sources' plants to list."""

    start: int
    stop: int
    markups_stop: int
    listed: tuple[int, int]


class _Scratch(NamedTuple):
    values: Floats  # sales, markups and log ranks, each [market, good]
    wins: Any  # `find_wins`


@inline
def _sale(contest: Contest, block: Block, market: int, good: int) -> Any:
    """The winner, its sales, and what it would sell at cost over that: markup^(σ−1)."""
    goods = block.goods
    links = contest.links
    source = item(block.winner, market * GOODS + good)
    at_cost = demand = demand_at_cost(goods, links, market, source, good)
    if contest.frechet.highest_markup > 1:
        rival = item(block.rival, market * GOODS + good)
        demand = bertrand_demand(goods, links, market, source, rival, good)
    sales = demand * item(links.revenue, market * len(goods.peak) + source)
    return source, sales, maximum(at_cost / demand, 1.0)  # 1 also where nothing is sold


@stage
def _to_markups(lost: Floats, count: int, sigma: float) -> None:
    """Turn markup^(σ−1) into the markup, in place."""
    for at in range(0, count, WIDTH):
        store(lost, at, exp(log(load(lost, at)) * (1 / (sigma - 1))))


@stage
def _add_markups(sums: Floats, contest: Contest, block: Block, scratch: Any) -> None:
    scenarios, countries = contest.links.leader.shape
    goods = block.goods
    edges = contest.markup_edges
    first = edges[0]
    second = edges[1]
    third = edges[2]
    cap = edges[3]
    sales = scratch[0]
    markups = scratch[1]
    log_ranks = scratch[2]
    for at in range(0, countries * GOODS, WIDTH):
        store(log_ranks, at, log(load(goods.rank, at)))
    for scenario in range(scenarios):
        offset = scenario * countries
        for market in range(countries):
            for good in range(GOODS):
                _, sold, lost = _sale(contest, block, offset + market, good)
                store(sales, market * GOODS + good, sold)
                store(markups, market * GOODS + good, lost)
        _to_markups(markups, countries * GOODS, contest.frechet.sigma)
        for good in range(GOODS):
            for market in range(countries):
                at = market * GOODS + good
                source = item(block.winner, offset * GOODS + at)
                markup = item(markups, at)
                mass = item(goods.weight, good) * (item(sales, at) > 0)
                sold = mass * item(sales, at)
                row = (offset + source) * MARKUP_SUMS
                add_into(sums, row + _TOTALS, (sold, sold - sold / markup, mass, mass * markup))
                rung = (markup > first) + (markup > second) + (markup > third) + (markup > cap)
                add_into(sums, row + _CLASSES + rung, (mass,))
                mass *= source == market
                add_into(sums, row + _AT_HOME, (mass, mass * item(log_ranks, at)))


@stage
def _list_plants(
    rows: Rows, plants: int, source: int, contest: Contest, block: Block, place: Place, wins: Any
) -> int:
    """Write a source's winners after the first `plants`. Returns how many there are then."""
    scenarios, countries = contest.links.leader.shape
    goods = block.goods
    row = rows.end[plants - 1] if plants else 0
    room = rows.sales.shape[1]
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
        rows.draw[plants] = place.first + good * place.stride
        rows.source[plants] = source
        rows.end[plants] = row
        rows.weight[plants] = goods.weight[good]
        rows.rank[plants] = goods.rank[source * GOODS + good]
        plants += 1
    return plants


@kernel
def _run_blocks(
    sums: _Sums, contest: Contest, span: _Span, rows: Rows, block: Block, scratch: _Scratch
) -> int:
    won, markup_sums = sums
    start, stop, markups_stop, listed = span
    values, wins = scratch
    frechet = contest.frechet
    links = contest.links
    goods = block.goods
    plants = 0
    sequence = open_sequence(frechet.key, 0, frechet.directions)
    for first_good, last_good in ((start, markups_stop), (markups_stop, stop)):
        # In strided blocks few sources are in their tail, so the search can skip more of the rest.
        blocks = blocks_of(first_good, last_good, frechet.scrambled)
        for number in range(len(blocks)):
            place = Place(sequence, blocks[number, 0], blocks[number, 1])
            draw_producers(goods, frechet, place, first_good, last_good)
            if frechet.highest_markup > 1:
                sell_with_rivals(won, block, links, frechet.bits)
            else:
                sell_at_cost(won, block, links, frechet.bits)
            if first_good < markups_stop:
                _add_markups(markup_sums, contest, block, values)
            for source in range(listed[0], listed[1]):
                find_wins(wins, block.winner, links.appeal, source)
                plants = _list_plants(rows, plants, source, contest, block, place=place, wins=wins)
    if plants:
        for scenario in range(len(won)):
            _to_markups(rows.markup[scenario], rows.end[plants - 1], frechet.sigma)
    return plants


def compete(
    contest: Contest, start: int, stop: int, markups_stop: int, listed: tuple[int, int], rows: Rows
) -> tuple[Floats, Floats, int]:
    """Run goods `start` to `stop`.

    Returns each link's `LINK_SUMS`, each source's
    `MARKUP_SUMS` over the goods before `markups_stop`, and the number of plants, from the
    `listed` range of sources, that it wrote to `rows`.
    """
    scenarios, countries, padded = contest.links.appeal.shape
    won = np.zeros((scenarios, countries, SPARE + countries, LINK_SUMS))
    markup_sums = np.zeros((scenarios, countries, MARKUP_SUMS))
    winner, rival = np.zeros((2, scenarios * countries, GOODS), np.int32)
    block = Block(Producers.room_for(countries, padded), winner, rival)
    scratch = _Scratch(
        values=np.empty((3, countries * GOODS)), wins=np.empty((GOODS, countries + 1), np.int64)
    )
    span = _Span(start, stop, markups_stop, listed)
    plants = _run_blocks(_Sums(won, markup_sums), contest, span, rows, block, scratch)
    # The leader's wins were spread over the spare columns.
    scenario, market = np.indices((scenarios, countries), sparse=True)
    won[scenario, market, SPARE + contest.links.leader] += won[:, :, :SPARE].sum(axis=2)
    return won[:, :, SPARE:], markup_sums, plants
