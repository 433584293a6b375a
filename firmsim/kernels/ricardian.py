"""Eaton-Kortum and BEJK: draw every source's efficiency in a good, and let them compete.

A source's best and second-best producers have ranks U1 ~ Exp(1) and U2 = U1 + Exp(1), and cost
is proportional to U^(1/θ). Demand at a price is price^(1−σ), which at cost is the link's
`appeal` times the producer's `size`, U^−q. So no power is taken inside the N² loop.

That loop ranks sources on 32-bit fixed-point logs of cost^−θ, with the source's number in the
low bits. Prices are then computed in float64 from the sources that it names.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats
from firmsim.kernels.compile import inline, kernel, stage
from firmsim.kernels.elementary import ROUNDER, exp, exp2, log
from firmsim.kernels.lanes import (
    WIDTH,
    add_into,
    as_bits,
    bitmask,
    count_up,
    fma,
    item,
    load,
    lowest_bit,
    maximum,
    minimum,
    narrow,
    store,
    where,
    widen,
)
from firmsim.kernels.philox import WORDS, block, fill_words, uniform, word_buffer
from firmsim.kernels.ranks import SMALLEST_LOG_RANK
from firmsim.kernels.rows import Rows

GOODS = WORDS  # in one block; working arrays are [source or market, good]
FIRST, SECOND, TAIL = 0, 1, 2  # the streams' purposes
# A key holds ln(1/U), at most 56, plus the link's log share, at least −66, in ±64 around −6.5.
_KEY_SCALE, _BEST_SCORE, _WORST_OFFSET, _CENTRE = 2.0**25, 56.0, -66.0, 6.5
MARKUP_SUMS = 11  # sales, profit, goods, markup, five markup classes, home goods, their ln U


class Contest(NamedTuple):
    """One sector's primitives. Link arrays are [scenario, market, source]."""

    key: int
    q: float
    sigma: float
    highest_markup: float  # 1 is perfect competition
    tail: bool  # whether every other good draws one source's rank from the tail
    rotation: int  # which good starts the cycle of tail sources
    appeal: Floats  # (delivered cost at rank 1)^(1−σ); 0 on a closed link
    offsets: Any  # `search_offsets` of the same costs
    revenue: Floats  # sales, net of tariffs, for each unit of price^(1−σ)
    markup_edges: Floats  # four edges between five classes


def search_offsets(log_strength: Floats) -> Any:
    """Fixed-point keys from −θ ln(cost), for [scenario, market, source]."""
    sources = log_strength.shape[-1]
    bits = (sources - 1).bit_length()
    top = np.maximum(log_strength.max(axis=-1, keepdims=True), -1e300)
    relative = np.maximum(log_strength - top, _WORST_OFFSET) + _CENTRE
    steps = np.rint(relative * _KEY_SCALE / 2**bits).astype(np.int64)
    return ((steps << bits) + np.arange(sources)).astype(np.int32)


@stage
def _exponentials(out: Floats, buffers: Any, key: int, first: int, purpose: int) -> None:
    words, pairs = buffers
    for source in range(len(out) // GOODS):
        fill_words(pairs, source * GOODS, key, first, source, purpose)
    for at in range(0, len(out), WIDTH):
        store(out, at, 0.0 - log(uniform(widen(load(words, at)))))


@stage
def _draw_tail(rank: Floats, scratch: Floats, contest: Contest, first: int) -> None:
    """Give one source, in turn, a Gamma(1−q) rank in every other good (Ahrens and Dieter's GS)."""
    shape, parity = 1.0 - contest.q, contest.rotation & 1
    bound = 1.0 + shape / math.e
    draw = count_up(16) * 2 + (first + parity)
    log_rank, attempt = uniform(draw & 0), 0
    waiting = draw >= 0
    while bitmask(waiting):
        w0, w1, _, _ = block(contest.key, draw, attempt, TAIL)
        point = uniform(w0) * bound
        small = point <= 1.0
        inner = log(where(small, point, (bound - point) / shape))
        trial = where(small, maximum(inner / shape, SMALLEST_LOG_RANK), log(0.0 - inner))
        log_chance = where(small, 0.0 - exp(trial), trial * (shape - 1.0))
        log_rank = where(waiting, trial, log_rank)
        waiting = waiting & (log(uniform(w1)) > log_chance)
        attempt += 1
    store(scratch, 0, exp(log_rank))
    sources = len(rank) // GOODS
    source = ((first + parity + contest.rotation) >> 1) % sources
    for lane in range(WIDTH):
        rank[source * GOODS + 2 * lane + parity] = scratch[lane]
        source = source + 1 if source + 1 < sources else 0


@stage
def _sizes(rank: Floats, size: Floats, keys: Any, q: float, bits: int) -> None:
    scale, power = _KEY_SCALE / (1 << bits), -q / math.log(2)
    for at in range(0, len(rank), WIDTH):
        store(size, at, log(load(rank, at)))
    for at in range(0, len(rank), WIDTH):
        log_rank = load(size, at)
        steps = as_bits(fma(maximum(log_rank, -_BEST_SCORE), -scale, ROUNDER))
        store(keys, at, narrow(steps) << bits)
        store(size, at, exp2(log_rank * power))


@stage
def _floors(floor: Floats, rank: Floats, size: Floats, contest: Contest) -> None:
    """Turn the gap to each source's runner-up into its size at the price it charges unopposed."""
    power, capped = -contest.q / math.log(2), contest.highest_markup ** (1 - contest.sigma)
    for at in range(0, len(rank), WIDTH):
        store(floor, at, log(load(rank, at) + load(floor, at)))
    for at in range(0, len(rank), WIDTH):
        store(floor, at, maximum(exp2(load(floor, at) * power), load(size, at) * capped))


@stage
def _weights(weight: Floats, size: Floats, contest: Contest) -> None:
    """Exp(1)'s density over that of the mixture that was drawn from."""
    if not contest.tail:
        weight[:] = 1.0
        return
    scale = GOODS / len(size) / math.gamma(1 - contest.q)
    for lane in range(0, GOODS, WIDTH):
        sizes = load(size, lane)
        for at in range(lane + GOODS, len(size), GOODS):
            sizes = sizes + load(size, at)
        store(weight, lane, 2.0 / fma(sizes, scale, 1.0))


@stage
def _search_best(winner: Any, keys: Any, offsets: Any, mask: int) -> None:
    sources = len(offsets)
    for market in range(sources):
        offset = item(offsets, market * sources)
        low, high = load(keys, 0) + offset, load(keys, WIDTH) + offset
        for source in range(1, sources):
            offset, at = item(offsets, market * sources + source), source * GOODS
            low = maximum(low, load(keys, at) + offset)
            high = maximum(high, load(keys, at + WIDTH) + offset)
        store(winner, market * GOODS, low & mask)
        store(winner, market * GOODS + WIDTH, high & mask)


@inline
def _insert(best: Any, second: Any, key: Any) -> tuple[Any, Any]:
    return maximum(best, key), maximum(second, minimum(best, key))


@stage
def _search_best_two(winner: Any, rival: Any, keys: Any, offsets: Any, mask: int) -> None:
    sources = len(offsets)
    for market in range(sources):
        offset = item(offsets, market * sources)
        low, high = load(keys, 0) + offset, load(keys, WIDTH) + offset
        low_second = high_second = (low & 0) - (1 << 31)
        for source in range(1, sources):
            offset, at = item(offsets, market * sources + source), source * GOODS
            low, low_second = _insert(low, low_second, load(keys, at) + offset)
            high, high_second = _insert(high, high_second, load(keys, at + WIDTH) + offset)
        store(winner, market * GOODS, low & mask)
        store(winner, market * GOODS + WIDTH, high & mask)
        store(rival, market * GOODS, low_second & mask)
        store(rival, market * GOODS + WIDTH, high_second & mask)


@inline
def _demand(appeal: Floats, size: Floats, market: int, source: int, good: int) -> Any:
    return item(appeal, market * len(appeal) + source) * item(size, source * GOODS + good)


@inline
def _bertrand_demand(
    appeal: Floats, size: Floats, floor: Floats, market: int, source: int, rival: int, good: int
) -> Any:
    unopposed = _demand(appeal, floor, market, source, good)
    opposed = _demand(appeal, size, market, rival, good) if len(appeal) > 1 else 0.0
    return maximum(unopposed, opposed)


@stage
def _add_competitive(won: Floats, weight: Floats, winner: Any, size: Floats, appeal: Any) -> None:
    # Markets innermost: successive sums then go to different addresses.
    for good in range(GOODS):
        mass = weight[good]
        for market in range(len(won)):
            source = item(winner, market * GOODS + good)
            demand = _demand(appeal, size, market, source, good)
            add_into(won, 2 * (market * len(won) + source), (mass * demand, mass))


@stage
def _add_bertrand(
    won: Floats, weight: Floats, winner: Any, rival: Any, size: Floats, floor: Floats, appeal: Any
) -> None:
    for good in range(GOODS):
        mass = weight[good]
        for market in range(len(won)):
            source, other = item(winner, market * GOODS + good), item(rival, market * GOODS + good)
            demand = _bertrand_demand(appeal, size, floor, market, source, other, good)
            add_into(won, 2 * (market * len(won) + source), (mass * demand, mass))


class _Block(NamedTuple):
    """Thirty-two goods after the contest."""

    weight: Floats
    rank: Floats
    size: Floats
    floor: Floats
    winner: Any  # [scenario, market and good]
    rival: Any


@inline
def _sale(contest: Contest, goods: _Block, scenario: int, market: int, good: int) -> Any:
    """The winner's sales, and what it would sell at cost over that: markup^(σ−1)."""
    countries = contest.appeal.shape[1]
    at, row = (scenario * countries + market) * GOODS + good, scenario * countries + market
    source, rival = item(goods.winner, at), item(goods.rival, at)
    appeal = item(contest.appeal, row * countries + source)
    at_cost = demand = appeal * item(goods.size, source * GOODS + good)
    if contest.highest_markup > 1:
        demand = appeal * item(goods.floor, source * GOODS + good)
        if countries > 1:
            rival_appeal = item(contest.appeal, row * countries + rival)
            demand = maximum(demand, rival_appeal * item(goods.size, rival * GOODS + good))
    lost = maximum(at_cost / demand, 1.0) if demand > 0 else 1.0
    return demand * item(contest.revenue, row * countries + source), lost


@stage
def _to_markups(lost: Floats, count: int, sigma: float) -> None:
    for at in range(0, count, WIDTH):
        store(lost, at, exp(log(load(lost, at)) * (1 / (sigma - 1))))


@stage
def _add_markups(sums: Floats, contest: Contest, goods: _Block, stop: int, scratch: Any) -> None:
    countries = sums.shape[1]
    sales, markups = scratch[0], scratch[1]
    for scenario in range(len(sums)):
        for good in range(stop):
            for market in range(countries):
                at = good * countries + market
                sales[at], markups[at] = _sale(contest, goods, scenario, market, good)
        _to_markups(markups, stop * countries, contest.sigma)
        for good in range(stop):
            for market in range(countries):
                sold = item(sales, good * countries + market)
                markup = item(markups, good * countries + market)
                mass = item(goods.weight, good) if sold > 0 else 0.0
                source = item(goods.winner, (scenario * countries + market) * GOODS + good)
                at = (scenario * countries + source) * MARKUP_SUMS
                sold *= mass
                add_into(sums, at, (sold, sold - sold / markup, mass, mass * markup))
                markup_class = 0
                for edge in range(4):
                    markup_class += markup > item(contest.markup_edges, edge)
                add_into(sums, at + 4 + markup_class, (mass,))
                log_rank = log(item(goods.rank, source * GOODS + good))
                mass = mass if source == market else 0.0
                add_into(sums, at + 9, (mass, mass * log_rank))


@stage
def _list_plants(
    rows: Rows, plants: int, sources: Any, contest: Contest, goods: _Block, first: int, wins: Any
) -> int:
    scenarios, countries = contest.appeal.shape[:2]
    row = rows.end[plants - 1] if plants else 0
    for source in range(sources[0], sources[1]):
        # `wins[good]` lists the markets won: its count, then the markets.
        wins[:, 0] = 0
        for market in range(countries):
            won = 0
            for scenario in range(scenarios):
                at = (scenario * countries + market) * GOODS
                if contest.appeal[scenario, market, source] > 0:
                    won |= bitmask(load(goods.winner, at) == source)
                    won |= bitmask(load(goods.winner, at + WIDTH) == source) << WIDTH
            while won:
                good = lowest_bit(won)
                won &= won - 1
                wins[good, 0] += 1
                wins[good, wins[good, 0]] = market
        for good in range(GOODS):
            if wins[good, 0] == 0 or goods.weight[good] == 0:
                continue
            for slot in range(1, wins[good, 0] + 1):
                market = rows.market[row] = wins[good, slot]
                for scenario in range(scenarios):
                    sales, lost = _sale(contest, goods, scenario, market, good)
                    winner = item(goods.winner, (scenario * countries + market) * GOODS + good)
                    rows.sales[scenario, row] = sales if winner == source else 0.0
                    rows.markup[scenario, row] = lost
                row += 1
            rows.draw[plants], rows.source[plants], rows.end[plants] = first + good, source, row
            rows.weight[plants] = goods.weight[good]
            rows.rank[plants] = goods.rank[source * GOODS + good]
            plants += 1
    return plants


@kernel
def compete(
    contest: Contest, start: int, stop: int, markups_stop: int, listed: tuple[int, int], rows: Rows
) -> tuple[Floats, Floats, int]:
    """Run goods `start` to `stop`.

    Returns each link's weighted sums of price^(1−σ) and of goods won, each source's
    `MARKUP_SUMS` over the goods before `markups_stop`, and the number of plants, from the
    `listed` range of sources, that it wrote to `rows`.
    """
    scenarios, countries = contest.appeal.shape[:2]
    cells, bertrand, bits = countries * GOODS, contest.highest_markup > 1, 0
    while 1 << bits < countries:
        bits += 1
    mask = (1 << bits) - 1
    won = np.zeros((scenarios, countries, countries, 2))
    markup_sums = np.zeros((scenarios, countries, MARKUP_SUMS))
    weight, rank, size, floor = np.empty(GOODS), np.empty(cells), np.empty(cells), np.empty(cells)
    winners, rivals = np.zeros((2, scenarios, cells), np.int32)
    goods = _Block(weight, rank, size, floor, winners, rivals)
    buffers, keys, scratch = word_buffer(cells), np.empty(cells, np.int32), np.ones((2, cells))
    wins, plants = np.empty((GOODS, countries + 1), np.int32), 0

    for first in range(start - start % GOODS, stop, GOODS):
        _exponentials(rank, buffers, contest.key, first, FIRST)
        if contest.tail:
            _draw_tail(rank, weight, contest, first)
        _sizes(rank, size, keys, contest.q, bits)
        _weights(weight, size, contest)
        for good in range(GOODS):
            if not start <= first + good < stop:
                weight[good] = 0.0
        if bertrand:
            _exponentials(floor, buffers, contest.key, first, SECOND)
            _floors(floor, rank, size, contest)
        for scenario in range(scenarios):
            winner, rival, appeal = winners[scenario], rivals[scenario], contest.appeal[scenario]
            if bertrand:
                _search_best_two(winner, rival, keys, contest.offsets[scenario], mask)
                _add_bertrand(won[scenario], weight, winner, rival, size, floor, appeal)
            else:
                _search_best(winner, keys, contest.offsets[scenario], mask)
                _add_competitive(won[scenario], weight, winner, size, appeal)
        if first < markups_stop:
            _add_markups(markup_sums, contest, goods, min(markups_stop - first, GOODS), scratch)
        plants = _list_plants(rows, plants, listed, contest, goods, first, wins)

    if plants:
        for scenario in range(scenarios):
            _to_markups(rows.markup[scenario], rows.end[plants - 1], contest.sigma)
    return won, markup_sums, plants
