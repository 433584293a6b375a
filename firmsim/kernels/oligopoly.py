"""Exact entry into the markets for products that a few whole firms sell.

A firm covers its fixed cost while the product's index is at most some level of its own. Firms
queue by that level, highest first, and enter while the last covers its cost once all prices have
adjusted. With one fixed cost for all, that is the order of delivered cost.

The queue is never sorted. Take the firms that break even at a trial index, and solve for the index
that they make. Those that break even at the higher of the two all enter, and none enters that does
not at the lower. Trials narrow that bracket until one firm at most is in doubt.
"""

import math
from typing import NamedTuple

from firmsim.arrays import Floats, Ints
from firmsim.kernels.compile import kernel, stage
from firmsim.kernels.ladders import Ladders, draw_more
from firmsim.kernels.lanes import WIDTH, item, load, store
from firmsim.kernels.markups import (
    NOBODY,
    Contestants,
    MarkupRule,
    break_even_lead,
    set_prices,
    solve_index,
)

NO_ROOM = -1
_MOST_GROWTH = math.log(8.0)  # of the expected number of firms, from one trial to the next


class ProductMarkets(NamedTuple):
    """What a run of products faces."""

    first: int  # the number of the first product
    log_technology: Floats  # [product, source]
    log_taste: Floats  # [product]: spending on it is its taste times index^spending_power
    log_appeal: Floats  # [market, source], of a firm of size 1; −inf on a link that is shut
    log_fixed_cost: Floats  # [market, source], in the unit of spending, times 1 + the tariff
    guess: Floats  # [product, market]: a log index at which not too many firms break even


class ProductSales(NamedTuple):
    """What the firms do. Links are [product, market, source]."""

    log_index: Floats  # [product, market]; −inf if nobody sells
    sellers: Ints
    share: Floats
    operating_profit: Floats  # over spending on the product, were there no tariff
    next_log_appeal: Floats  # of the link's best firm that stays out
    # If they have any room, each seller by link, and on a link largest first:
    firm_number: Ints
    firm_log_appeal: Floats
    firm_share: Floats
    firm_markup: Floats


class EntryQueue(NamedTuple):
    """One market at a time. Arrays are [source], and those of floats have a lane to spare."""

    log_appeal: Floats
    log_fixed_cost: Floats  # over the product's taste
    smallest: Floats  # the log size that breaks even
    trying: Ints  # counts of firms
    certain: Ints
    possible: Ints


@stage
def _breaking_even(
    rule: MarkupRule,
    ladders: Ladders,
    queue: EntryQueue,
    product: int,
    log_index: float,
    counts: Ints,
) -> int:
    """Count the firms that cover their fixed costs at this index, starting from `counts`."""
    sources = len(counts)
    for at in range(0, sources, WIDTH):
        log_profit = load(queue.log_fixed_cost, at) - rule.spending_power * log_index
        log_appeal = break_even_lead(rule, log_profit) + log_index
        store(queue.smallest, at, log_appeal - load(queue.log_appeal, at))
    everyone = 0
    for source in range(sources):
        smallest = queue.smallest[source]
        while ladders.frontier[source] >= smallest:
            if not draw_more(ladders, product, source):
                return NO_ROOM
        sizes = ladders.log_size[source]
        count = counts[source]
        while count + WIDTH < ladders.drawn[source] and item(sizes, count + WIDTH) >= smallest:
            count += WIDTH
        while item(sizes, count) >= smallest:
            count += 1
        while count > 0 and item(sizes, count - 1) < smallest:
            count -= 1
        counts[source] = count
        everyone += count
    return everyone if everyone + WIDTH <= ladders.log_size.shape[1] else NO_ROOM


@stage
def _index_of(
    rule: MarkupRule,
    ladders: Ladders,
    queue: EntryQueue,
    firms: Contestants,
    counts: Ints,
    guess: float,
) -> float:
    """Line up these firms as the market's sellers, and solve for their log index."""
    count = 0
    best = -math.inf
    for source in range(len(counts)):
        if counts[source] > 0:
            sizes = ladders.log_size[source]
            for at in range(0, counts[source], WIDTH):
                store(firms.log_appeal, count + at, load(sizes, at) + queue.log_appeal[source])
            best = max(best, firms.log_appeal[count])
            count += counts[source]
    if count == 0:
        return -math.inf
    firms.log_appeal[count : count + WIDTH] = NOBODY
    return solve_index(rule, firms, count, best, guess)


@stage
def _enter(
    rule: MarkupRule,
    ladders: Ladders,
    queue: EntryQueue,
    firms: Contestants,
    product: int,
    trial: float,
) -> float:
    """The log index, or NaN for want of room. `firms` and `queue.possible` are left as entered."""
    sources = len(queue.trying)
    low = math.inf
    for source in range(sources):
        queue.trying[source] = 0
        queue.possible[source] = 0
        if queue.log_appeal[source] > -math.inf:
            low = min(low, ladders.log_size[source, 0] + queue.log_appeal[source])
    if low == math.inf:
        return -math.inf
    low -= rule.log_top_lead - rule.log_top_share + 1.0  # below any monopolist's index
    high = math.inf
    trial = max(trial, low)
    # The log number of firms that break even falls with the log index at about this rate.
    thinning = (1.0 - rule.spending_power) / ladders.q
    longest = _MOST_GROWTH / thinning

    log_index = trial
    lined_up = NO_ROOM  # the sets of firms are nested, so their size tells them apart
    turn = 0
    while True:
        count = _breaking_even(rule, ladders, queue, product, trial, queue.trying)
        if count == NO_ROOM:
            return math.nan
        if count != lined_up:
            log_index = _index_of(rule, ladders, queue, firms, queue.trying, trial)
            lined_up = count
        low = max(low, min(trial, log_index))
        high = min(high, max(trial, log_index))
        width = high - low
        if width * thinning * count < 8.0 and width <= longest:
            for source in range(sources):
                queue.certain[source] = queue.trying[source]
                queue.possible[source] = queue.trying[source]
            fewest = _breaking_even(rule, ladders, queue, product, high, queue.certain)
            most = _breaking_even(rule, ladders, queue, product, low, queue.possible)
            if most == NO_ROOM:
                return math.nan
            if most - fewest <= 1 or width < 1e-13 * (1.0 + abs(high)):
                break
        # Newton's step allows for the firms that come and go, each about as small as the last.
        marginal = math.exp(min(firms.log_appeal[count - 1] - log_index, 0.0)) if count else 0.0
        step = (log_index - trial) / (1.0 + thinning * min(count * marginal, 1.0))
        trial += max(step, -longest)
        turn += 1
        if (turn > 6 and turn % 2 == 0) or not low < trial < high:
            trial = max((low + high) / 2, high - longest)

    # One firm is in doubt, or several that tie, of which the last source's leave first.
    source = sources - 1
    while True:
        if most != lined_up:
            log_index = _index_of(rule, ladders, queue, firms, queue.possible, high)
            lined_up = most
        if most <= fewest:
            return log_index
        if _breaking_even(rule, ladders, queue, product, log_index, queue.trying) >= most:
            return log_index
        while queue.possible[source] <= queue.certain[source]:
            source -= 1
        queue.possible[source] -= 1
        most -= 1


@kernel
def sell_products(
    rule: MarkupRule,
    ladders: Ladders,
    markets: ProductMarkets,
    queue: EntryQueue,
    firms: Contestants,
    sales: ProductSales,
) -> int:
    """Draw each product's firms and clear its markets. The count of sellers, or `NO_ROOM`.

    Ladders that come with firms on them are used as they are, for the first product.
    """
    products, market_count, sources = sales.share.shape
    listed = 0
    for j in range(products):
        product = markets.first + j
        for source in range(sources):
            if j > 0 or ladders.drawn[source] == 0:
                ladders.log_technology[source] = markets.log_technology[j, source]
                ladders.drawn[source] = 0
                ladders.arrival[source] = 0.0
                ladders.frontier[source] = math.inf
            while ladders.frontier[source] > ladders.log_size[source, 0] or (
                ladders.drawn[source] == 0
            ):
                if not draw_more(ladders, product, source):
                    return NO_ROOM

        for market in range(market_count):
            for source in range(sources):
                queue.log_appeal[source] = markets.log_appeal[market, source]
                log_fixed_cost = markets.log_fixed_cost[market, source]
                queue.log_fixed_cost[source] = log_fixed_cost - markets.log_taste[j]
            log_index = _enter(rule, ladders, queue, firms, product, markets.guess[j, market])
            if math.isnan(log_index):
                return NO_ROOM
            sales.log_index[j, market] = log_index
            count = 0
            for source in range(sources):
                count += queue.possible[source]
            set_prices(rule, firms, count, log_index)
            is_listed = len(sales.firm_share) > 0
            if is_listed and listed + count > len(sales.firm_share):
                return NO_ROOM

            firm = 0
            for source in range(sources):
                sellers = queue.possible[source]
                share = 0.0
                operating_profit = 0.0
                for place in range(sellers):
                    own_share = item(firms.share, firm)
                    markup = item(firms.markup, firm)
                    share += own_share
                    operating_profit += own_share - own_share / markup
                    if is_listed:
                        sales.firm_number[listed] = ladders.number[source, place]
                        sales.firm_log_appeal[listed] = firms.log_appeal[firm]
                        sales.firm_share[listed] = own_share
                        sales.firm_markup[listed] = markup
                    firm += 1
                    listed += 1
                sales.sellers[j, market, source] = sellers
                sales.share[j, market, source] = share
                sales.operating_profit[j, market, source] = operating_profit
                next_log_size = ladders.log_size[source, sellers]
                sales.next_log_appeal[j, market, source] = next_log_size + queue.log_appeal[source]
    return listed
