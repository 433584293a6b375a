"""The thresholds behind a table of moments: its own rows, or the user's amounts of money."""

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.thresholds.signs import warn_of_cut
from firmsim.messages import listed
from firmsim.moments.home import HomeMarkets
from firmsim.moments.thresholds import Threshold, thresholds_by_market
from firmsim.sellers import Sellers


def by_market(table: pd.DataFrame, moment: str) -> pd.Series:
    return table[table["moment"] == moment].set_index("market")["value"]


def thresholds_of(
    table: pd.DataFrame,
    sellers: Sellers | None,
    at: HomeMarkets,
    threshold: Threshold | None,
    remarks: Remarks,
) -> Floats:
    """[market], in the units of its percentiles."""
    own = by_market(table, "threshold")
    if len(own):
        if threshold is not None:
            remarks.warn("threshold was not used: the table of moments carries its own.")
        thresholds = thresholds_by_market(own[own.index.isin(at.markets)], at.markets, at.country)
    else:
        thresholds = _over_means(table, sellers, at, threshold)
    if len(own) or not thresholds.any():
        look_cut = list(by_market(table, "looks_cut").index)
        warn_of_cut(look_cut, remarks, has_threshold=bool(thresholds.any()))
    return thresholds


def _over_means(
    table: pd.DataFrame, sellers: Sellers | None, at: HomeMarkets, threshold: Threshold | None
) -> Floats:
    in_money = thresholds_by_market(threshold, at.markets, at.country)
    means = by_market(table, "mean_sales")
    if means.empty and sellers is not None and sellers.mean_sales is not None:
        means = pd.Series(sellers.mean_sales, sellers.markets)
    means = means.reindex(at.markets).astype(float)
    lacking = (in_money > 0) & ~(means > 0)
    if lacking.any():
        raise InputError(
            "threshold is an amount of money, and the mean sales of "
            f"{listed(means.index[lacking])} are not known. Give sellers with a column mean_sales, "
            "or give threshold to ekk_moment_table when the table is made."
        )
    return np.where(in_money > 0, in_money / means.to_numpy(), 0.0)
