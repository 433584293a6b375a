"""Whether a market's sales look cut from below, judged with no model.

Sort the log sales, and multiply the j-th gap between neighbours by j. Where sales thin out towards
zero, as under EKK, these spacings are independent exponentials whose mean hardly changes with j
(Rényi's representation). Just above a cut the gaps themselves are alike, so the first spacings
are tiny beside the later ones.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammainc, gammaincc

from firmsim.arrays import Floats
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.messages import listed

_FEWEST_SELLERS = 100
_FIRST_SPACINGS = 6
# A normal's tail is thinner than an exponential's, and its first spacings are about this share of
# the later ones. Only a sharper edge counts.
_NORMAL_TAIL = 0.4
_LEVEL = 1e-4


def markets_that_look_cut(sample: FirmSample) -> list[str]:
    """Those with an edge that their threshold does not explain, the sharpest first."""
    thresholds = sample.thresholds
    chances = {}
    for market in np.flatnonzero(sample.at.sellers >= _FEWEST_SELLERS):
        log_sales = np.sort(np.log(sample.sales[sample.market == market]))
        if thresholds[market] == 0 or _is_far_above(log_sales, np.log(thresholds[market])):
            chances[sample.at.markets[market]] = _chance_of_edge(log_sales)
    if not chances:
        return []
    sharpest = sorted(chances, key=chances.__getitem__)
    cut = [market for market in sharpest if chances[market] < _LEVEL / len(chances)]
    # Fisher's method finds a cut that is too faint in any one market.
    together = gammaincc(len(chances), -np.log(list(chances.values())).sum())
    if not cut and together < _LEVEL:
        cut = [market for market in sharpest if chances[market] < 0.05] or sharpest
    return cut


def warn_of_cut(cut: Sequence[str], remarks: Remarks, *, has_threshold: bool) -> None:
    """It quotes no sales, since it is saved with a table that leaves a secure room."""
    if not cut:
        return
    remedy = "Give the least sales that are recorded as threshold, a number or a table by market."
    if has_threshold:
        remedy = "threshold does not account for it: check its unit, and give a table by market."
    remarks.warn(
        f"Sales look cut off from below in {listed(cut)}: the smallest crowd together, where they "
        f"should thin out. Missing small sales bias every estimate, often badly. {remedy}"
    )


def _chance_of_edge(log_sales: Floats) -> float:
    """The chance of first spacings this small in uncut sales."""
    lowest_quarter = log_sales[: len(log_sales) // 4]
    spacings = np.diff(lowest_quarter) * np.arange(1, len(lowest_quarter))
    later = spacings[_FIRST_SPACINGS:].mean()
    first = spacings[:_FIRST_SPACINGS].sum()
    in_means = first / (_NORMAL_TAIL * later) if later > 0 else 0.0
    return max(float(gammainc(_FIRST_SPACINGS, in_means)), 1e-300)


def _is_far_above(log_sales: Floats, log_threshold: float) -> bool:
    """Whether the empty stretch above the threshold should have held 20 sales."""
    stretch = log_sales[0] - log_threshold
    return bool(stretch > max(log_sales[20] - log_sales[0], 1e-6))
