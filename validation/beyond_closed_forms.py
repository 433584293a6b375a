"""Equilibria on drawn firms and finite worlds, against closed forms, quadrature and Poisson's law.

These are cross-checks, not published figures. Tolerances are five standard errors.
"""

from collections.abc import Iterator

import numpy as np

import firmsim as fs
from firmsim.validator.checks import Check, dataset
from firmsim.world import World

MELITZ = fs.Melitz(theta=4.5, sigma=3.8)
CASES = (
    ("Pareto Melitz", MELITZ, None, "The analytic solver"),
    ("Lognormal Melitz", MELITZ, fs.Lognormal(sd=0.5), "Quadrature"),
    ("BEJK", fs.BEJK(theta=3.6, sigma=3.79), None, "The analytic solver"),
)


def checks() -> Iterator[Check]:
    world = dataset("manufacturing2017")
    yield from _on_firms(world)
    yield from _empty_links(world)


def _on_firms(world: World) -> Iterator[Check]:
    for name, model, distribution, source in CASES:
        solved = fs.solve_on_firms(
            world, model, shocks=fs.Iceberg(0.9), distribution=distribution, draws=200_000
        )
        cells = solved.reconciliation.set_index(["quantity", "importer"]).sort_index()
        for quantity in ("welfare", "wage"):
            cell = cells.loc[quantity].loc["USA"]
            yield Check(
                f"{name} on drawn firms: US {quantity} after a 10% cut in trade costs, % change",
                published=100 * (cell["analytic"] - 1),
                ours=100 * (cell["simulated"] - 1),
                tolerance=500 * cell["std_error"],
                source=source,
            )


def _empty_links(world: World, replications: int = 200) -> Iterator[Check]:
    worlds = fs.simulate(
        fs.solve(world, MELITZ), population="finite", draws=3_000, replications=replications
    )
    links = worlds.reconciliation.query("quantity == 'empty_at_given_prices'")
    # A source's links share its firms, so their errors may add in full. Sources are independent.
    std_error = np.linalg.norm(links.groupby("exporter")["std_error"].sum()) / len(links)
    yield Check(
        "Share of empty links among 3,000 whole Melitz firms, at given price indices",
        published=float(links["analytic"].mean()),
        ours=float(links["simulated"].mean()),
        tolerance=5 * float(std_error),
        source="The Poisson probability",
    )
