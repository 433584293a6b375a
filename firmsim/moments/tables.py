"""Moments and their jackknife standard errors, as a long table."""

from itertools import product

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.moments.definitions import PERCENTILES, Moment, all_moments
from firmsim.moments.histograms import MovableCuts
from firmsim.moments.home import HomeMarkets
from firmsim.moments.sums import GroupedSums, Sums

SCENARIOS = ("baseline", "counterfactual")
KEYS = ["scenario", "country", "sector", "moment", "market", "group"]


def moment_table(
    groups: GroupedSums, fine: Floats, home: HomeMarkets, scenario: int
) -> pd.DataFrame:
    """Values come from the `fine` histograms. Errors need only the coarse ones of each group."""

    total = groups.total()
    used = slice(-1)  # the last histogram takes the values that do not apply
    shares = np.array(PERCENTILES) / 100
    cuts = MovableCuts(fine[used] / groups.size, total["coarse"][used], shares)

    def from_coarse(sums: Sums) -> Floats:
        return _flat(all_moments(sums, cuts.moved_by(sums["coarse"][used]), home, scenario))

    moments = all_moments(total, cuts.cuts, home, scenario)
    keys = [
        (SCENARIOS[scenario], home.country, home.sector, moment.name, market, str(group))
        for moment in moments
        for market, group in product(home.markets if moment.by_market else [""], moment.groups)
    ]
    table = pd.DataFrame(keys, columns=KEYS)
    table["value"] = _flat(moments)
    table["std_error"] = groups.std_error(from_coarse)
    return table[np.isfinite(table["value"])].reset_index(drop=True)


def _flat(moments: list[Moment]) -> Floats:
    return np.concatenate([np.ravel(moment.values) for moment in moments])
