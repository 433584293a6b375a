"""EKK: run a batch of firms, let them enter and reach consumers, and add up their sales.

In the notation of docs/methods/models.md, with q = 1/θ̃, a firm enters where v ≤ 1, and there

    reach     = 1 − v^(λq)                                  its share of the consumers
    sales     = (α/η) v^−q · reach                          times σF
    marketing = (α/η) (1 − v^((λ−1)q)) λ/(λ−1)              times F, the link's fixed cost

σF is κ2/κ1 times the link's mean sales. shocks.py draws α/η and v.

Under any other distribution, a firm's operating profit over the fixed cost, before α/η and reach,
takes the place of v^−q.
"""

from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import allocator, kernel, stage
from firmsim.kernels.elementary import exp
from firmsim.kernels.entry_hurdles import SizesOfFirms, clear_any_hurdles, clear_hurdles, give_sizes
from firmsim.kernels.lanes import (
    WIDTH,
    add_into,
    fma,
    item,
    load,
    maximum,
    store,
)
from firmsim.kernels.market_points import open_market_points
from firmsim.kernels.rows import Rows
from firmsim.kernels.shocks import (
    FIRMS,
    FOCAL_COORDINATES,
    Candidates,
    Exporter,
    FirmRange,
    Firms,
    RandomWords,
    draw_candidates,
)
from firmsim.kernels.sizes import has_pieces
from firmsim.kernels.sobol import open_sequence

LINK_SUMS = 5  # sellers, sales, the squares of the terms of both, and marketing costs
_NOT_LISTED = -1


class _Room(NamedTuple):
    """The arrays that each block of firms reuses."""

    firms: Firms
    pairs: Candidates


@stage
def _reach_consumers(pairs: Candidates, count: int, exporter: Exporter, scenario: int) -> None:
    """Each pair's sales and marketing costs in one scenario (Arkolakis's market penetration)."""
    q = exporter.q
    lambda_ = exporter.lambda_
    offset = scenario * len(pairs.h)
    scenarios, markets = exporter.handicap.shape
    if scenarios > 1:  # `sales` holds the scenario's own ln v until it is overwritten below
        for pair in range(count):
            handicap = item(exporter.handicap, scenario * markets + pairs.market[pair])
            store(pairs.sales, offset + pair, item(pairs.log_v, pair) + handicap)
    for at in range(0, count, WIDTH):
        log_v = load(pairs.log_v, at) if scenarios == 1 else load(pairs.sales, offset + at)
        log_size = maximum(log_v * -q, 0.0)  # a firm with v > 1 reaches nobody
        shock_ratio = load(pairs.shock_ratio, at)
        size = exp(log_size)  # v^−q
        unreached = exp(log_size * -lambda_)  # v^(λq)
        if abs(lambda_ - 1) > 1e-5:
            effort = (1.0 - size * unreached) * (lambda_ / (lambda_ - 1))
        else:  # the same to first order in λ−1, without 0/0
            effort = log_size * lambda_ * fma(log_size, (1 - lambda_) / 2, 1.0)
        store(pairs.sales, offset + at, shock_ratio * size * (1.0 - unreached))
        store(pairs.marketing, offset + at, shock_ratio * effort)


@stage
def _add_up(
    sums: Floats, pairs: Candidates, firms: Firms, drawn: FirmRange, exporter: Exporter, draws: int
) -> None:
    """Weigh each firm, and add it to its links' sums."""
    scenarios, markets = exporter.handicap.shape
    begin = 0
    for firm in range(drawn.start, drawn.stop):
        end = firms.end[firm]
        # Any market that it enters could have been its focal one.
        density = 0.0
        for pair in range(begin, end):
            market = item(pairs.market, pair)
            tilt = item(pairs.tilt, pair)
            plain = (tilt > 0) * item(exporter.plain_per_seller, market)
            density += fma(tilt, item(exporter.tilted_per_seller, market), plain)
        weight = 1 / (density * draws) if density > 0 else 0.0
        firms.weight[firm] = weight
        for scenario in range(scenarios):
            offset = scenario * len(pairs.h)
            for pair in range(begin, end):
                sales = item(pairs.sales, offset + pair)
                seller = weight * (sales > 0)
                sold = weight * sales
                link = LINK_SUMS * (scenario * markets + item(pairs.market, pair))
                add_into(sums, link, (seller, sold, seller * seller, sold * sold))
                marketing = weight * item(pairs.marketing, offset + pair)
                store(sums, link + 4, item(sums, link + 4) + marketing)
        begin = end


@stage
def _list_firms(
    rows: Rows, listed: int, pairs: Candidates, firms: Firms, drawn: FirmRange, exporter: Exporter
) -> int:
    """Write a block's firms after the `listed` ones. Returns how many there are then."""
    scenarios, markets = exporter.handicap.shape
    room = rows.sales.shape[1]
    row = rows.end[listed - 1] if listed else 0
    begin = 0
    for firm in range(drawn.start, drawn.stop):
        first_row = row
        for pair in range(begin, firms.end[firm]):
            market = item(pairs.market, pair)
            for scenario in range(scenarios):
                unit = item(exporter.unit_sales, scenario * markets + market)
                sales = item(pairs.sales, scenario * len(pairs.h) + pair)
                store(rows.sales, scenario * room + row, sales * unit)
            rows.market[row] = market
            enters = item(pairs.log_v, pair) <= 0
            row += enters  # otherwise the next pair overwrites the row, which saves a branch
        begin = firms.end[firm]
        rows.draw[listed] = drawn.first + firm
        rows.source[listed] = exporter.source
        rows.end[listed] = row
        rows.weight[listed] = firms.weight[firm]
        rows.rank[listed] = exp(firms.log_rank[firm])
        listed += row > first_row
    return listed


@allocator
def _open_words(exporter: Exporter) -> RandomWords:
    padded_markets = exporter.screen.shape[1]
    packed = np.empty(FIRMS * padded_markets // 4, np.int64)
    return RandomWords(
        sequence=open_sequence(exporter.key, exporter.source, exporter.directions),
        markets=open_market_points(padded_markets),
        sobol=np.empty((FOCAL_COORDINATES, FIRMS), np.uint32),
        focal=np.empty((FOCAL_COORDINATES, FIRMS), np.int64),
        screen=packed.view(np.int16),
        packed=packed,
    )


@allocator
def _run_source(
    sums: Floats, source: Any, batch: Any, room: _Room, rows: Rows, written: int
) -> int:
    """Add one source's draws to `sums`, and to `rows` unless `written` is `_NOT_LISTED`."""
    exporter, sizes = source
    start, stop = batch
    firms, pairs = room
    words = _open_words(exporter)
    for first in range(start - start % FIRMS, stop, FIRMS):
        drawn = FirmRange(first, max(start - first, 0), min(stop - first, FIRMS))
        candidates = draw_candidates(pairs, firms, exporter, drawn, words)
        if has_pieces(sizes.table):
            give_sizes(pairs, firms, drawn, sizes, exporter.source)
            clear_any_hurdles(pairs, candidates, exporter, sizes.sigma_eta)
        else:
            clear_hurdles(pairs, candidates, exporter)
        for scenario in range(len(sums)):
            _reach_consumers(pairs, candidates, exporter, scenario)
        _add_up(sums, pairs, firms, drawn, exporter, stop - start)
        if written != _NOT_LISTED:
            written = _list_firms(rows, written, pairs, firms, drawn, exporter)
    return written


@allocator
def _room_for(scenarios: int, padded_markets: int) -> _Room:
    firm_floats = np.empty((6, FIRMS))
    firm_ints = np.empty((2, FIRMS), np.int64)
    firms = Firms(
        log_rank=firm_floats[0],
        log_size=firm_floats[5],
        focal=firm_ints[0],
        tilted_share=firm_floats[4],
        focal_h=firm_floats[1],
        focal_a=firm_floats[2],
        weight=firm_floats[3],
        end=firm_ints[1],
    )
    most_pairs = FIRMS * padded_markets + WIDTH
    ints = np.zeros((3, most_pairs), np.int64)
    floats = np.zeros((5, most_pairs))
    by_scenario = np.zeros((2, scenarios, most_pairs))
    pairs = Candidates(
        number=ints[0],
        market=ints[1],
        bits=ints[2],
        log_v=floats[0],
        h=floats[1],
        a=floats[2],
        shock_ratio=floats[3],
        tilt=floats[4],
        sales=by_scenario[0],
        marketing=by_scenario[1],
    )
    return _Room(firms, pairs)


@kernel
def enter_with_shocks(
    world: Exporter, sizes: SizesOfFirms, spans: Ints, listed: tuple[int, int], rows: Rows
) -> tuple[Floats, int]:
    """Run one batch, in which each source has the draws of its span, [source, 2].

    Weights are numbers of firms. Returns the sums over each link's sellers, as
    [source, scenario, market, LINK_SUMS], and the number of firms, from the `listed` range of
    sources, that it wrote to `rows`.
    """
    sources, scenarios, markets = world.handicap.shape
    room = _room_for(scenarios, world.screen.shape[2])
    sums = np.zeros((sources, scenarios, markets, LINK_SUMS))
    written = 0
    for source in range(sources):
        if spans[source, 0] == spans[source, 1]:
            continue
        exporter = Exporter(
            key=world.key,
            q=world.q,
            lambda_=world.lambda_,
            hurdle_sd=world.hurdle_sd,
            load_h=world.load_h,
            load_a=world.load_a,
            scrambled=world.scrambled,
            directions=world.directions,
            net=world.net,
            log_cutoff=world.log_cutoff[source],
            by_size=world.by_size[source],
            focus=world.focus[source],
            guide=world.guide[source],
            tilted_share=world.tilted_share[source],
            plain_per_seller=world.plain_per_seller[source],
            tilted_per_seller=world.tilted_per_seller[source],
            handicap=world.handicap[source],
            unit_sales=world.unit_sales[source],
            screen=world.screen[source],
            levels=world.levels[source],
            lines=world.lines[source],
            source=source,
        )
        batch = (spans[source, 0], spans[source, 1])
        before = written if listed[0] <= source < listed[1] else _NOT_LISTED
        after = _run_source(sums[source], (exporter, sizes), batch, room, rows, before)
        written = max(written, after)
    return sums, written
