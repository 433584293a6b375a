"""One verdict on thousands of cells."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from firmsim.arrays import Floats

FALSE_ALARMS = 0.005  # the chance, at most, that a correct run fails, shared among its cells
ROUNDING = 1e-9  # relative; the solver's own answer is no better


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
    tested = int((cells["test"] == "tested").sum())
    thin = int((cells["test"] == "thin").sum())
    failed = cells["p_value"] < FALSE_ALARMS / max(tested, 1)
    if failed.any():
        text = (
            f"{failed.sum():,} of {tested:,} cells differ from their analytic values by more than "
            f"chance allows. The worst is {_worst(cells[failed])}."
        )
    elif tested:
        text = f"All {tested:,} tested cells agree with their analytic values, within chance."
        if thin:
            text += f" {thin:,} more had too few draws for a test of their own."
    else:
        text = "No cell had enough draws to be tested. Raise draws."
    marked = cells.assign(test=cells["test"].mask(failed, "failed")).drop(columns="p_value")
    verdict = {
        "passed": bool(tested and not failed.any()),
        "text": text,
        "tested": tested,
        "failed": int(failed.sum()),
        "thin": thin,
    }
    return marked, verdict


def _worst(failed: pd.DataFrame) -> str:
    cell = failed.loc[failed["z"].abs().fillna(np.inf).idxmax()]
    link = " to ".join(label for label in cell[["exporter", "importer"]] if label)
    return (
        f"the {cell['scenario']} {cell['quantity']} of {link} in sector {cell['sector']}: "
        f"{cell['simulated']:.6g} against {cell['analytic']:.6g}"
    )
