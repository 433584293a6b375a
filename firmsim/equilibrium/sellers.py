"""How many firms sell on each link: from the data's counts, or else by Zhai's (2008) rule."""

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.labels import listed
from firmsim.models.melitz import SelectionModel
from firmsim.world import World

# With no counts at all only ratios are known, so a sector has this many potential firms.
NOMINAL_FIRMS = 1e6


def seller_counts(
    world: World, sector_index: int, model: SelectionModel
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Sellers [market, source], potential firms [source], and notes for the user.

    Potential firms are in proportion to sales, `home_sellers_share` of them sell at home, and
    sellers on a link go with its flow to the power `extensive_margin`. Counts in the data are
    kept as they are, and set the scale for the links that have none.
    """
    flows = world.flows[sector_index]
    given = np.full(flows.shape, np.nan) if world.sellers is None else world.sellers[sector_index]
    counted = (given > 0) & (flows > 0)
    # A source that sells nothing at home is measured from its largest market.
    home = np.where(flows.diagonal() > 0, flows.diagonal(), flows.max(axis=0))
    pattern = np.where(flows > 0, ratio(flows, home, 0.0) ** model.extensive_margin, 0.0)
    pattern *= model.home_sellers_share

    implied = np.where(counted, ratio(given, pattern), 1.0)
    potential = np.exp(ratio(np.log(implied).sum(axis=0), counted.sum(axis=0)))
    potential = np.where(counted.diagonal(), implied.diagonal(), potential)
    potential = np.maximum(potential, np.where(counted, given, 0.0).max(axis=0))
    known, sales = counted.any(axis=0), flows.sum(axis=0)
    firms, their_sales = (potential[known].sum(), sales[known].sum())
    per_sale = firms / their_sales if known.any() else ratio(NOMINAL_FIRMS, sales.sum(), 0.0)
    potential = np.where(known, potential, per_sale * sales)

    sellers = np.where(counted, given, pattern * potential)
    return sellers, potential, shortage_notes(world, sector_index, sellers, potential)


def shortage_notes(
    world: World, sector_index: int, sellers: Floats, potential: Floats, scenario: str = "baseline"
) -> tuple[str, ...]:
    """A note on the links that need more sellers than their source has firms, if there are any."""
    needed = ratio(sellers, potential, 0.0)
    short = np.argwhere(needed > 1 + 1e-9)
    if not len(short):
        return ()
    links = listed((f"{world.countries[i]} to {world.countries[n]}" for n, i in short), 3)
    sector = f" of {world.sectors[sector_index]}" if len(world.sectors) > 1 else ""
    return (
        f"In the {scenario}{sector}, {links} would need more sellers than there are firms. The "
        "Pareto distribution is taken to go on below its minimum there; a home_sellers_share of "
        f"about {1 / needed.max():.2g} times the present one avoids that.",
    )
