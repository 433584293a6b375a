"""The part of the Jacobian that gravity leaves out, in sectors that an `Industry` answers for.

Under gravity a flow's log change is a source's term plus a market's. Here each link also has a
`bend` of its own, and its shares of access and profit move. The last axis is the direction.
"""

from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.solver.equations import VESTIGIAL_SALES, Point
from firmsim.industries.base import Barriers, Response


class Pushes(NamedTuple):
    """The log changes that reach a sector's firms, [sector, country, direction]."""

    bundle: Floats
    source_price: Floats  # of fixed costs that are paid at the source
    market_size: Floats  # spending, over the price of fixed costs that are paid there
    price: Floats
    gravity: Floats  # what the sector's mean elasticities make of the first two


class LinkSlopes:
    """Each `Industry`'s slopes at a point, and the sums over links that the equations take."""

    def __init__(self, point: Point, outlets: Floats) -> None:
        self.point = point
        self.economy = point.problem.economy
        self.outlets = outlets  # [sector, market, source]: each market's share of a source's sales
        industries = self.economy.structure.industries
        self.slopes = {k: each.slopes(point.barriers[k]) for k, each in industries.items()}

    def bends(self, pushes: Pushes) -> dict[int, Response]:
        """By sector, each [market, source, direction], with `log_pull` net of gravity."""
        bends = {}
        for k, respond in self.slopes.items():
            change = Barriers(
                cost=pushes.bundle[k].T[:, None, :],
                fixed_cost=pushes.source_price[k].T[:, None, :]
                - pushes.market_size[k].T[..., None],
                price=pushes.price[k].T[..., None],
            )
            response = Response._make(part.transpose(1, 2, 0) for part in respond(change))
            bends[k] = response._replace(log_pull=response.log_pull - pushes.gravity[k])
        return bends

    def mean_shares(self, bends: dict[int, Response], source: Floats, market: Floats) -> Floats:
        """The log changes in each source's mean access and profit shares, [2, row, source, ...].

        `source` and `market` are gravity's terms, per firm.
        """
        changes = np.zeros((2, len(bends), *source.shape[1:]))
        for row, (k, bend) in enumerate(bends.items()):
            answer = self.point.answers[k]
            flow = source[k] + market[k][:, None] + bend.log_pull
            parts = ((answer.access, bend.access), (answer.profit, bend.profit))
            for which, (share, change) in enumerate(parts):
                mean = self.point.mean_shares[which, row]
                weights = ratio(self.outlets[k], mean, 0.0)
                # A share moves on each link, and sales shift among links.
                shifted = (share - mean)[..., None] * flow
                changes[which, row] = over_markets(weights, change + shifted)
        return changes


def outlets_at(point: Point) -> Floats:
    """[sector, market, source]: each market's share of a source's sales."""
    economy = point.problem.economy
    vestige = VESTIGIAL_SALES * economy.sales * economy.has_industry
    return ratio(point.unit_flows, (point.unit_flows.sum(axis=1) + vestige)[:, None], 0.0)


def over_sources(weights: Floats, links: Floats) -> Floats:
    """[market, direction]: a weighted sum of changes by link."""
    return np.asarray((weights[:, None, :] @ links)[:, 0])


def over_markets(weights: Floats, links: Floats) -> Floats:
    """[source, direction]."""
    return over_sources(weights.T, links.swapaxes(0, 1))
