"""Whether cheaper inputs feed on themselves, with the number of potential firms held fixed.

Where firms select into markets, a cheaper bundle cuts fixed costs, adds sellers and so lowers the
price of inputs again. If that loop gains, the equations still solve, with every sign reversed.
"""

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.solver.equations import Point
from firmsim.industries.base import Barriers

MOST_ROUNDS = 300


def strongest_loop(point: Point, at_least: float = 1.0) -> tuple[int, int] | None:
    """The [sector, market] at the centre of a loop that gains `at_least` each time round.

    Power iteration on the non-negative map from input prices to price indices, at given spending.
    """
    structure = point.problem.economy.structure
    costs = point.costs
    if not (structure.paid_in_bundles * structure.eta).any():
        return None
    pass_through = _pass_through(point) * (1 - costs.value_added_share)[:, None]
    prices: Floats = np.ones_like(point.spending)
    for _ in range(MOST_ROUNDS):
        materials = np.einsum("ksn,sn->kn", costs.input_mix, prices)
        again = (pass_through @ materials[:, :, None])[:, :, 0]
        gain = again / prices
        if gain.max() < at_least:  # the largest ratio bounds the Perron root
            return None
        prices = (prices + again) / (prices + again).max()  # averaging stops a cycle's swinging
    k, n = np.unravel_index(np.argmax(prices), prices.shape)
    return (int(k), int(n)) if gain[k, n] >= at_least else None


def _pass_through(point: Point) -> Floats:
    """d ln P_n / d ln c_i, as [sector, market, source]."""
    structure = point.problem.economy.structure
    # It is the share through variable costs, and η/ε of that more through fixed costs.
    through_fixed_costs = structure.paid_in_bundles * structure.eta / structure.epsilon
    slopes = point.shares * (1 + through_fixed_costs)[..., None]
    each_source = np.eye(slopes.shape[1])[:, None, :]
    none = np.zeros((1, slopes.shape[1], 1))
    for k, industry in structure.industries.items():
        respond = industry.slopes(point.barriers[k])
        dearer = Barriers(each_source, each_source * structure.paid_in_bundles[k] + none, none)
        pull_lost = -(point.shares[k] * respond(dearer).log_pull).sum(axis=2).T
        higher_index = Barriers(0 * each_source[:1], none, none + 1)
        pull_gained = (point.shares[k] * respond(higher_index).log_pull).sum(axis=2).T
        slopes[k] = pull_lost / (industry.sigma - 1 + pull_gained)
    return slopes


def loop_remedy(point: Point, cell: tuple[int, int]) -> str:
    economy = point.problem.economy
    k, n = cell
    return (
        f"a fall in the price of {economy.sectors[k]} in {economy.countries[n]} makes "
        "inputs cheaper, adds sellers and feeds on itself. Use a larger sigma, lower input shares "
        'or elasticities in production, or fixed_costs = "value_added".'
    )
