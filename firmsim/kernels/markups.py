"""The shares, markups and price index of one product's sellers, whose size sets their markups.

A firm's *appeal* is price^(1−σ) at the lowest markup, σ/(σ−1), and a product's *index* is the sum
of price^(1−σ) at the markups that are charged. A firm's *lead* z is its appeal over the index.
Under every conduct its share s then solves

    z = s · rise(s)^(σ−1),    rise(s) = markup / lowest markup = (1 − a s) / (1 − b s)

Appeals and indices are kept as logs, since at a large σ they span more than a float does.
"""

import math
from typing import NamedTuple

from firmsim.arrays import Floats
from firmsim.kernels.compile import inline, stage
from firmsim.kernels.elementary import exp, log
from firmsim.kernels.lanes import (
    WIDTH,
    Vector,
    bitmask,
    fma,
    highest,
    item,
    load,
    lowest_bit,
    maximum,
    minimum,
    sqrt,
    store,
    total,
    where,
)

POWERS = 8  # of the lead, in the polynomial that gives a small firm's share
NOBODY = -1e300  # the log appeal of an empty lane
_SLACK = 0.4  # how far the log index may fall before the fringe outgrows its polynomial
_MOST_STEPS = 200


class MarkupRule(NamedTuple):
    """Demand and conduct. Beyond its `top` a firm's markup stays as it is."""

    power: float  # σ − 1
    spending_power: float  # (η−1)/(σ−1): spending on a product goes with its index to this power
    lowest_markup: float
    a: float
    b: float
    log_top_share: float  # at which the markup meets its cap, or else the share is 1
    log_top_lead: float
    log_top_profit: float  # operating profit there, over spending on the product
    log_fringe_lead: float  # up to which `fringe` holds
    fringe: tuple[float, ...]  # s = Σ fringe[m] z^(m+1)


class Contestants(NamedTuple):
    """Room for one market's sellers. Each array has a lane's width to spare."""

    log_appeal: Floats
    share: Floats
    markup: Floats
    leaders: Floats  # the log appeals of those that are too large for the fringe
    power_sums: Floats  # of the fringe's leads


@inline
def _rise(rule: MarkupRule, share: Vector) -> Vector:
    return (1.0 - rule.a * share) / (1.0 - rule.b * share)


@inline
def break_even_lead(rule: MarkupRule, log_profit: Vector) -> Vector:
    """The log lead at which operating profit, s (1 − 1/markup), is this share of spending."""
    below_top = minimum(log_profit, rule.log_top_profit)
    profit = exp(below_top)
    # The share is the positive root of a quadratic.
    square = rule.b - rule.lowest_markup * rule.a
    linear = rule.lowest_markup * (1.0 + rule.a * profit) - 1.0
    root = sqrt(linear * linear + 4.0 * square * rule.lowest_markup * profit)
    share_per_profit = 2.0 * rule.lowest_markup / (linear + root)
    rise = _rise(rule, profit * share_per_profit)
    return log_profit + log(share_per_profit) + rule.power * log(rise)


@stage
def _leading_shares(rule: MarkupRule, log_lead: Vector) -> tuple[Vector, Vector]:
    """Shares, and their elasticities to the lead, by Newton's method on a convex equation."""
    target = minimum(maximum(log_lead, -600.0), rule.log_top_lead)
    log_share = minimum(target, rule.log_top_share)
    elasticity = log_share
    for _ in range(_MOST_STEPS):
        share = exp(log_share)
        gap = log_share + rule.power * log(_rise(rule, share)) - target
        both = (1.0 - rule.a * share) * (1.0 - rule.b * share)
        elasticity = both / (both + rule.power * (rule.b - rule.a) * share)
        step = gap * elasticity
        log_share = minimum(log_share - step, rule.log_top_share)
        if highest(gap * gap) < 1e-14:
            break
    beyond_top = minimum(maximum(log_lead - rule.log_top_lead, 0.0), 600.0)
    return exp(log_share + beyond_top), where(beyond_top > 0.0, 1.0, elasticity)


@stage
def _part_the_fringe(rule: MarkupRule, firms: Contestants, count: int, log_index: float) -> int:
    """Sum the powers of small firms' leads. List the other firms, and say how many they are."""
    leaders = 0
    sums = firms.power_sums
    sums[:] = 0.0
    for at in range(0, count, WIDTH):
        log_lead = load(firms.log_appeal, at) - log_index
        leads = log_lead > rule.log_fringe_lead - _SLACK
        # Leads too small to count are raised, since subnormal powers of them would be slow.
        lead = where(leads, 0.0, exp(maximum(minimum(log_lead, 0.0), -80.0)))
        power = lead
        for m in range(POWERS):
            store(sums, m * WIDTH, load(sums, m * WIDTH) + power)
            power = power * lead
        lanes = bitmask(leads)
        while lanes:
            firms.leaders[leaders] = item(firms.log_appeal, at + lowest_bit(lanes))
            leaders += 1
            lanes &= lanes - 1
    for m in range(POWERS):
        sums[m] = total(load(sums, m * WIDTH))
    firms.leaders[leaders : leaders + WIDTH] = NOBODY
    return leaders


@stage
def solve_index(
    rule: MarkupRule, firms: Contestants, count: int, best: float, guess: float
) -> float:
    """The log index at which these sellers' shares sum to 1. `best` is the largest log appeal."""
    low = best - (rule.log_top_lead - rule.log_top_share)  # a monopolist's
    if count == 1:
        return low
    high = best + math.log(count)
    log_index = min(max(guess, low), high)
    low -= 0.1  # room for a step onto the bound
    high += 0.1
    parted_at = math.inf
    leaders = 0
    for turn in range(_MOST_STEPS):
        if not parted_at - _SLACK <= log_index <= parted_at + 2.0:
            parted_at = log_index
            leaders = _part_the_fringe(rule, firms, count, log_index)
        shares = 0.0
        slope = 0.0
        growth = math.exp(parted_at - log_index)
        power = 1.0
        for m in range(POWERS):
            power *= growth
            term = rule.fringe[m] * firms.power_sums[m] * power
            shares += term
            slope += (m + 1) * term
        for at in range(0, leaders, WIDTH):
            share, elasticity = _leading_shares(rule, load(firms.leaders, at) - log_index)
            shares += total(share)
            slope += total(share * elasticity)
        step = math.log(shares) * shares / slope
        if abs(step) < 1e-9 or abs(shares - 1.0) < 1e-14:
            return log_index + step
        if shares > 1.0:
            low = log_index
        else:
            high = log_index
        log_index += step
        is_slow = turn > 12 and turn % 2 == 0
        if is_slow or not low < log_index < high:
            log_index = (low + high) / 2
    return log_index


@stage
def set_prices(rule: MarkupRule, firms: Contestants, count: int, log_index: float) -> None:
    """Give every seller its share and its markup."""
    top_share = math.exp(rule.log_top_share)
    for at in range(0, count, WIDTH):
        log_lead = load(firms.log_appeal, at) - log_index
        if highest(log_lead) > rule.log_fringe_lead:
            share = _leading_shares(rule, log_lead)[0]
        else:
            lead = exp(maximum(log_lead, -600.0))
            share = lead * rule.fringe[POWERS - 1]
            for m in range(POWERS - 2, -1, -1):
                share = fma(share, lead, lead * rule.fringe[m])
        store(firms.share, at, share)
        store(firms.markup, at, rule.lowest_markup * _rise(rule, minimum(share, top_share)))
