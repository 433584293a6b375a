"""The delivered costs of the goods in a price survey (Simonovska and Waugh 2010, section 4).

Costs are θ times the log, so that one set of draws serves every θ.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.kernels.price_gaps import two_lowest


class SurveyedPrices(NamedTuple):
    """How a kind's surveyed goods are drawn."""

    # From a generator, costs [market, source], the number of goods and whether rivals matter, to
    # [cheapest and perhaps runner-up, good, market].
    delivered_costs: Callable[[np.random.Generator, Floats, int, bool], Floats]
    assumed_keys: Mapping[str, str]  # the [model] keys, beyond θ and σ, under which that is right


def _cheapest_sources(rng: np.random.Generator, cost: Floats, goods: int, rivals: bool) -> Floats:
    """EK and BEJK: the two lowest delivered costs. A source's second-best firm is a rival too."""
    ranks = rng.standard_exponential((goods, cost.shape[1]))
    if rivals:
        second_best = ranks + rng.standard_exponential(ranks.shape)
        ranks = np.hstack([ranks, second_best])
        cost = np.hstack([cost, cost])
    return two_lowest(np.log(ranks)[None], cost.T[None])[:, 0]


def _sold_everywhere(rng: np.random.Generator, cost: Floats, goods: int, rivals: bool) -> Floats:
    """Melitz: a firm that enters every market. Its productivity cancels from every gap.

    With access costs in proportion to a market's size, a source's sellers there are in proportion
    to its share, and those that clear its hardest market clear them all.
    """
    log_shares = -cost - logsumexp(-cost, axis=1, keepdims=True)
    in_every_market = np.exp(np.min(log_shares, axis=0))
    if not in_every_market.sum() > 0:
        raise InputError(
            "No country sells in every market, so no Melitz good does. Use EK or BEJK."
        )
    sources = rng.choice(len(in_every_market), goods, p=in_every_market / in_every_market.sum())
    return cost.T[sources][None]


CHEAPEST_SOURCES = SurveyedPrices(_cheapest_sources, {})
SOLD_EVERYWHERE = SurveyedPrices(_sold_everywhere, {"fixed_costs": "destination"})
