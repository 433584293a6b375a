"""Melitz firms under any distribution: each sells wherever it covers the fixed cost."""

from typing import Any

import numpy as np

from firmsim.arrays import Bools, Floats, divide_up, ratio
from firmsim.distributions.base import Shape
from firmsim.distributions.pareto import Pareto
from firmsim.distributions.quadrature import Tail
from firmsim.distributions.ranking import AmongFirms
from firmsim.errors import InputError
from firmsim.firms.any_distribution.industry import (
    BATCHES,
    Barriers,
    FixedDraws,
    Industry,
    arc_elasticity,
    require_enough,
)
from firmsim.kernels.rows import Rows
from firmsim.messages import listed
from firmsim.models.selection import SelectionModel
from firmsim.runtime.parallel import ordered_map
from firmsim.world import World

MOST_FIRMS = 200_000_000  # each takes 16 bytes
MARGIN = 0.5  # the share of a stratum over which a firm enters; more would bias the sums
MOST_SELLING = 0.99  # of a source's firms; if all sold, the data would not place the cutoff


class SelectingIndustry(Industry):
    """A link's sellers place its cutoff, and its flow then gives its fixed and variable costs.

    A firm's *size* is productivity^(σ−1), to which its sales in any market are proportional.
    """

    selects = True
    accuracy = 1e-9
    settled = 1e-4

    def __init__(self, world: World, model: SelectionModel, shape: Shape) -> None:
        super().__init__(world, model, shape)
        self.power = model.sigma - 1
        self.markup = model.monopoly_markup
        self.tail = Tail(shape, self.power)
        sellers, self.firms = model.seller_counts(world, 0)
        if shape.last_log_fraction <= 0:
            self._make_room(sellers, min(model.home_sellers_share, MOST_SELLING))
        self.ranking = AmongFirms(shape, self.firms)

        trades = world.flows[0] > 0
        selling = np.where(trades, sellers / self.firms, 0.5)
        self.log_cutoff = shape.log_productivity(np.log(selling))
        # The firm at the cutoff sells σ times the fixed cost.
        size_over_cutoff = self.tail.above(self.log_cutoff)[1] * np.exp(
            -self.power * self.log_cutoff
        )
        self.fixed_costs_of_all = ratio(world.flows[0], model.sigma * size_over_cutoff, 0.0)
        if shape.cut_that_opens is not None:
            shut = ~trades & ~np.eye(len(trades), dtype=bool)
            self.fixed_costs_of_all[shut] = _like_neighbours(self.fixed_costs_of_all, trades)[shut]
            self.log_cutoff[shut] = shape.highest - np.log1p(-shape.cut_that_opens)

        sales_at_cutoff = model.sigma * self.fixed_costs_of_all * (1 + world.tariffs[0])
        share_at_cutoff = sales_at_cutoff / world.spending[0][:, None]
        # Σ price^(1−σ), were all of a source's firms to sell and to have size 1.
        self.appeal = share_at_cutoff * np.exp(-self.power * self.log_cutoff)
        with np.errstate(divide="ignore"):
            self.log_cost = -np.log(self.appeal / self.firms) / self.power - np.log(self.markup)

    @staticmethod
    def usual_shape(theta: float) -> Shape:
        return Pareto(theta)

    def _make_room(self, sellers: Floats, share: float) -> None:
        widest = sellers.max(axis=0)
        short = widest > MOST_SELLING * self.firms * (1 + 1e-12)
        self.firms = np.where(short, widest / share, self.firms)
        if short.any():
            names = listed(self.world.countries[i] for i in np.flatnonzero(short))
            self.notes = (
                f"The widest market of {names} would need nearly all of its potential firms, or "
                f"more. They were raised so that {share:.0%} sell there. A lower "
                "home_sellers_share, or a sellers table, avoids this.",
            )

    def log_cutoffs(self, barriers: Barriers) -> Floats:
        moved = self.log_cutoff + barriers.cost + barriers.break_even / self.power
        return np.where(self.appeal > 0, moved, np.inf)

    def priced(self, barriers: Barriers, selling: Floats, sizes: Floats) -> Floats:
        """`sums`, from the fraction of firms that sell on each link and their total size."""
        price_sum = self.appeal * np.exp(-self.power * barriers.cost) * sizes
        return np.stack([price_sum, price_sum / self.markup, selling], axis=-3)

    def sums(self, barriers: Barriers) -> Floats:
        selling, sizes = self.tail.above(self.log_cutoffs(barriers))
        return self.priced(barriers, selling, sizes)

    def elasticities(self, barriers: Barriers) -> Floats:
        step = self.shape.window

        def price_sum(side: int) -> Floats:
            return np.asarray(self.sums(barriers._replace(cost=barriers.cost + side * step))[0])

        return arc_elasticity(price_sum(-1), price_sum(0), price_sum(1), step)

    def draw(self, draws: int, key: int, workers: dict[str, Any]) -> FixedDraws:
        if draws > MOST_FIRMS:
            raise InputError(f"Melitz firms are kept in memory. Draw at most {MOST_FIRMS:,}.")
        require_enough(draws, in_batch=64 * len(self.firms))
        strata = divide_up(draws, BATCHES * len(self.firms))
        return _StratifiedFirms(self, strata, key, workers["threads"])


class _StratifiedFirms(FixedDraws):
    """Each batch has one firm of each source in each stratum of productivity, worst first."""

    def __init__(
        self, industry: SelectingIndustry, strata: int, key: int, threads: int | None
    ) -> None:
        sources = len(industry.firms)
        self.industry = industry
        self.strata = strata
        self.size = strata * sources * BATCHES
        # Where in its stratum every firm of a batch and source lies.
        self.shifts = np.random.Generator(np.random.Philox(key % 2**64)).random((BATCHES, sources))
        # The fraction and the total size of the firms from each one up.
        self.from_each_up = np.zeros((2, BATCHES, sources, strata + 1))
        list(ordered_map(self._draw_batch, range(BATCHES), threads=threads))

    def _spread_out(self, shift: Any) -> tuple[Floats, Floats]:
        return self.industry.shape.spread_out((np.arange(self.strata) + shift) / self.strata)

    def _draw_batch(self, batch: int) -> None:
        industry = self.industry
        for source, shift in enumerate(self.shifts[batch]):
            log_fraction, log_weight = self._spread_out(shift)
            log_size = industry.power * industry.shape.log_productivity(log_fraction)
            terms = np.exp([log_weight, log_weight + log_size]) / self.strata
            self.from_each_up[:, batch, source, :-1] = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1]

    def _marginal_firms(self, barriers: Barriers) -> tuple[Any, Floats]:
        """[batch, scenario, market, source]: the firm nearest to the cutoff, and how much of it
        enters. It enters in part, so that markets can clear exactly."""
        cutoff = self.strata * self.industry.shape.point_of(self.industry.log_cutoffs(barriers))
        place = cutoff - self.shifts[:, None, None, :]
        nearest = np.clip(np.rint(place), 0, self.strata - 1).astype(int)
        part = np.clip(0.5 + (nearest - place) / np.clip(2 * cutoff, 1e-12, MARGIN), 0, 1)
        return nearest, part

    def sums(self, barriers: Barriers) -> Floats:
        nearest, part = self._marginal_firms(barriers)
        batch, _, _, source = np.indices(nearest.shape, sparse=True)
        with_it = self.from_each_up[:, batch, source, nearest]
        without_it = self.from_each_up[:, batch, source, nearest + 1]
        selling, sizes = without_it + part * (with_it - without_it)
        return self.industry.priced(barriers, selling, sizes)

    def rows(self, barriers: Barriers, demand: Floats, batch: int) -> Rows:
        industry = self.industry
        log_fraction, log_weight = self._spread_out(self.shifts[batch][:, None])
        # The best strata hold too few firms for a float, and add nothing to any sum.
        source, stratum = np.nonzero(log_weight > -700)
        log_fraction = log_fraction[source, stratum]
        firms = industry.firms[source]

        nearest, part = (each[batch][..., source] for each in self._marginal_firms(barriers))
        entering = np.where(stratum == nearest, part, stratum > nearest)
        log_cost = (industry.log_cost + barriers.cost)[..., source]
        log_price = (
            np.log(industry.markup) + log_cost - industry.shape.log_productivity(log_fraction)
        )
        sales = entering * demand[..., source] * np.exp(-industry.power * log_price)
        return Rows.from_markets(
            draw=batch * self.strata + stratum,
            source=source,
            weight=firms * np.exp(log_weight[source, stratum]) / (self.strata * BATCHES),
            rank=firms * np.exp(log_fraction),
            sales=sales,
            markup=industry.markup,
        )


def _like_neighbours(fixed_costs: Floats, trades: Bools) -> Floats:
    """The importer's geometric mean, times the exporter's, over the world's."""
    foreign = trades & ~np.eye(len(fixed_costs), dtype=bool)
    known = foreign if foreign.any() else trades
    logs = np.log(np.where(known, fixed_costs, 1.0))
    overall = logs.sum() / known.sum()
    exporter = ratio(logs.sum(axis=0), known.sum(axis=0), overall)
    importer = ratio(logs.sum(axis=1), known.sum(axis=1), overall)
    return np.asarray(np.exp(importer[:, None] + exporter - overall))
