"""Whether cheaper inputs feed on themselves, with the number of potential firms held fixed.

Where firms select into markets, a cheaper bundle cuts fixed costs, adds sellers and so lowers the
price of inputs again. If that loop gains, the equations still solve, with every sign reversed.
"""

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.solver.equations import Point
from firmsim.industries.base import Barriers

MOST_ROUNDS = 300
MOST_LOOPS = 12


def price_loops(point: Point, at_least: float = 1.0) -> Floats:
    """[sector, market]: the gain at the centre of each loop that gains `at_least`, and else 0.

    Each loop that is found is cut, so that the next can show.
    """
    structure = point.problem.economy.structure
    gains = np.zeros_like(point.spending)
    selects = (structure.paid_in_bundles * structure.eta) > 0
    if not selects.any():
        return gains
    pass_through = _pass_through(point) * (1 - point.costs.value_added_share)[:, None]
    for _ in range(MOST_LOOPS):
        prices, gain = _perron(pass_through, point.costs.input_mix, at_least)
        if gain < at_least:
            break
        prices = prices * selects * (gains == 0)
        centre = (prices >= 0.99 * prices.max()) & selects  # mirror images are both at the centre
        gains[centre] = gain
        pass_through[centre] = 0
    return gains


def _perron(pass_through: Floats, input_mix: Floats, at_least: float) -> tuple[Floats, float]:
    """The prices that feed on themselves most, and their gain each time round.

    Power iteration on the non-negative map from input prices to price indices, at given spending.
    It stops as soon as the gain is known to be on one side of `at_least`.
    """
    prices: Floats = np.ones(pass_through.shape[:2])
    for done in range(MOST_ROUNDS):
        materials = np.einsum("ksn,sn->kn", input_mix, prices)
        again = (pass_through @ materials[:, :, None])[:, :, 0]
        gain = again / prices
        if gain.max() < at_least:  # the largest ratio bounds the Perron root
            return prices, float(gain.max())
        if done >= 30 and done % 10 == 0:
            # Those that are left have a lower bound of their own, from what they feed each other.
            core = prices * (gain >= at_least) * (prices > 1e-3)
            fed = pass_through @ np.einsum("ksn,sn->kn", input_mix, core)[:, :, None]
            if core.any() and (fed[:, :, 0] >= at_least * core).all():
                return core, float(gain.flat[np.argmax(core)])
        prices = (prices + again) / (prices + again).max()  # averaging stops a cycle's swinging
    return prices, float(gain.flat[np.argmax(prices)])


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
