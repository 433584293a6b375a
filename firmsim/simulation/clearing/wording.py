"""What a verdict may claim, and the summary's line on the firms' books."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from firmsim.simulation.clearing.exact import TOLERANCE

QUANTITIES = ("factor_demand", "budget", "entry_profit")


def as_equilibrium(
    verdict: dict[str, Any], cells: pd.DataFrame, exact_conditions: int
) -> dict[str, Any]:
    """A pass names the markets that the firms' books tested, and those that they could not."""
    verdict = verdict | {"exact": exact_conditions}
    if not verdict["passed"]:
        return verdict
    books = cells[cells["quantity"].isin(QUANTITIES)]
    tested = int(books["test"].isin(["tested", "closed"]).sum())
    sentences = [verdict["text"]]
    if tested:
        sentences.append(
            f"The firms' own books clear the markets in {tested:,} of the tested cells."
        )
    elif len(books):
        sentences.append("The firms' own books had too few draws to test that markets clear.")
    sentences.append(f"The equilibrium conditions that need no draws hold to {TOLERANCE:.0e}.")
    return verdict | {"text": " ".join(sentences)}


def as_calibrated(verdict: dict[str, Any], *, has_ratios: bool) -> dict[str, Any]:
    """One exporter's firms are made to fit the numbers that they are then held against."""
    given = "the table and to its ratios" if has_ratios else "the table"
    caveat = f"The firms were calibrated to {given}, so this tests the draws and no equilibrium."
    return verdict | {"text": f"{verdict['text']} {caveat}"}


def largest_gaps(cells: pd.DataFrame) -> Iterator[str]:
    """One line, or none if no market was tested."""
    gaps = []
    for quantity in QUANTITIES:
        rows = cells[(cells["quantity"] == quantity) & cells["test"].isin(["tested", "failed"])]
        rows = rows[(rows["analytic"] > 0) & rows["simulated"].notna()]
        if len(rows):
            worst = rows.loc[(rows["simulated"] / rows["analytic"] - 1).abs().idxmax()]
            gap = 100 * (worst["simulated"] / worst["analytic"] - 1)
            std_error = 100 * worst["std_error"] / worst["analytic"]
            gaps.append(f"{quantity} {gap:+.3g} ({std_error:.2g})")
    if gaps:
        yield f"Largest gaps in the firms' books, % (standard errors): {', '.join(gaps)}."
