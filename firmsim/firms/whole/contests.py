"""A world's goods, sorted into those whose winner is settled and those that are close.

While relative costs stay within a band, only the close contests need to be run again.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from firmsim.arrays import Floats, Ints
from firmsim.kernels.whole_goods import Offers, Shared, Wins, auction


class Ideas(NamedTuple):
    """A run of a world's goods. Arrays are [source, good]."""

    first: int  # its first good's place in the world
    rank: Floats
    best: Floats  # log efficiency
    unopposed: Floats  # the log efficiency whose cost is the price, were there no foreign rival

    def wins(self, log_cost: Floats) -> Wins:
        wins = Wins.room_for(*self.best.shape)
        auction(wins, self.best, self.unopposed, log_cost)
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
        links = np.arange(countries)[:, None] * countries
        sums = np.zeros((3, countries**3))
        concentration = np.zeros((3, countries))
        close = []
        for ideas in runs:
            wins = ideas.wins(log_cost)
            demand = np.exp((1 - sigma) * wins.price)
            concentration[0] += demand.sum(axis=1)
            concentration[1] += np.einsum("ng,ng->n", demand, demand)
            concentration[2] = np.maximum(concentration[2], demand.max(axis=1))

            is_close = wins.slack < band
            close.append(_close_offers(ideas, log_cost, np.nonzero(is_close), wins.price + band))
            is_settled = ~is_close & (demand > 0)
            with np.errstate(invalid="ignore"):  # in a market that nobody reaches
                at_cost = np.nan_to_num(demand * np.exp(wins.cost - wins.price), copy=False)
            cell = ((links + wins.winner) * countries + wins.setter).ravel()
            for total, term in zip(sums, (demand, at_cost, 1.0), strict=True):
                np.add.at(total, cell, (term * is_settled).ravel())

        cells = np.flatnonzero(sums[2])
        link, setter = np.divmod(cells, countries)
        good, offer_link, best, unopposed = map(np.concatenate, zip(*close, strict=True))
        contest = good * countries + offer_link // countries
        edges = np.flatnonzero(np.diff(contest, prepend=-1, append=-1))
        return cls(
            sigma=sigma,
            log_cost=log_cost,
            band=band,
            settled=_Settled(link, link - link % countries + setter, sums[:, cells]),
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

    def hold_at(self, log_cost: Floats) -> bool:
        """Whether every settled good still has its winner, and the same cost sets its price."""
        change = self._change(log_cost)
        spread = np.fmax.reduce(change, axis=1) - np.fmin.reduce(change, axis=1)
        return not (spread > self.band).any()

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
    ideas: Ideas, log_cost: Floats, contests: tuple[Ints, ...], highest: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """The good, link and efficiencies of each offer whose cost is at most `highest`."""
    market, good = contests
    costs = log_cost[market] - np.ascontiguousarray(ideas.best.T)[good]
    contest, source = np.nonzero(costs <= highest[market, good][:, None])
    good = good[contest]
    link = market[contest] * len(log_cost) + source
    return ideas.first + good, link, ideas.best[source, good], ideas.unopposed[source, good]
