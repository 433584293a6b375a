"""Equilibria on drawn firms and finite worlds, against closed forms, quadrature and the accounts.

These are cross-checks, not published figures. Tolerances are five standard errors, or the gap that
a finite world may leave.
"""

from collections.abc import Iterator

import numpy as np

import firmsim as fs
from firmsim.validator.checks import Check, dataset
from firmsim.world import World

MELITZ = fs.Melitz(theta=4.5, sigma=3.8)
BEJK = fs.BEJK(theta=3.6, sigma=3.79)
CASES = (
    ("Pareto Melitz", MELITZ, None, "The analytic solver"),
    ("Lognormal Melitz", MELITZ, fs.Lognormal(sd=0.5), "Quadrature"),
    ("BEJK", BEJK, None, "The analytic solver"),
)


def checks() -> Iterator[Check]:
    world = dataset("manufacturing2017")
    yield from _on_firms(world)
    yield from _empty_links(world)
    yield from _cleared_worlds(world)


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
        fs.solve(world, MELITZ),
        population="finite",
        draws=3_000,
        replications=replications,
        wages="continuum",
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


def _cleared_worlds(world: World) -> Iterator[Check]:
    """From the table of firms, not from the search's own sums."""
    for name, model in (("Melitz firms", MELITZ), ("BEJK goods", BEJK)):
        equilibrium = fs.solve(world, model, deficits="remove")
        one = fs.simulate(equilibrium, population="finite", draws=10_000, replications=1)
        abroad = one.firms().query("exporter != importer")
        exports = abroad.groupby("exporter", observed=True)["sales"].sum()
        imports = abroad.groupby("importer", observed=True)["sales"].sum()
        yield Check(
            f"A world of 10,000 whole {name}: largest gap between exports and imports, %",
            published=0.0,
            ours=100 * float((exports / imports - 1).abs().max()),
            tolerance=0.1,
            source="Balanced trade",
        )
