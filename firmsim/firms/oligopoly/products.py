"""One world's products, cleared a run at a time. No firm is kept: each run draws its own again."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from firmsim.arrays import Floats, Ints
from firmsim.errors import ConvergenceError
from firmsim.firms.oligopoly.conduct import markup_rule
from firmsim.kernels.ladders import Boosts, Ladders
from firmsim.kernels.lanes import WIDTH
from firmsim.kernels.markups import POWERS, Contestants
from firmsim.kernels.oligopoly import (
    NO_ROOM,
    EntryQueue,
    ProductMarkets,
    ProductSales,
    sell_products,
)
from firmsim.models.oligopoly import Oligopoly

SALES_AT_ONCE = 2**17  # in a run of products, roughly
MOST_ROOM = 2**23  # for the sellers of one product in one market


class MarketTerms(NamedTuple):
    """What every product's firms face, [market, source]. Prices are over the baseline's index."""

    log_cost: Floats  # delivered, with the tariff, at a productivity of 1; inf on a shut link
    # The fixed cost times 1 + the tariff, over spending on a product whose price index is 1.
    log_fixed_cost: Floats
    sellers: Floats  # [market], in the mean product and roughly: the search for entry starts there
    boosts: Boosts = Boosts.none()

    def of_markets(self, markets: Ints) -> "MarketTerms":
        return self._replace(
            log_cost=self.log_cost[markets],
            log_fixed_cost=self.log_fixed_cost[markets],
            sellers=self.sellers[markets],
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnProducts:
    """A sector's products in one world. The key decides every firm."""

    model: Oligopoly
    key: int
    sources: int
    # Each product's weight in demand, with a mean of 1. By default all are equal.
    tastes: Floats | None = field(default=None, repr=False)

    def runs(self, sellers: Floats, *, at_least: int = 1) -> list[range]:
        """The products in runs of about equal work, which no number of workers changes."""
        links = len(sellers) * self.sources
        count = self.model.products
        length = max(min(int(SALES_AT_ONCE / (sellers.sum() + links)), count // at_least), 1)
        return [range(first, min(first + length, count)) for first in range(0, count, length)]

    def log_technology(self, run: range) -> Floats:
        """ln T, [product, source]."""
        if self.model.advantage_sd == 0:
            return np.zeros((len(run), self.sources))
        blocks = math.ceil(self.sources / 4)  # of four words, for each product
        generator = np.random.Philox(key=self.key % 2**64, counter=run.start * blocks)
        words = generator.random_raw((len(run), 4 * blocks))[:, : self.sources]
        uniform = ((words >> np.uint64(12)) + 0.5) / 2.0**52
        return np.asarray(self.model.advantage_sd * ndtri(uniform))

    def log_tastes(self, run: range) -> Floats:
        if self.tastes is None:
            return np.zeros(len(run))
        return np.log(self.tastes[run.start : run.stop])

    def spending(self, run: range, log_index: Floats) -> Floats:
        """[product, market]: taste × P_j^(1−η), which spending on a product is in proportion to."""
        is_sold = np.isfinite(log_index)
        spending_power = markup_rule(self.model).spending_power
        log_spending = spending_power * np.where(is_sold, log_index, 0.0)
        return np.where(is_sold, np.exp(log_spending + self.log_tastes(run)[:, None]), 0.0)

    def sell(self, terms: MarketTerms, run: range, *, listed: bool = False) -> ProductSales:
        """Clear these products' markets. If `listed`, the result has every seller."""
        model = self.model
        markets = self._markets(terms, run)
        room = 1024 + 16 * int(terms.sellers.max())
        listing_room = 1024 + 2 * int(terms.sellers.sum() * len(run)) if listed else 0
        # The kernel reads through all the named firms whenever it draws.
        in_run = (terms.boosts.product >= run.start) & (terms.boosts.product < run.stop)
        boosts = Boosts._make(each[in_run] for each in terms.boosts)
        while room <= MOST_ROOM:
            ladders = Ladders.room_for(
                self.sources,
                room,
                key=self.key,
                q=(model.sigma - 1) / model.theta,
                boosts=boosts,
            )
            sales = cleared(model, ladders, markets, listing_room)
            if sales is not None:
                return sales
            room *= 4
            listing_room *= 4
        raise ConvergenceError(
            "Millions of firms would sell one product in one market. Lower sellers_per_product or "
            "advantage_sd, or use a smaller cut in fixed costs."
        )

    def _markets(self, terms: MarketTerms, run: range) -> ProductMarkets:
        model = self.model
        log_appeal = (1 - model.sigma) * (terms.log_cost + math.log(model.lowest_markup))
        log_technology = self.log_technology(run)
        return ProductMarkets(
            first=run.start,
            log_technology=log_technology,
            log_taste=self.log_tastes(run),
            log_appeal=np.ascontiguousarray(log_appeal),
            log_fixed_cost=np.ascontiguousarray(terms.log_fixed_cost),
            guess=self._guess(terms, log_appeal, log_technology, run),
        )

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def _guess(
        self, terms: MarketTerms, log_appeal: Floats, log_technology: Floats, run: range
    ) -> Floats:
        """The log index at which the usual number of small firms is expected to break even."""
        model = self.model
        tail = model.theta / (model.sigma - 1)
        thinning = model.theta * (model.sigma - model.eta) / (model.sigma - 1) ** 2
        # At an index of 1, a source has T (appeal / σF)^tail firms that break even.
        reach = tail * (log_appeal - terms.log_fixed_cost - math.log(model.sigma))
        farthest = reach.max(axis=1)
        firms = np.exp(log_technology) @ np.exp(reach - farthest[:, None]).T
        log_surplus = np.log(firms / terms.sellers) + farthest
        log_surplus += (tail - 1) * self.log_tastes(run)[:, None]
        # Near η = σ entry hardly depends on the index, and any guess of a sound size will do.
        best = np.nan_to_num(log_appeal.max(axis=1), neginf=0.0)
        farthest_guess = 50 * (1 + 1 / tail)
        guess = np.nan_to_num(log_surplus / thinning)
        return np.asarray(np.clip(guess, best - farthest_guess, best + farthest_guess))


def cleared(
    model: Oligopoly, ladders: Ladders, markets: ProductMarkets, listing_room: int
) -> ProductSales | None:
    """The kernel's answer, or None if the ladders or the listing have too little room."""
    links = (len(markets.log_taste), *markets.log_appeal.shape)
    sources = links[-1]
    room = ladders.log_size.shape[1] + 2 * WIDTH
    firms = Contestants._make([*np.empty((4, room)), np.empty(POWERS * WIDTH)])
    queue = EntryQueue(*np.zeros((3, sources + WIDTH)), *np.zeros((3, sources), np.int64))
    sales = ProductSales(
        log_index=np.empty(links[:2]),
        sellers=np.empty(links, np.int64),
        share=np.empty(links),
        operating_profit=np.empty(links),
        next_log_appeal=np.empty(links),
        firm_number=np.empty(listing_room, np.int64),
        firm_log_appeal=np.empty(listing_room),
        firm_share=np.empty(listing_room),
        firm_markup=np.empty(listing_room),
    )
    count = sell_products(markup_rule(model), ladders, markets, queue, firms, sales)
    if count == NO_ROOM:
        return None
    return sales._replace(
        firm_number=sales.firm_number[:count],
        firm_log_appeal=sales.firm_log_appeal[:count],
        firm_share=sales.firm_share[:count],
        firm_markup=sales.firm_markup[:count],
    )
