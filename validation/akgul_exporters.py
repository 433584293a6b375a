"""Akgul (2015), Tables 2.2, 4.4 and 4.5: the number of exporters.

Her data are not public. For Table 2.2, shocks to a made-up world are sized until the solver shows
her changes in entry and cutoffs; the exporters that it then reports are set beside hers. US beef is
so small a part of either market that Tables 4.4 and 4.5 follow from her shocks alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import root

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.equilibrium.result import Equilibrium
from firmsim.validator.checks import Check

SOURCE = "Akgul (2015), Table 2.2"
SHAPE = 7.75


class Market(NamedTuple):
    """Percent changes on one link."""

    cutoff: float
    exporters: float


# Percent changes in each source's firms, and on its links.
FIRMS = {"USA": -0.264, "JPN": -0.776, "ROW": 0.071}
MARKETS = {
    "USA": {"JPN": Market(-3.638, 32.915), "ROW": Market(0.198, -1.781)},
    "JPN": {"USA": Market(-0.043, -0.441), "ROW": Market(0.012, -0.865)},
    "ROW": {"USA": Market(-0.083, 0.714), "JPN": Market(0.414, -3.086)},
}


def _equilibrium(source: str, log_shocks: Floats) -> Equilibrium:
    """The source's productivity moves its entry, and each link's fixed cost moves its cutoff."""
    log_productivity, *log_fixed_costs = log_shocks
    flows = np.array([1 + 8 * np.eye(3)] * 2)
    world = fs.World(
        countries=tuple(FIRMS), sectors=("goods", "other"), flows=flows, tariffs=0 * flows
    )
    models = {"goods": fs.Melitz(theta=SHAPE, sigma=6), "other": fs.Armington(sigma=4)}
    productivity = fs.Productivity(np.exp(log_productivity), country=source, sector="goods")
    fixed_costs = [
        fs.FixedCost(np.exp(log_cost), exporter=source, importer=market, sector="goods")
        for market, log_cost in zip(MARKETS[source], log_fixed_costs, strict=True)
    ]
    return fs.solve(world, models, shocks=[productivity, *fixed_costs])


def _misses(log_shocks: Floats, source: str) -> Floats:
    """Our percent changes in entry and cutoffs, less hers."""
    solved = _equilibrium(source, log_shocks)
    markets = MARKETS[source]
    firms = solved.industries.set_index(["sector", "country"])["entrants"]["goods", source]
    cutoffs = solved.margins.set_index(["sector", "exporter", "importer"])["cutoff_ratio"]
    ours = np.array([firms, *(cutoffs["goods", source, market] for market in markets)])
    hers = [FIRMS[source], *(changes.cutoff for changes in markets.values())]
    return np.asarray(100 * (ours - 1) - hers)


def checks() -> Iterator[Check]:
    yield from _manufactures()
    yield from _beef()


def _beef() -> Iterator[Check]:
    flows = np.array([[[1, 1e-4], [1e-4, 1]], [[90, 10], [10, 90]]])
    tariffs = np.zeros_like(flows)
    tariffs[0, 0, 1] = 0.6528
    world = fs.World(
        countries=("EU", "USA"), sectors=("beef", "other"), flows=flows, tariffs=tariffs
    )
    models = {
        "beef": fs.Melitz(theta=3.78, sigma=4.21, fixed_costs="value_added"),
        "other": fs.Armington(sigma=4),
    }
    # Table 4.3. Her cut in fixed costs is a rise of 207.54% in their efficiency.
    experiments = {
        "4.4": ("fixed costs", fs.FixedCost(1 / 3.0754, exporter="USA", sector="beef"), 275.863),
        "4.5": ("the tariff", fs.Tariff(value=0.4310, exporter="USA", sector="beef"), 103.756),
    }
    for table, (cut, shock, published) in experiments.items():
        links = fs.solve(world, models, shocks=shock).flows
        sellers = links.set_index(["sector", "exporter", "importer"])["sellers_ratio"]
        yield Check(
            f"US beef exporters to the EU after the cut in {cut}, %",
            published=published,
            ours=100 * (sellers["beef", "USA", "EU"] - 1),
            tolerance=0.01 * (100 + published),
            source=f"Akgul (2015), Table {table}",
            note="Within 1% of the number: entry, which is left out here, moves hers by 0.5%.",
        )


def _manufactures() -> Iterator[Check]:
    for source, markets in MARKETS.items():
        sized = root(_misses, np.full(3, 0.01), args=(source,), tol=1e-7).x
        flows = _equilibrium(source, sized).flows.set_index(["sector", "exporter", "importer"])
        for market, hers in markets.items():
            ours = 100 * (flows["sellers_ratio"]["goods", source, market] - 1)
            # Her three figures are each rounded to 0.0005, and the shape multiplies the cutoff's.
            rounding = 0.0005 * (1 + (1 + SHAPE) * (1 + hers.exporters / 100))
            result = f"Exporters from {source} to {market}, %"
            yield Check(
                result, published=hers.exporters, ours=ours, tolerance=rounding, source=SOURCE
            )
