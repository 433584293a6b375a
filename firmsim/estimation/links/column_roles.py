"""Numeric columns that travel with covariates and are none: the flow itself, and identifiers."""

import re

import numpy as np
import pandas as pd

from firmsim.estimation.links.table import Links

_LOG = r"((ln|log|l)_?)?"
_TRADE = re.compile(
    _LOG + r"((manuf|total)_)?"
    r"(trade|(trade_?)?flows?|exports?|imports?|v|q|qty|altqty|quantity"
    r"|(trade|fob|cif|primary)?_?value|(net|gross)_?(weight|wgt))"
    r"(_(share|usd|eur|kg|tons|tonnes|baci|(comtrade|imf)_[od]))?(_?[(\[].*[)\]])?"
)
_DISTANCE = re.compile(
    _LOG + r"dist(ance|w|cap|wces)?(_(km|miles|harmonic|arithmetic)(_jh)?)?(_?[(\[].*[)\]])?"
)
_IDENTIFIER = re.compile(r"index|level_0|_merge|(.*[_.])?(id|code)|id_.*|(pair|row|panel)_?id|pair")
_SAME_ORDER = 0.999  # a rank correlation; rounding a copy of the flow leaves it above this
_SAME_BUT_FOR_ROUNDING = 1e-3  # a standard deviation, relative to that of log flows
_FEWEST_FLOWS = 10  # fewer can fall in the same order by chance


def is_identifier(name: str) -> bool:
    return _IDENTIFIER.fullmatch(name) is not None


def is_named_as_trade(name: str) -> bool:
    return _TRADE.fullmatch(name) is not None


def is_named_as_distance(name: str) -> bool:
    return _DISTANCE.fullmatch(name) is not None


def is_the_flow(links: Links, name: str) -> bool:
    """Whether a column is the flow in any unit, its log, a share of it, or a dummy for trading."""
    table = links.table
    table = table[links.foreign & table[name].notna() & table["value"].notna()]
    column = table[name].astype(float)
    trades = table["value"] > 0
    if column.nunique() <= 2:
        return bool(trades.nunique() == 2 and (column == trades).all())
    table = table[trades & np.isfinite(column)]
    if len(table) < _FEWEST_FLOWS:
        return False
    if _in_the_same_order(table, name, links.slices):
        return True
    return any(_is_a_share(table, name, [side, *links.slices]) for side in ("exporter", "importer"))


def _in_the_same_order(table: pd.DataFrame, name: str, slices: list[str]) -> bool:
    """Within each year and sector, since a deflator differs between them."""
    both = table.groupby(slices)[[name, "value"]] if slices else table[[name, "value"]]
    ranks = both.rank(pct=True)
    if slices:
        ranks -= ranks.groupby([table[key] for key in slices]).transform("mean")
    if ranks.nunique().min() < 2:
        return False
    return bool(ranks[name].corr(ranks["value"]) > _SAME_ORDER)


def _is_a_share(table: pd.DataFrame, name: str, group: list[str]) -> bool:
    """Whether the column, or its log, is the log flow plus a constant for each group."""

    def spread(values: pd.Series) -> float:
        means = values.groupby([table[key] for key in group]).transform("mean")
        return float((values - means).std())

    log_flow = np.log(table["value"])
    forms = [table[name]]
    if (table[name] > 0).all():
        forms.append(np.log(table[name]))
    limit = _SAME_BUT_FOR_ROUNDING * spread(log_flow)
    return any(spread(form - log_flow) < limit for form in forms)
