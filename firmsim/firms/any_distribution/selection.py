"""Melitz firms under any distribution: each sells wherever it covers the fixed cost."""

from functools import partial
from typing import Any

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.distributions.base import Pareto, Shape, Tail
from firmsim.equilibrium.sellers import seller_counts
from firmsim.errors import InputError
from firmsim.firms.any_distribution.industry import (
    BATCHES,
    Barriers,
    Draws,
    Industry,
    arc_elasticity,
    strata_for,
)
from firmsim.messages import listed
from firmsim.models.melitz import SelectionModel
from firmsim.runtime import ordered_map
from firmsim.world import World

MOST_FIRMS = 200_000_000  # each takes 16 bytes
MARGIN = 0.5  # the share of a stratum over which a firm enters; more would bias the sums
MOST_SELLING = 0.99  # of a source's firms; if all sold, the data would not place the cutoff
usual_shape = Pareto


class Selection(Industry):
    """A link's sellers place its cutoff, and its flow then gives its fixed and variable costs."""

    selects, accuracy, settled = True, 1e-9, 1e-4

    def __init__(self, world: World, model: SelectionModel, shape: Shape) -> None:
        self.shape, self.power, self.markup = shape, model.sigma - 1, model.monopoly_markup
        self.tail, trades = Tail(shape, self.power), world.flows[0] > 0
        sellers, self.firms, _ = seller_counts(world, 0, model)
        if shape.last_log_rank <= 0:
            self._make_room(world, sellers, min(model.home_sellers_share, MOST_SELLING))
        selling = np.where(trades, sellers / self.firms, 0.5)
        self.log_cutoff = shape.log_productivity(np.log(selling))
        sizes = self.tail.above(self.log_cutoff)[1] * np.exp(-self.power * self.log_cutoff)
        self.fee = ratio(world.flows[0], model.sigma * sizes, 0.0)
        if shape.opening_cut is not None:
            shut = ~trades & ~np.eye(len(trades), dtype=bool)
            self.fee[shut] = _like_neighbours(self.fee, trades)[shut]
            self.log_cutoff[shut] = shape.highest - np.log1p(-shape.opening_cut)
        # The firm at the cutoff sells σ times the fixed cost.
        share = model.sigma * self.fee * (1 + world.tariffs[0]) / world.spending[0][:, None]
        self.appeal = share * np.exp(-self.power * self.log_cutoff)
        with np.errstate(divide="ignore"):
            self.log_cost = -np.log(self.appeal / self.firms) / self.power - np.log(self.markup)

    def _make_room(self, world: World, sellers: Floats, share: float) -> None:
        widest = sellers.max(axis=0)
        short = widest > MOST_SELLING * self.firms * (1 + 1e-12)
        self.firms = np.where(short, widest / share, self.firms)
        if short.any():
            names = listed(world.countries[i] for i in np.flatnonzero(short))
            self.notes = (
                f"The widest market of {names} would need nearly all of its potential firms, or "
                f"more. They were raised so that {share:.0%} sell there. A lower "
                "home_sellers_share, or a sellers table, avoids this.",
            )

    def log_cutoffs(self, barriers: Barriers) -> Floats:
        moved = self.log_cutoff + barriers.cost + barriers.hurdle / self.power
        return np.where(self.appeal > 0, moved, np.inf)

    def _priced(self, barriers: Barriers, selling: Floats, sizes: Floats) -> Floats:
        index = self.appeal * np.exp(-self.power * barriers.cost) * sizes
        return np.stack([index, index / self.markup, selling], axis=-3)

    def sums(self, barriers: Barriers) -> Floats:
        return self._priced(barriers, *self.tail.above(self.log_cutoffs(barriers)))

    def elasticities(self, barriers: Barriers) -> Floats:
        step = self.shape.window
        moved = (barriers._replace(cost=barriers.cost + side * step) for side in (-1, 0, 1))
        cheaper, now, dearer = (self.sums(each)[0] for each in moved)
        return arc_elasticity(cheaper, now, dearer, step)

    def draw(self, draws: int, key: int, workers: dict[str, Any]) -> Draws:
        if draws > MOST_FIRMS:
            raise InputError(f"Melitz firms are kept in memory. Draw at most {MOST_FIRMS:,}.")
        sources = len(self.firms)
        strata = strata_for(draws, sources, 64)
        shifts = np.random.Generator(np.random.Philox(key % 2**64)).random((BATCHES, sources))
        running = np.zeros((2, BATCHES, sources, strata + 1))
        fill = partial(self._draw_batch, running, shifts)
        list(ordered_map(fill, range(BATCHES), threads=workers["threads"]))
        return Draws(strata * sources * BATCHES, partial(self._drawn_sums, running, shifts))

    def _draw_batch(self, running: Floats, shifts: Floats, batch: int) -> None:
        """A firm in each stratum of ranks, worst first: the count and size from each one up."""
        strata = running.shape[-1] - 1
        for source, shift in enumerate(shifts[batch]):
            log_rank, log_weight = self.shape.spread_out((np.arange(strata) + shift) / strata)
            log_size = self.power * self.shape.log_productivity(log_rank)
            terms = np.exp([log_weight, log_weight + log_size]) / strata
            running[:, batch, source, :-1] = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1]

    def _drawn_sums(self, running: Floats, shifts: Floats, barriers: Barriers) -> Floats:
        """A firm close to its cutoff enters in part, so that markets can clear exactly."""
        strata = running.shape[-1] - 1
        cutoff = strata * self.shape.point_of(self.log_cutoffs(barriers))
        place = cutoff - shifts[:, None, None, :]
        nearest = np.clip(np.rint(place), 0, strata - 1).astype(int)
        part = np.clip(0.5 + (nearest - place) / np.clip(2 * cutoff, 1e-12, MARGIN), 0, 1)
        batch, _, _, source = np.indices(place.shape, sparse=True)
        with_it, without = (running[:, batch, source, nearest + skip] for skip in (0, 1))
        return self._priced(barriers, *(without + part * (with_it - without)))


def _like_neighbours(fee: Floats, trades: Bools) -> Floats:
    """The importer's geometric mean, times the exporter's, over the world's."""
    foreign = trades & ~np.eye(len(fee), dtype=bool)
    known = foreign if foreign.any() else trades
    logs = np.log(np.where(known, fee, 1.0))
    overall = logs.sum() / known.sum()
    exporter, importer = (ratio(logs.sum(axis), known.sum(axis), overall) for axis in (0, 1))
    return np.asarray(np.exp(importer[:, None] + exporter - overall))
