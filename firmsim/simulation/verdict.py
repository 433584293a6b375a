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
        gap = abs(simulated - analytic)
        ends = [(simulated, analytic)] + [(1 - simulated, 1 - analytic)] * is_share
        for ours, theirs in ends:
            gap = np.where(ours > 0, np.fmin(gap, ours * abs(np.log(ours / theirs))), gap)
        t = np.where(gap == 0, 0.0, gap / np.hypot(std_error, ROUNDING * analytic))
    wrong_zero = (analytic == 0) & (simulated != 0)
    return np.where(wrong_zero, 0.0, np.nan_to_num(2 * stdtr(batches - 1, -t)))


def judge(cells: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Mark the cells that fail after Bonferroni's correction, and sum up."""
    tested, thin = (int((cells["test"] == kind).sum()) for kind in ("tested", "thin"))
    failed = cells["p_value"] < FALSE_ALARMS / max(tested, 1)
    marked = cells.assign(test=cells["test"].mask(failed, "failed")).drop(columns="p_value")
    if failed.any():
        worst = cells.loc[cells["z"].abs().fillna(np.inf)[failed].idxmax()]
        link = " to ".join(label for label in worst[["exporter", "importer"]] if label)
        text = (
            f"{failed.sum():,} of {tested:,} cells differ from their analytic values by more than "
            f"chance allows. The worst is the {worst['scenario']} {worst['quantity']} of {link} "
            f"in sector {worst['sector']}: {worst['simulated']:.6g} against "
            f"{worst['analytic']:.6g}."
        )
    elif tested:
        text = f"All {tested:,} tested cells agree with their analytic values, within chance."
        text += f" {thin:,} more had too few draws for a test of their own." * (thin > 0)
    else:
        text = "No cell had enough draws to be tested. Raise draws."
    counts = {"tested": tested, "failed": int(failed.sum()), "thin": thin}
    return marked, {"passed": bool(tested and not failed.any()), "text": text} | counts
