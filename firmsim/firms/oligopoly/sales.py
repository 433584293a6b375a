"""Every seller of a run of products, as arrays and as `Rows`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats, Ints
from firmsim.firms.oligopoly.products import DrawnProducts, MarketTerms
from firmsim.kernels.oligopoly import ProductSales
from firmsim.kernels.rows import Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    """One sector in one scenario, once its markets have cleared."""

    products: DrawnProducts
    terms: MarketTerms
    log_price: Floats  # [market], the sector's index that the firms make
    spending: Floats  # [market]
    tariffs: Floats  # [market, source], rates


@dataclass(frozen=True, eq=False, kw_only=True)
class Sold:
    """Unless marked, an array has an entry for each firm in each market where it sells."""

    scene: Scene
    run: range
    by_link: ProductSales
    link: Ints  # the position in [product, market, source]

    @classmethod
    def of(cls, scene: Scene, run: range) -> Self:
        sales = scene.products.sell(scene.terms, run, listed=True)
        link = np.repeat(np.arange(sales.sellers.size), sales.sellers.ravel())
        return cls(scene=scene, run=run, by_link=sales, link=link)

    def from_links(self, values: Floats | Ints) -> np.ndarray:
        """Values that broadcast to [product, market, source], for each sale."""
        sellers = self.by_link.sellers
        return np.repeat(np.broadcast_to(values, sellers.shape).ravel(), sellers.ravel())

    def by_links(self, values: Floats) -> Floats:
        """Sums over each link's sellers, [product, market, source]."""
        sellers = self.by_link.sellers
        return np.asarray(np.bincount(self.link, values, sellers.size), float).reshape(
            sellers.shape
        )

    @property
    def share(self) -> Floats:
        """Of its product in the market."""
        return self.by_link.firm_share

    @property
    def markup(self) -> Floats:
        return self.by_link.firm_markup

    @property
    def number(self) -> Ints:
        """Its place among its source's firms in the product, best first and before any shock."""
        return self.by_link.firm_number

    @cached_property
    def product(self) -> Ints:
        """The position in the run."""
        return self.from_links(np.arange(len(self.run))[:, None, None])

    @cached_property
    def draw(self) -> Ints:
        """Which of its source's firms it is: its product, plus its number times all products."""
        return self.number * self.scene.products.model.products + self.product + self.run.start

    @cached_property
    def market(self) -> Ints:
        return self.from_links(np.arange(len(self.scene.spending))[:, None])

    @cached_property
    def source(self) -> Ints:
        return self.from_links(np.arange(self.scene.products.sources))

    @cached_property
    def cell(self) -> Ints:
        """The position in [product, market]."""
        return self.link // self.scene.products.sources

    @cached_property
    def log_markup(self) -> Floats:
        return np.log(self.markup)

    @cached_property
    def is_capped(self) -> Bools:
        return self.markup > self.scene.products.model.max_markup * (1 - 1e-9)

    @cached_property
    def log_cost(self) -> Floats:
        """Marginal, delivered and with the tariff."""
        model = self.scene.products.model
        log_lowest_price = self.by_link.firm_log_appeal / (1 - model.sigma)
        return np.asarray(log_lowest_price - np.log(model.lowest_markup))

    @cached_property
    def product_spending(self) -> Floats:
        """[product, market], in money."""
        scene = self.scene
        model = scene.products.model
        log_price = np.where(scene.spending > 0, scene.log_price, 0.0)
        per_weight = scene.spending * np.exp((model.eta - 1) * log_price) / model.products
        return np.asarray(scene.products.spending(self.run, self.by_link.log_index) * per_weight)

    @cached_property
    def spent(self) -> Floats:
        """What buyers pay, tariff included."""
        return np.asarray(self.share * self.from_links(self.product_spending[..., None]))

    @cached_property
    def sales(self) -> Floats:
        """What the firm gets."""
        return np.asarray(self.spent / self.from_links(1 + self.scene.tariffs))

    def by_firm(self, values: Floats) -> Floats:
        """Sums over each firm's markets, [source, product, number]."""
        shape = (self.scene.products.sources, len(self.run), self.number.max(initial=0) + 1)
        firm = (self.source * shape[1] + self.product) * shape[2] + self.number
        return np.bincount(firm, values, np.prod(shape)).reshape(shape)

    @cached_property
    def log_boost(self) -> Floats:
        """The log shock to the productivity of a firm that is named."""
        return log_boosts(self.scene, self.draw, self.source)


def rows_of(scenarios: Sequence[Sold], sources: range) -> Rows:
    """These sources' firms, in every scenario."""
    products = scenarios[0].scene.products
    model = products.model
    markets = len(scenarios[0].scene.spending)
    chosen = [(sold.source >= sources.start) & (sold.source < sources.stop) for sold in scenarios]
    keys = []
    for sold, kept in zip(scenarios, chosen, strict=True):
        firm = sold.draw[kept] * products.sources + sold.source[kept]
        keys.append(firm * markets + sold.market[kept])
    row_keys = np.unique(np.concatenate(keys))

    sales = np.zeros((len(scenarios), len(row_keys)))
    markup = np.ones_like(sales)
    log_productivity = np.empty(len(row_keys))  # before any shock
    for s, (sold, kept) in enumerate(zip(scenarios, chosen, strict=True)):
        row = np.searchsorted(row_keys, keys[s])
        sales[s, row] = sold.sales[kept]
        markup[s, row] = sold.markup[kept]
        link_cost = sold.scene.terms.log_cost[sold.market[kept], sold.source[kept]]
        log_productivity[row] = link_cost - sold.log_cost[kept] - sold.log_boost[kept]

    firm_of_row, market = np.divmod(row_keys, markets)
    end = np.flatnonzero(np.diff(firm_of_row, append=-1)) + 1
    draw, source = np.divmod(firm_of_row[end - 1], products.sources)
    return Rows(
        draw=draw,
        source=source.astype(np.int32),
        weight=np.ones(len(end)),
        rank=np.exp(-model.theta * log_productivity[end - 1]),
        end=end,
        market=market.astype(np.int32),
        sales=sales,
        markup=markup,
    )


def log_boosts(scene: Scene, draw: Ints, source: Ints) -> Floats:
    """The log shock to the productivity of each of these firms: 0 unless it is named."""
    products = scene.products
    boosts = scene.terms.boosts
    if not len(boosts.product):
        return np.zeros(len(draw))
    named_draw = boosts.number * products.model.products + boosts.product
    log_size = pd.Series(boosts.log_size, named_draw * products.sources + boosts.source)
    of_each = log_size.reindex(draw * products.sources + source, fill_value=0.0)
    return np.asarray(of_each / (products.model.sigma - 1))
