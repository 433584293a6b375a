"""What a shock does to the same firms: entry, exit and growth by initial size, and margins."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, Ints, ratio
from firmsim.kernels.rows import Rows
from firmsim.kernels.tally import home_and_exports
from firmsim.moments.home import HomeMarkets
from firmsim.moments.sums import GroupedSums, Sums

OUTCOMES = ("firms", "exporters", "sales", "exports", "home_sales")
STATES = ("not active", "domestic", "exporter")
COMPONENTS = ("within", "reallocation", "entry", "exit", "total")
MARGINS = ("intensive", "extensive", "compositional", "total")
_CUTS = (*range(0, 100, 10), 99, 100)
SIZES = (
    "not active",
    *(f"{low}-{high}" for low, high in pairwise(_CUTS)),
    "all",
)
_SIZE_BINS = 64 * 32  # 32 to each doubling; the first holds the firms that were not active


class KnownResponse(NamedTuple):
    """What is known about a shock without drawing any firm."""

    log_productivity: float  # the shock to every firm's own
    margins: Floats  # [market, margin], in closed form


def tally_outcomes(rows: Rows, home: HomeMarkets) -> Sums:
    """A batch's sums over firms that are followed through both scenarios."""
    by_scenario = [home_and_exports(rows.end, rows.market, each, home.home) for each in rows.sales]
    home_sales, exports = np.moveaxis(np.array(by_scenario), 1, 0)
    sales = home_sales + exports
    weight = rows.weight

    size_bin = _size_bin(sales[0] * home.scales.per_total)
    by_size = [
        [np.bincount(size_bin, weight * values, _SIZE_BINS) for values in outcome]
        for outcome in (sales > 0, exports > 0, sales, exports, home_sales)
    ]

    before, after = (sales > 0).astype(int) + (exports > 0)  # positions in STATES
    transitions = np.bincount(3 * before + after, weight, 9)

    earned = weight * sales
    by_stayers = earned * (sales > 0).all(axis=0)
    log_inefficiency = np.log(home.inefficiency(rows))
    productivity = [earned, earned * log_inefficiency, by_stayers, by_stayers * log_inefficiency]

    row_weight = rows.by_row(weight)
    sells = rows.sales > 0
    by_market = [
        [np.bincount(rows.market, row_weight * values, len(home.markets)) for values in margin]
        for margin in (sells, rows.sales, rows.sales * sells.all(axis=0))
    ]
    return {
        "by_size": np.array(by_size, dtype=float),
        "transitions": transitions.astype(float),
        "productivity": np.array(productivity).sum(axis=2),
        "by_market": np.array(by_market, dtype=float),
    }


def _size_bin(relative_sales: Floats) -> Ints:
    """A float's exponent and first five bits place it on a log grid, with no logarithm."""
    leading_bits = relative_sales.view(np.int64) >> 47
    on_grid = np.clip(leading_bits - (1023 - 32) * 32, 1, _SIZE_BINS - 1)
    return np.where(relative_sales > 0, on_grid, 0)


def _by_size(sums: Sums) -> Floats:
    """[baseline, counterfactual, change in per cent; outcome and size]."""
    cumulative = np.cumsum(sums["by_size"], axis=2)
    firms = cumulative[0, 0]
    wanted = firms[-1] * np.array(_CUTS[1:-1]) / 100
    # A bin that straddles a percentile is shared pro rata.
    inner = np.apply_along_axis(lambda total: np.interp(wanted, firms, total), 2, cumulative)
    edges = np.concatenate([cumulative[..., :1], inner, cumulative[..., -1:]], axis=2)
    levels = np.concatenate([np.diff(edges, prepend=0.0), cumulative[..., -1:]], axis=2)
    before = levels[:, 0].ravel()
    after = levels[:, 1].ravel()
    return np.array([before, after, 100 * (ratio(after, before) - 1)])


def _productivity_growth(sums: Sums, *, exponent: float, within: float) -> Floats:
    """The change in sales-weighted mean log productivity, in the order of `COMPONENTS`."""
    sales = sums["productivity"][::2]
    weighted_logs = sums["productivity"][1::2]
    everyone, stayers = -ratio(weighted_logs, sales) / exponent
    reallocation = stayers[1] - stayers[0]
    from_entry = everyone[1] - stayers[1]
    from_exit = stayers[0] - everyone[0]
    parts = [within, reallocation, from_entry, from_exit]
    return np.array([*parts, sum(parts)])


def _margins(sums: Sums) -> Floats:
    change = ratio(sums["by_market"][:, 1], sums["by_market"][:, 0])
    extensive, total, intensive = np.log(np.where(change > 0, change, np.nan))
    compositional = total - intensive - extensive
    return np.array([intensive, extensive, compositional, total]).T.ravel()


def outcome_tables(
    groups: GroupedSums, home: HomeMarkets, response: KnownResponse
) -> dict[str, pd.DataFrame]:
    def measure(statistic: Callable[[Sums], Floats]) -> tuple[Floats, Floats]:
        return statistic(groups.total()), groups.std_error(statistic)

    def keyed(**labels: tuple[str, ...]) -> pd.DataFrame:
        keys = product([home.country], [home.sector], *labels.values())
        return pd.DataFrame(keys, columns=["country", "sector", *labels])

    firms, error = measure(lambda sums: sums["transitions"])
    transitions = keyed(before=STATES, after=STATES).assign(firms=firms, std_error=error)
    tables = {"transitions": transitions.iloc[1:]}  # firms that never sell are not drawn
    simulated, error = measure(_margins)
    tables["firm_margins"] = (
        keyed(market=home.markets, margin=MARGINS)
        .assign(simulated=simulated, analytic=response.margins.ravel(), std_error=error)
        .dropna(subset="simulated")
    )
    if home.has_sales:
        (before, after, change), errors = measure(_by_size)
        tables["outcomes"] = keyed(outcome=OUTCOMES, group=SIZES).assign(
            baseline=before,
            counterfactual=after,
            change_pct=change,
            std_error=errors[2],
            baseline_std_error=errors[0],
            counterfactual_std_error=errors[1],
        )
    if home.has_sales and home.ranking is not None:
        growth, error = measure(
            partial(
                _productivity_growth,
                exponent=home.ranking.exponent,
                within=response.log_productivity,
            )
        )
        tables["productivity_growth"] = keyed(component=COMPONENTS).assign(
            log_change=growth, std_error=error
        )
    return {name: table.reset_index(drop=True) for name, table in tables.items()}
