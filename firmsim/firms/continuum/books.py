"""What a sector's firms took in and paid out."""

from dataclasses import dataclass

from firmsim.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Books:
    """Money, net of tariffs, from each firm's own price, cost and choice of markets.

    Every array but the last two starts with [scramble, scenario], and is a sum over that
    scramble's draws, so in proportion to their number. No closed form goes into any of them.
    """

    sales: Floats  # [..., market, source]
    variable_costs: Floats  # [..., source]
    access_costs: Floats  # [..., source]: fixed costs, and marketing
    access_by_market: Floats  # [..., market]: the same costs, by the market that they open
    # [..., source]: sales less both costs, were the potential firms as many as at the baseline.
    # So it also says what entry would earn in an industry that has closed.
    entrants_profit: Floats
    # How many draws, in effect, carry:
    draws: Floats  # [scenario, market, source], a link's sales and access costs
    cost_draws: Floats  # [scenario, source], the share of a source's sales that is variable cost
