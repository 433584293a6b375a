"""What a shock does to the same firms: entry, exit and growth by initial size, and margins."""

from collections.abc import Callable
from itertools import pairwise, product

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.kernels.rows import Rows
from firmsim.kernels.tally import home_and_exports
from firmsim.moments.sums import GroupedSums, HomeMarkets, Sums
from firmsim.moments.tables import jackknife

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


def tally_outcomes(rows: Rows, at: HomeMarkets) -> Sums:
    """A batch's sums over firms that are followed through both scenarios."""
    parts = [home_and_exports(rows.end, rows.market, sales, at.home) for sales in rows.sales]
    home, exports = np.moveaxis(np.array(parts), 1, 0)
    sales, weight = home + exports, rows.weight
    state = (sales > 0).astype(int) + (exports > 0)
    leading_bits = (sales[0] * at.scales.per_total).view(np.int64) >> 47
    size = np.clip(leading_bits - (1023 - 32) * 32, 1, _SIZE_BINS - 1) * (sales[0] > 0)
    by_size = [
        [np.bincount(size, weight * values, _SIZE_BINS) for values in outcome]
        for outcome in (sales > 0, exports > 0, sales, exports, home)
    ]
    earned, stays, log_rank = weight * sales, (sales > 0).all(axis=0), np.log(rows.rank)
    row_weight, sells = rows.by_row(weight), rows.sales > 0
    by_market = [
        [np.bincount(rows.market, row_weight * values, len(at.markets)) for values in margin]
        for margin in (sells, rows.sales, rows.sales * sells.all(axis=0))
    ]
    ranked = np.array([earned, earned * log_rank, earned * stays, earned * stays * log_rank])
    return {
        "by_size": np.array(by_size, dtype=float),
        "transitions": np.bincount(3 * state[0] + state[1], weight, 9).astype(float),
        "ranks": ranked.sum(axis=2),
        "by_market": np.array(by_market, dtype=float),
    }


def _by_size(sums: Sums) -> Floats:
    """[baseline, counterfactual, change in per cent; outcome and size]."""
    cumulative = np.cumsum(sums["by_size"], axis=2)
    firms = cumulative[0, 0]
    wanted = firms[-1] * np.array(_CUTS[1:-1]) / 100
    # A bin that straddles a percentile is shared pro rata.
    inner = np.apply_along_axis(lambda total: np.interp(wanted, firms, total), 2, cumulative)
    edges = np.concatenate([cumulative[..., :1], inner, cumulative[..., -1:]], axis=2)
    levels = np.concatenate([np.diff(edges, prepend=0.0), cumulative[..., -1:]], axis=2)
    before, after = levels[:, 0].ravel(), levels[:, 1].ravel()
    return np.array([before, after, 100 * (ratio(after, before) - 1)])


def _productivity_growth(sums: Sums, theta: float, within: float) -> Floats:
    """The change in sales-weighted mean log productivity, and its parts."""
    everyone, stayers = -ratio(sums["ranks"][1::2], sums["ranks"][::2]) / theta
    parts = [within, stayers[1] - stayers[0], everyone[1] - stayers[1], stayers[0] - everyone[0]]
    return np.array([*parts, sum(parts)])


def _margins(sums: Sums) -> Floats:
    change = ratio(sums["by_market"][:, 1], sums["by_market"][:, 0])
    extensive, total, intensive = np.log(np.where(change > 0, change, np.nan))
    return np.array([intensive, extensive, total - intensive - extensive, total]).T.ravel()


def outcome_tables(
    groups: GroupedSums, at: HomeMarkets, *, theta: float, within: float, margins: Floats
) -> dict[str, pd.DataFrame]:
    """`within` is the productivity shock in logs; `margins` the closed forms, [market, margin]."""

    def measure(statistic: Callable[[Sums], Floats]) -> tuple[Floats, Floats]:
        return statistic(groups.total()), jackknife(statistic, groups)

    def keyed(**labels: tuple[str, ...]) -> pd.DataFrame:
        keys = product([at.country], [at.sector], *labels.values())
        return pd.DataFrame(keys, columns=["country", "sector", *labels])

    firms, error = measure(lambda sums: sums["transitions"])
    transitions = keyed(before=STATES, after=STATES).assign(firms=firms, std_error=error)
    tables = {"transitions": transitions.iloc[1:]}  # firms that never sell are not drawn
    simulated, error = measure(_margins)
    tables["firm_margins"] = (
        keyed(market=at.markets, margin=MARGINS)
        .assign(simulated=simulated, analytic=margins.ravel(), std_error=error)
        .dropna(subset="simulated")
    )
    if at.has_sales:
        (before, after, change), errors = measure(_by_size)
        tables["outcomes"] = keyed(outcome=OUTCOMES, group=SIZES).assign(
            baseline=before,
            counterfactual=after,
            change_pct=change,
            std_error=errors[2],
            baseline_std_error=errors[0],
            counterfactual_std_error=errors[1],
        )
        growth, error = measure(lambda sums: _productivity_growth(sums, theta, within))
        tables["productivity_growth"] = keyed(component=COMPONENTS).assign(
            log_change=growth, std_error=error
        )
    return {name: table.reset_index(drop=True) for name, table in tables.items()}
