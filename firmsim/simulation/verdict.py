"""One verdict on thousands of cells."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from firmsim.arrays import Floats

FALSE_ALARMS = 0.005  # the chance, at most, that a correct run fails, shared among its cells
ROUNDING = 1e-9  # relative; the solver's own answer is no better
THIN = 100  # a cell that fewer draws carry, in effect, is too skewed for a test of its own


def p_values(
    simulated: Floats, analytic: Floats, std_error: Floats, batches: int, *, is_share: bool
) -> Floats:
    """Two-sided t tests. A cell that came out NaN fails.

    Sums of sales are skewed, and a low one has a low standard error too. So a gap counts at the
    smaller of its size in levels and in logs, and for a share in logs of the other shares too.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = _also_in_logs(abs(simulated - analytic), simulated, analytic)
        if is_share:
            gap = _also_in_logs(gap, 1 - simulated, 1 - analytic)
        t = np.where(gap == 0, 0.0, gap / np.hypot(std_error, ROUNDING * analytic))
    wrong_zero = (analytic == 0) & (simulated != 0)
    return np.where(wrong_zero, 0.0, np.nan_to_num(2 * stdtr(batches - 1, -t)))


def _also_in_logs(gap: Floats, simulated: Floats, analytic: Floats) -> Floats:
    in_logs = simulated * abs(np.log(simulated / analytic))
    return np.where(simulated > 0, np.fmin(gap, in_logs), gap)


def judge(cells: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Mark the cells that fail after Bonferroni's correction, and sum up."""
    counts = ~cells["repeats"]
    tested = int((counts & cells["test"].isin(["tested", "closed"])).sum())
    thin = int((counts & (cells["test"] == "thin")).sum())
    failed = cells["p_value"] < FALSE_ALARMS / max(tested, 1)
    by_chance = cells[failed & counts & (cells["test"] != "exact")]
    exactly = cells[failed & (cells["test"] == "exact")]
    sentences = []
    if len(exactly):
        sentences.append(
            f"This is not an equilibrium: it misses {len(exactly):,} of the conditions that need "
            f"no draws. The first is {_described(exactly.iloc[0])}."
        )
    if len(by_chance):
        worst = by_chance.loc[by_chance["z"].abs().fillna(np.inf).idxmax()]
        sentences.append(
            f"{len(by_chance):,} of {tested:,} cells differ from their analytic values by more "
            f"than chance allows. The worst is {_described(worst)}."
        )
    marked = cells.assign(test=cells["test"].mask(failed, "failed"))
    verdict = {
        "passed": bool(tested and not failed.any()),
        "text": " ".join(sentences) or _without_failure(tested, thin),
        "tested": tested,
        "failed": len(by_chance) + len(exactly),
        "thin": thin,
    }
    return marked.drop(columns=["p_value", "repeats"]), verdict


def _without_failure(tested: int, thin: int) -> str:
    if not tested:
        return "No cell had enough draws to be tested. Raise draws."
    text = f"All {tested:,} tested cells agree with their analytic values, within chance."
    if thin:
        text += f" {thin:,} more had too few draws for a test of their own."
    return text


def _described(cell: pd.Series) -> str:
    link = " to ".join(label for label in cell[["exporter", "importer"]] if label)
    factor = f" for {cell['factor']}" if cell.get("factor") else ""
    sector = f" in sector {cell['sector']}" if cell["sector"] else ""
    # Enough digits to tell the two apart.
    digits = 9 if np.isclose(cell["simulated"], cell["analytic"], rtol=1e-4, atol=0) else 6
    return (
        f"the {cell['scenario']} {cell['quantity']} of {link}{factor}{sector}: "
        f"{cell['simulated']:.{digits}g} against {cell['analytic']:.{digits}g}"
    )
