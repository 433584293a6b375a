"""Moments and their jackknife standard errors, as a long table."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.moments.definitions import Moment, all_moments
from firmsim.moments.sums import GroupedSums, HomeMarkets, MomentSums, Sums

SCENARIOS = ("baseline", "counterfactual")
KEYS = ["scenario", "country", "sector", "moment", "market", "group"]


def jackknife(statistic: Callable[[Sums], Floats], groups: GroupedSums) -> Floats:
    """The standard error of any smooth function of the sums, by leaving out a group at a time."""
    replicates = np.array([statistic(sums) for sums in groups.leaving_one_out()])
    std_error = np.sqrt((len(replicates) - 1) * (replicates - replicates[0]).var(axis=0))
    return np.where(std_error < 1e-12 * abs(replicates[0]), 0.0, std_error)  # rounding alone


def _flat(moments: list[Moment]) -> Floats:
    return np.concatenate([np.ravel(moment.values) for moment in moments])


def moment_table(sums: MomentSums, at: HomeMarkets, scenario: int) -> pd.DataFrame:
    """Values come from the fine histograms. Errors need only the coarse ones of each group."""
    moments = all_moments(sums.groups.total(), sums.fine, at, scenario)
    keys = [
        (SCENARIOS[scenario], at.country, at.sector, moment.name, market, str(group))
        for moment in moments
        for market, group in product(at.markets if moment.by_market else [""], moment.groups)
    ]
    std_error = jackknife(lambda s: _flat(all_moments(s, s["coarse"], at, scenario)), sums.groups)
    table = pd.DataFrame(keys, columns=KEYS).assign(value=_flat(moments), std_error=std_error)
    return table[np.isfinite(table["value"])].reset_index(drop=True)
