"""How many firms sell on each link: from the data's counts, or else by a rule."""

from typing import NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.world import World

# With no counts at all only ratios are known, so a sector has this many potential firms.
NOMINAL_FIRMS = 1e6


class SellerCounts(NamedTuple):
    sellers: Floats  # [market, source]
    potential: Floats  # [source]: firms that exist, whether or not they sell


def count_sellers(
    world: World,
    sector: int,
    *,
    home_sellers_share: float,
    extensive_margin: float,
    exporters_share: float | None,
) -> SellerCounts:
    """Counts in the data are kept, and set the scale of those that the rule fills in.

    Potential firms are in proportion to sales, and `home_sellers_share` of them sell at home.
    In each market, foreign over home sellers is spending on their goods, tariffs included, to the
    power `extensive_margin` (Zhai 2008, eq. 29). With `exporters_share`, an exporter instead has
    the same mean sales, net of tariffs, in every foreign market, as Pareto firms do if they pay one
    fixed cost in all.
    """
    flows = world.flows[sector]
    sales = flows.sum(axis=0)
    in_data = np.full(flows.shape, np.nan) if world.sellers is None else world.sellers[sector]
    is_counted = (in_data > 0) & (flows > 0)
    counts = np.where(is_counted, in_data, 0.0)

    # A market with no home sales is measured from a home industry as large as its largest source.
    has_home_sales = flows.diagonal() > 0
    spent = flows * (1 + world.tariffs[sector])
    largest_source = spent.max(axis=1)
    spent_at_home = np.where(has_home_sales, spent.diagonal(), largest_source)
    relative_spending = ratio(spent, spent_at_home[:, None], 0.0)
    relative_sellers = np.where(flows > 0, relative_spending**extensive_margin, 0.0)
    unscaled_at_home = home_sellers_share * np.where(has_home_sales, sales, largest_source)

    counted_at_home = is_counted.diagonal()
    if counted_at_home.any():
        firms_per_sale = counts.diagonal().sum() / unscaled_at_home[counted_at_home].sum()
    elif is_counted.any():
        unscaled = relative_sellers * unscaled_at_home[:, None]
        firms_per_sale = np.exp(np.log(counts[is_counted] / unscaled[is_counted]).mean())
    else:
        firms_per_sale = ratio(NOMINAL_FIRMS, sales.sum(), 0.0)

    at_home = np.where(counted_at_home, counts.diagonal(), firms_per_sale * unscaled_at_home)
    potential = np.where(counted_at_home, at_home / home_sellers_share, firms_per_sale * sales)
    potential = np.maximum(potential, counts.max(axis=0))  # firms that were counted exist
    sellers = np.where(is_counted, counts, relative_sellers * at_home[:, None])
    if exporters_share is not None:
        relative_exports = over_largest_export(world, sector)
        with_one_fixed_cost = exporters_share * at_home * relative_exports
        sellers = np.where(relative_exports > 0, with_one_fixed_cost, sellers)
    if (is_token := _tokens(world, sector)).any():
        # A token is of no size, so a power of it would set the sellers of the link that opens.
        mean_sales = like_neighbours(ratio(flows, sellers), (flows > 0) & ~is_token)
        sellers = np.where(is_token, flows / mean_sales, sellers)
    return SellerCounts(sellers, potential)


def _tokens(world: World, sector: int) -> Bools:
    """The links that have no trade in the data, and a token flow so that they can open."""
    if world._tokens is None:
        return np.zeros(world.flows[sector].shape, dtype=bool)
    return np.asarray(world._tokens[sector])


def over_largest_export(world: World, sector: int) -> Floats:
    """Each foreign flow over its source's largest. It is 0 where the data count the sellers."""
    foreign = ~np.eye(len(world.countries), dtype=bool)
    exports = world.flows[sector] * (foreign & ~_tokens(world, sector))
    is_counted = False if world.sellers is None else world.sellers[sector] > 0
    return np.where(is_counted, 0.0, ratio(exports, exports.max(axis=0), 0.0))


def like_neighbours(values: Floats, trades: Bools) -> Floats:
    """The importer's geometric mean, times the exporter's, over the world's."""
    foreign = trades & ~np.eye(len(values), dtype=bool)
    known = foreign if foreign.any() else trades
    logs = np.log(np.where(known, values, 1.0))
    overall = logs.sum() / known.sum()
    exporter = ratio(logs.sum(axis=0), known.sum(axis=0), overall)
    importer = ratio(logs.sum(axis=1), known.sum(axis=1), overall)
    return np.asarray(np.exp(importer[:, None] + exporter - overall))
