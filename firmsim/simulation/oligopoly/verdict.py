"""Whether every world is an equilibrium of its own firms, and matches the data.

Nothing here is left to chance, so a cell has no standard error. It holds its worst world.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats, ratio
from firmsim.firms.continuum.predictions import Axes
from firmsim.simulation.finite.countries import clearing_tests
from firmsim.simulation.oligopoly.equilibria import Economies
from firmsim.simulation.oligopoly.worlds import Worlds
from firmsim.simulation.reconciliation import CellLabels, Reconciled

SELLERS_TOLERANCE = 0.01  # relative, beyond `SELLERS_LUMP`
SELLERS_LUMP = 5  # firms in a market
_MISTAKES = ("pricing_mistakes", "losses", "entry_mistakes")  # in the order of `Mistakes`
_REMEDIES = {"data_share": "Raise products.", "sellers_per_product": "Raise products."}
_FAULT = "No choice of parameters should cause this: it is a fault in firmsim, so report it."


def reconciliation_of(economies: Economies, worlds: Worlds) -> pd.DataFrame:
    world = economies.world
    rows = []
    for k in worlds.sectors:
        labels = CellLabels(
            sector=world.sectors[k], markets=world.countries, sources=world.countries
        )
        rows += [cells.rows(labels) for cells in _sector_cells(economies, worlds, k)]
    labels = CellLabels(sector="", markets=world.countries, sources=())
    for test in clearing_tests(worlds.countries):
        cells = _cells(test.quantity, "market", test.simulated, test.analytic, test.p_value > 0)
        rows.append(cells.rows(labels))
    return pd.concat(rows, ignore_index=True)


def _cells(
    quantity: str, by: Axes, simulated: Floats, analytic: Floats, holds: Bools
) -> Reconciled:
    return Reconciled(
        quantity=quantity,
        by=by,
        simulated=simulated,
        analytic=analytic,
        std_error=np.full_like(simulated, np.nan),
        p_value=holds.astype(float),
        is_zero=np.zeros_like(holds),
    )


def _sector_cells(economies: Economies, worlds: Worlds, k: int) -> Iterator[Reconciled]:
    world = economies.world
    model = economies.oligopolies[k]
    totals = worlds.sectors[k]
    buys = world.spending[k] > 0

    by_kind = np.moveaxis(totals["mistakes"].sum(axis=0), 1, 0)
    for quantity, counts in zip(_MISTAKES, by_kind, strict=True):
        none = np.broadcast_to(np.where(buys, 0.0, np.nan), counts.shape)
        yield _cells(quantity, "market", counts, none, counts == 0)

    # A baseline that had to be solved has left the data, so its calibration is tested instead.
    shares = totals["calibrated_shares"]
    sellers = totals["calibrated_sellers"]
    if not worlds.first.was_solved:
        shares = ratio(totals["spent"][:, 0], totals["spending"][:, 0, :, None], 0.0)
        sellers = totals["sellers"][:, 0].sum(axis=-1)
    wanted = np.where(buys[:, None], world.shares[k], np.nan)
    yield _within("data_share", "link", shares, wanted, totals["allowed_share_gap"])
    wanted = np.where(buys, model.sellers_in(world.countries), np.nan)
    allowed = SELLERS_TOLERANCE * wanted + SELLERS_LUMP / model.products
    yield _within("sellers_per_product", "market", sellers / model.products, wanted, allowed)


def _within(quantity: str, by: Axes, values: Floats, wanted: Floats, allowed: Floats) -> Reconciled:
    """At the baseline. `values` has a first axis of worlds."""
    gap = abs(values - wanted)
    worst = np.take_along_axis(values, np.nan_to_num(gap).argmax(axis=0)[None], axis=0)
    holds = np.asarray((gap <= allowed).all(axis=0, keepdims=True))
    return _cells(quantity, by, worst, wanted[None], holds)


def worded(verdict: dict[str, Any], reconciliation: pd.DataFrame) -> dict[str, Any]:
    """The verdict, in words that fit tests with no chance in them."""
    failed = reconciliation[reconciliation["test"] == "failed"]
    text = (
        f"All {verdict['tested']:,} tests hold: no seller gains by another price or quantity, no "
        "entrant loses money, the next in the queue would, shares match the data, and markets "
        "clear."
    )
    if len(failed):
        cell = failed.iloc[0]
        link = " to ".join(label for label in cell[["exporter", "importer"]] if label)
        text = (
            f"{len(failed):,} of {verdict['tested']:,} tests fail. The first is the "
            f"{cell['scenario']} {cell['quantity']} of {link}: {cell['simulated']:.6g} against "
            f"{cell['analytic']:.6g}. {_REMEDIES.get(cell['quantity'], _FAULT)}"
        )
    return verdict | {"text": text}
