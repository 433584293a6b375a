"""Whether an equilibrium would last if prices followed costs and firms followed profits.

Newton's method finds unstable equilibria too, and their responses have perverse signs.
"""

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.faults import Cause, Fault
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.newton import Effort
from firmsim.equilibrium.solver.price_loop import price_loops
from firmsim.equilibrium.solver.responses import (
    HeldFirms,
    Undecided,
    explosive_entry,
    perverse_prices,
)
from firmsim.messages import listed

_FEEDS = {
    Cause.PRICES: "a fall in the price of {} cuts costs, adds sellers and feeds on itself",
    Cause.ENTRY: "entry into {} would raise profits there and feed on itself",
}


def can_feed_back(economy: Economy) -> bool:
    """Only input links make one firm's arrival raise the profits of the next."""
    firms_arrive = economy.free_entry.any() or economy.structure.eta.any()
    return bool(firms_arrive and economy.technology.baseline.input_mix.any())


def instability(point: Point, effort: Effort) -> Fault | None:
    """What would feed on itself here, if anything."""
    economy = point.problem.economy
    if not can_feed_back(economy):
        return None
    # Prices come first: the test of entry takes them to have settled.
    if fault := feeding(Cause.PRICES, price_loops(point), economy):
        return fault
    # With elasticities above 1 a cheaper input's market grows, which also adds sellers.
    technology = economy.technology
    is_elastic = (technology.top > 1).any() or (technology.inputs > 1).any()
    markets_grow = is_elastic and economy.structure.eta.any()
    firms_enter = (economy.free_entry & ~point.problem.entry.closed).any()
    if not (markets_grow or firms_enter):
        return None
    try:
        held = HeldFirms(point, effort)
        if markets_grow and (fault := feeding(Cause.PRICES, perverse_prices(held), economy)):
            return fault
        return feeding(Cause.ENTRY, explosive_entry(held), economy) if firms_enter else None
    except (Undecided, np.linalg.LinAlgError):
        return Fault(Cause.ENTRY, "it could not be shown to be stable, as the test did not settle")


def feeding(cause: Cause, strength: Floats, economy: Economy) -> Fault | None:
    """The industries [sector, country] whose `strength` is above 0, the strongest first."""
    cells = np.argwhere(strength > 0)
    if not len(cells):
        return None
    cells = cells[np.argsort(-strength[strength > 0].round(9), kind="stable")]
    names = listed(f"{economy.sectors[k]} in {economy.countries[i]}" for k, i in cells)
    return Fault(cause, _FEEDS[cause].format(names), sectors=frozenset(cells[:, 0].tolist()))
