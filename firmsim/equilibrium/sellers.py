"""How many firms sell on each link: from the data's counts, or else by Zhai's (2008) rule."""

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.messages import listed
from firmsim.models.melitz import SelectionModel
from firmsim.world import World

# With no counts at all only ratios are known, so a sector has this many potential firms.
NOMINAL_FIRMS = 1e6


def seller_counts(
    world: World, sector_index: int, model: SelectionModel
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Sellers [market, source], potential firms [source], and notes for the user.

    Potential firms are in proportion to sales, and `home_sellers_share` of them sell at home.
    In each market, foreign over home sellers is foreign over home sales to the power
    `extensive_margin` (Zhai's eq. 29). Counts in the data are kept, and set the scale of the rest.
    """
    flows = world.flows[sector_index]
    given = np.full(flows.shape, np.nan) if world.sellers is None else world.sellers[sector_index]
    counted = (given > 0) & (flows > 0)
    given, sales = np.where(counted, given, 0.0), flows.sum(axis=0)
    # A market with no home sales is measured from a home industry as large as its largest source.
    supplied, largest = flows.diagonal() > 0, flows.max(axis=1)
    relative = ratio(flows, np.where(supplied, flows.diagonal(), largest)[:, None], 0.0)
    relative = np.where(flows > 0, relative**model.extensive_margin, 0.0)
    home = model.home_sellers_share * np.where(supplied, sales, largest)

    known = counted.diagonal()
    if known.any():
        per_sale = given.diagonal().sum() / home[known].sum()
    elif counted.any():
        per_sale = np.exp(np.log(given[counted] / (relative * home[:, None])[counted]).mean())
    else:
        per_sale = ratio(NOMINAL_FIRMS, sales.sum(), 0.0)
    home = np.where(known, given.diagonal(), per_sale * home)
    potential = np.where(known, home / model.home_sellers_share, per_sale * sales)
    potential = np.maximum(potential, given.max(axis=0))  # firms that were counted exist
    sellers = np.where(counted, given, relative * home[:, None])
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
