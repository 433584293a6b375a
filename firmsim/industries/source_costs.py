"""The costs at which competing sources have given shares of each market, by Newton's method."""

import numpy as np
from scipy.special import logsumexp

from firmsim.arrays import Bools, Floats, Ints
from firmsim.industries.frontier import Frontier

CLOSE = 2e-13  # in log shares: where the search stops
CLOSE_ENOUGH = 1e-8  # if rounding stops it first, as it does on a link that is barely open
MOST_STEPS = 60
MOST_HALVINGS = 12


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def costs_for(frontier: Frontier, shares: Floats) -> tuple[Floats, Bools]:
    """Log costs [market, source] at a price index of 1, and the markets where none were found."""
    log_shares = np.log(shares)
    log_cost = _first_guess(frontier, log_shares)

    def gaps_at(markets: Ints, log_pull: Floats) -> Floats:
        return np.where(shares[markets] > 0, log_pull - log_shares[markets], 0.0)

    log_pull = frontier.sales(log_cost).log_pull
    # Prices are in proportion to costs, so the index is set to 1 with no search.
    log_total = np.where(shares.any(axis=1), logsumexp(log_pull, axis=1), 0.0)[:, None]
    log_cost += log_total / (frontier.sigma - 1)
    gaps = gaps_at(np.arange(len(shares)), log_pull - log_total)
    is_stuck = np.zeros(len(shares), dtype=bool)
    for _ in range(MOST_STEPS):
        errors = abs(gaps).max(axis=1)
        markets = np.flatnonzero((errors > CLOSE) & np.isfinite(errors) & ~is_stuck)
        if not len(markets):
            break
        _, slopes = frontier.sales_and_slopes(log_cost[markets])
        step = np.asarray(-np.linalg.solve(slopes.log_pull, gaps[markets, :, None])[..., 0], float)
        for _ in range(MOST_HALVINGS):
            trial = _moved(log_cost[markets], step, frontier.ideas.reach)
            trial_gaps = gaps_at(markets, frontier.sales(trial).log_pull)
            better = np.linalg.norm(trial_gaps, axis=1) < np.linalg.norm(gaps[markets], axis=1)
            log_cost[markets[better]] = trial[better]
            gaps[markets[better]] = trial_gaps[better]
            is_stuck[markets] = ~better
            again = ~better & (errors[markets] > CLOSE_ENOUGH / 100)
            markets = markets[again]
            step = step[again] / 2
            if not len(markets):
                break
    return log_cost, ~(abs(gaps).max(axis=1) < CLOSE_ENOUGH)


def _first_guess(frontier: Frontier, log_shares: Floats) -> Floats:
    """Each source's handicap if it met only the market's largest. The Fréchet's is exact."""
    ideas = frontier.ideas
    chosen = np.unique(np.geomspace(1, len(ideas.edges), 48).astype(int)) - 1
    near_the_end = ideas.reach * (1 - 0.25 ** np.arange(1, 16))
    handicaps = np.union1d(ideas.edges[chosen] - ideas.edges[0], near_the_end)
    log_pull = frontier.sales(np.column_stack([0 * handicaps, handicaps])).log_pull
    behind = log_pull[:, 0] - log_pull[:, 1]
    is_open = np.isfinite(behind)
    wanted = log_shares.max(axis=1, keepdims=True) - log_shares
    guess = np.interp(wanted, np.maximum.accumulate(behind[is_open]), handicaps[is_open])
    return np.where(np.isfinite(log_shares), guess, np.inf)


def _moved(log_cost: Floats, step: Floats, reach: float) -> Floats:
    """A source that falls behind loses a proportion of its room, so that no step shuts its link."""
    cheapest = log_cost.argmin(axis=1, keepdims=True)
    room = reach - (log_cost - np.take_along_axis(log_cost, cheapest, axis=1))
    common = np.take_along_axis(step, cheapest, axis=1)
    behind = step - common
    bent = np.where(behind > 0, -room * np.expm1(-behind / room), behind)
    return np.where(np.isfinite(log_cost), log_cost + common + bent, np.inf)
