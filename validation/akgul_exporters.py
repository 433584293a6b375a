"""Akgul (2015), Table 2.2: the number of exporters, from entry and the export cutoffs.

Her data are not public. On a made-up world, shocks are sized until the solver shows her changes
in entry and cutoffs; the exporters that it then reports are set beside hers.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import root

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.equilibrium.result import Equilibrium
from firmsim.validator.checks import Check

SOURCE = "Akgul (2015), Table 2.2"
SHAPE = 7.75
# Percent changes: firms; then by market the cutoff and the number of exporters.
TABLE = {
    "USA": (-0.264, {"JPN": (-3.638, 32.915), "ROW": (0.198, -1.781)}),
    "JPN": (-0.776, {"USA": (-0.043, -0.441), "ROW": (0.012, -0.865)}),
    "ROW": (0.071, {"USA": (-0.083, 0.714), "JPN": (0.414, -3.086)}),
}


def _equilibrium(source: str, logs: Floats) -> Equilibrium:
    flows = np.array([1 + 8 * np.eye(3)] * 2)
    world = fs.World(
        countries=tuple(TABLE), sectors=("goods", "other"), flows=flows, tariffs=0 * flows
    )
    models = {"goods": fs.Melitz(theta=SHAPE, sigma=6), "other": fs.Armington(sigma=4)}
    shocks = [fs.Productivity(np.exp(logs[0]), country=source, sector="goods")]
    for market, log in zip(TABLE[source][1], logs[1:], strict=True):
        shocks.append(fs.FixedCost(np.exp(log), exporter=source, importer=market, sector="goods"))
    return fs.solve(world, models, shocks=shocks)  # type: ignore[no-any-return]


def _misses(logs: Floats, source: str) -> Floats:
    eq, (entry, markets) = _equilibrium(source, logs), TABLE[source]
    firms = eq.industries.set_index(["sector", "country"])["entrants"]["goods", source]
    cutoffs = eq.margins.set_index(["sector", "exporter", "importer"])["cutoff_ratio"]
    ours = np.array([firms, *(cutoffs["goods", source, market] for market in markets)])
    return np.asarray(100 * (ours - 1) - [entry, *(cutoff for cutoff, _ in markets.values())])


def checks() -> Iterator[Check]:
    for source, (_, markets) in TABLE.items():
        sized = root(_misses, np.full(3, 0.01), args=(source,), tol=1e-7).x
        flows = _equilibrium(source, sized).flows.set_index(["sector", "exporter", "importer"])
        for market, (_, exporters) in markets.items():
            ours = 100 * (flows["sellers_ratio"]["goods", source, market] - 1)
            # Her three figures are each rounded to 0.0005, and the shape multiplies the cutoff's.
            rounding = 0.0005 * (1 + (1 + SHAPE) * (1 + exporters / 100))
            yield Check(
                f"Exporters from {source} to {market}, %", exporters, ours, rounding, SOURCE
            )
