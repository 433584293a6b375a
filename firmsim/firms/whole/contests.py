"""A world's goods, sorted into those whose winner is settled and those that are close.

While relative costs stay within a band, only the close contests need to be run again.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.whole_goods import Offers, Shared, Wins, add_settled, auction


class Ideas(NamedTuple):
    """A run of a world's goods. Arrays are [source, good]."""

    first: int  # its first good's place in the world
    rank: Floats
    best: Floats  # log efficiency
    unopposed: Floats  # the log efficiency whose cost is the price, were there no foreign rival

    def wins(self, log_cost: Floats, sigma: float) -> Wins:
        wins = Wins.room_for(*self.best.shape)
        auction(wins, self.best, self.unopposed, log_cost, sigma)
        return wins


class _Settled(NamedTuple):
    """Sums over the goods of each link whose price one link's cost sets."""

    link: Ints  # market · sources + source
    setter: Ints
    sums: Floats  # of price^(1−σ), of that over the markup, and of goods


@dataclass(frozen=True, eq=False, kw_only=True)
class Contests:
    sigma: float
    log_cost: Floats  # [market, source], at which they were sorted
    band: float
    settled: _Settled
    offers: Offers
    good: Ints  # [offer]
    # [market], at those costs: Σ price^(1−σ), the sum of its squares, and its largest term.
    concentration: Floats

    @classmethod
    def at(cls, runs: Iterable[Ideas], log_cost: Floats, *, sigma: float, band: float) -> Self:
        countries = len(log_cost)
        sums = np.zeros((countries, countries, countries, 3))
        concentration = np.zeros((3, countries))
        close = []
        for ideas in runs:
            wins = ideas.wins(log_cost, sigma)
            demand = wins.demand
            concentration[0] += demand.sum(axis=1)
            concentration[1] += np.einsum("ng,ng->n", demand, demand)
            concentration[2] = np.maximum(concentration[2], demand.max(axis=1))

            add_settled(sums, wins, band)
            close.append(_close_offers(ideas, wins, log_cost, band))

        market, winner, setter = cells = np.nonzero(sums[..., 2])
        good, offer_link, best, unopposed = map(np.concatenate, zip(*close, strict=True))
        contest = good * countries + offer_link // countries
        edges = np.flatnonzero(np.diff(contest, prepend=-1, append=-1))
        return cls(
            sigma=sigma,
            log_cost=log_cost,
            band=band,
            settled=_Settled(
                market * countries + winner, market * countries + setter, sums[cells].T
            ),
            offers=Offers(edges, offer_link, best, unopposed),
            good=good,
            concentration=concentration,
        )

    @property
    def keys(self) -> Ints:
        """[offer]: a number that is its own, however the goods were sorted."""
        return self.good * self.log_cost.size + self.offers.link

    @np.errstate(invalid="ignore")
    def _change(self, log_cost: Floats) -> Floats:
        return np.where(np.isfinite(log_cost), log_cost - self.log_cost, np.nan)

    def drift(self, log_cost: Floats) -> float:
        """The largest change in relative costs. Within `band`, the settled goods stay so."""
        change = self._change(log_cost)
        spread = np.fmax.reduce(change, axis=1) - np.fmin.reduce(change, axis=1)
        return float(np.nan_to_num(spread).max())

    def sums(self, log_cost: Floats, shared: Shared) -> Floats:
        """[3, market, source]: Σ price^(1−σ), that over the markup, and goods."""
        link, setter, (demand, at_cost, goods) = self.settled
        change = self._change(log_cost).ravel()
        fall_in_demand = np.exp((1 - self.sigma) * change[setter])
        fall_in_markup = np.exp(change[link] - change[setter])
        settled = (demand * fall_in_demand, at_cost * fall_in_demand * fall_in_markup, goods)
        close = (shared.demand, shared.demand / shared.markup, shared.fraction)
        sums = [
            np.bincount(link, one, change.size) + np.bincount(self.offers.link, other, change.size)
            for one, other in zip(settled, close, strict=True)
        ]
        return np.reshape(sums, (3, *log_cost.shape))


def _close_offers(
    ideas: Ideas, wins: Wins, log_cost: Floats, band: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """The good, link and efficiencies of each offer that could matter to a close contest."""
    market, good = np.divmod(np.flatnonzero(wins.slack < band), wins.slack.shape[1])
    costs = log_cost[market] - np.ascontiguousarray(ideas.best.T)[good]
    contest, source = np.nonzero(costs <= wins.price[market, good][:, None] + band)
    good = good[contest]
    link = market[contest] * len(log_cost) + source
    return ideas.first + good, link, ideas.best[source, good], ideas.unopposed[source, good]
