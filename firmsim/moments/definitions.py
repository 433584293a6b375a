"""BEJK's and EKK's moments as functions of the tally's sums. docs/methods/firms.md defines each."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.kernels.tally import LOG_PRODUCTIVITY_SQUARED, SALES, SELLERS, TOTAL_SALES, X
from firmsim.moments.histograms import Cuts
from firmsim.moments.home import HomeMarkets
from firmsim.moments.sums import Sums

PERCENTILES = (5, 10, 25, 50, 75, 90, 95, 99)
TOP = (5, 1)  # per cent of firms
_TOP_COLUMNS = [PERCENTILES.index(100 - top) for top in TOP]
ACROSS_MARKETS = ("entry_elasticity", "mean_sales_elasticity")  # each market is one point
TENTHS = tuple(f"{low}-{low + 10}" for low in range(0, 100, 10))


class Moment(NamedTuple):
    name: str
    values: Any  # a number, or [market], [group] or [market, group]; NaN where undefined
    by_market: bool = False
    groups: Sequence[object] = ("",)


def all_moments(sums: Sums, cuts: Cuts, at: HomeMarkets, scenario: int) -> list[Moment]:
    """The moments that `at` defines, always in the same order. `cuts` are at `PERCENTILES`."""
    return [
        *plant_facts(sums, at),
        *_by_markets_served(sums),
        *_strings(sums, at),
        *_by_market(sums, at, scenario),
        *_across_foreign_markets(sums, at, scenario),
        *_entry_explained(sums, at),
        *_sales_explained(sums, at, scenario),
        *_distributions(sums, cuts, at),
    ]


def _deviation(weight: Any, total: Any, squares: Any) -> Any:
    mean_square = ratio(squares, weight)
    variance = mean_square - ratio(total, weight) ** 2
    is_rounding = variance < 1e-12 * mean_square
    return np.sqrt(np.where(is_rounding, 0.0, variance))


def plant_facts(sums: Sums, at: HomeMarkets) -> Iterator[Moment]:
    """BEJK's moments, which need no histogram."""
    domestic = sums["by_count"][0]
    exporting = sums["by_count"][1:].sum(axis=0)
    firms, _, sell_at_home, log_productivity = domestic + exporting
    exporters, exporters_home_sales, _, exporters_productivity = exporting
    others, others_home_sales, _, others_productivity = domestic
    log_sales, log_sales_squared, log_home, log_home_squared = sums["overall"][
        :LOG_PRODUCTIVITY_SQUARED
    ]
    log_productivity_squared, markups = sums["overall"][LOG_PRODUCTIVITY_SQUARED:TOTAL_SALES]

    yield Moment("firms", firms)
    yield Moment("exporters", exporters)
    if at.home >= 0:
        yield Moment("export_fraction", ratio(exporters, firms))
        exporters_mean = ratio(exporters_home_sales, exporters)
        yield Moment("size_advantage", ratio(exporters_mean, ratio(others_home_sales, others)))
        yield Moment("log_home_sales_sd", _deviation(sell_at_home, log_home, log_home_squared))
    if at.home >= 0 and at.has_sales:
        yield Moment("export_intensity", ratio(sums["intensity"], exporters), groups=TENTHS)
    if at.has_sales:
        yield Moment("log_sales_sd", _deviation(firms, log_sales, log_sales_squared))
    if at.highest_markup is None:
        return
    if at.home >= 0:
        log_gap = ratio(exporters_productivity, exporters) - ratio(others_productivity, others)
        # Under a constant markup the gap is rounding alone.
        yield Moment("productivity_advantage", np.expm1(np.round(log_gap, 12)))
    spread = _deviation(firms, log_productivity, log_productivity_squared)
    yield Moment("log_productivity_sd", spread)
    yield Moment("mean_markup", ratio(markups, firms))


def _by_markets_served(sums: Sums) -> Iterator[Moment]:
    """Over the firms that sell in at least so many foreign markets."""
    firms, home_sales, sell_at_home, _ = np.cumsum(sums["by_count"][::-1], axis=0)[::-1].T
    groups = range(len(firms))
    yield Moment("firms_by_markets", np.where(firms > 0, firms, np.nan), groups=groups)
    yield Moment("home_sales_by_markets", ratio(home_sales, sell_at_home), groups=groups)


def _membership(markets: int) -> Any:
    """[string, market]: 1 where the string holds the market. Bit k is market k."""
    return np.arange(1 << markets)[:, None] >> np.arange(markets) & 1


def independent_strings(sellers: Floats, exporters: float) -> Floats:
    """Exporters in each string if markets were entered independently."""
    chance = ratio(sellers, exporters)
    by_market = np.where(_membership(len(sellers)), chance, 1 - chance)
    return np.asarray(exporters * by_market.prod(axis=1))


def _strings(sums: Sums, at: HomeMarkets) -> Iterator[Moment]:
    if len(at.top_markets) == 0:
        return
    labels = at.string_labels
    counts = sums["strings"][: len(labels)]
    sellers = counts @ _membership(len(at.top_markets))
    yield Moment("string", counts, groups=labels)
    yield Moment("string_independent", independent_strings(sellers, counts.sum()), groups=labels)


def _by_market(sums: Sums, at: HomeMarkets, scenario: int) -> Iterator[Moment]:
    sellers, sales, markets, home_sales, sell_at_home = sums["by_market"].T[:X]
    yield Moment("sellers", sellers, by_market=True)
    yield Moment("mean_sales", ratio(sales, sellers), by_market=True)
    yield Moment("mean_markets", ratio(markets, sellers), by_market=True)
    yield Moment("mean_home_sales", ratio(home_sales, sell_at_home), by_market=True)
    if at.market_size is not None and at.trade_share is not None:
        size = at.market_size[scenario]
        entry = ratio(sellers, at.trade_share[scenario])
        yield Moment("market_size", size, by_market=True)
        yield Moment("normalised_entry", entry, by_market=True)
        yield Moment("entry_elasticity", _log_slope(size, entry))


def _across_foreign_markets(sums: Sums, at: HomeMarkets, scenario: int) -> Iterator[Moment]:
    """Log exports are log sellers plus log mean sales, so the two slopes on them sum to 1."""
    if not at.has_sales:
        return
    foreign = np.array(at.markets) != at.country
    if at.ranking is not None and at.market_size is not None and at.trade_share is not None:
        expected = (at.market_size[scenario] * at.trade_share[scenario])[foreign]
        if not _varies(expected[expected > 0]):  # then drawn exports differ by chance alone
            return
    sellers = sums["by_market"][foreign, SELLERS]
    exports = sums["by_market"][foreign, SALES]
    yield Moment("mean_sales_elasticity", _log_slope(exports, ratio(exports, sellers)))


def _varies(values: Floats) -> bool:
    """By more than the solver's tolerance."""
    return bool(values.size and values.max() > values.min() * (1 + 1e-8))


def _log_slope(x: Floats, y: Floats) -> Any:
    known = (x > 0) & (y > 0)
    if known.sum() < 3 or not _varies(x[known]):
        return np.nan
    centred = np.log(x[known]) - np.log(x[known]).mean()
    return ratio(centred @ np.log(y[known]), centred @ centred)


def _entry_explained(sums: Sums, at: HomeMarkets) -> Iterator[Moment]:
    """One less the variance of entry among firms of like productivity, over its whole variance."""
    if at.ranking is None:
        return
    entrants = sums["entry"][:, :-1]  # [bin of rank, market]
    firms = sums["entry"][:, -1:]
    chance = ratio(entrants.sum(axis=0), firms.sum())
    within_bins = ratio((entrants * (1 - ratio(entrants, firms, 0.0))).sum(axis=0), firms.sum())
    variance = np.where(chance < 1 - 1e-9, chance * (1 - chance), 0.0)
    yield Moment("entry_variance_explained", 1 - ratio(within_bins, variance), by_market=True)


def _sales_explained(sums: Sums, at: HomeMarkets, scenario: int) -> Iterator[Moment]:
    """The share of the variance of log sales that productivity explains, in three ways."""
    if at.ranking is None:
        return
    # Means of x and r, the logs of sales and of inefficiency, and of their products.
    x, xx, xr, r, rr = ratio(sums["by_market"].T[X:], sums["by_market"].T[SELLERS])
    sales_sd = _deviation(1, x, xx)
    inefficiency_sd = _deviation(1, r, rr)
    elasticity = (at.sigma - 1) / at.ranking.exponent  # −dx/dr
    known = at.shock_variance
    in_scenario = known[scenario] if isinstance(known, np.ndarray) else known
    # A threshold selects on the demand shock, whose variance among those left is not known.
    shock_variance = np.where(at.is_cut, np.nan, in_scenario)
    shares = {
        "direct": ratio(elasticity * inefficiency_sd, sales_sd) ** 2,
        "with_reach": 1 - ratio(shock_variance, sales_sd**2),
        "regression": ratio(xr - x * r, sales_sd * inefficiency_sd) ** 2,
    }
    values = np.array([*shares.values()]).T
    yield Moment("sales_variance_explained", values, by_market=True, groups=list(shares))


def _distributions(sums: Sums, cuts: Cuts, at: HomeMarkets) -> Iterator[Moment]:
    markets = len(at.markets)
    scales = at.scales
    values, below = cuts
    below_top = below[:, _TOP_COLUMNS]
    sales, home_sales, intensity = values[: 3 * markets].reshape(3, markets, -1)
    totals = (sums["by_market"][:, SALES] * scales.per_sales)[:, None]
    mean = ratio(totals, sums["by_market"][:, SELLERS, None])
    yield Moment("sales_percentile", sales / mean, by_market=True, groups=PERCENTILES)
    yield Moment("top_share", 1 - ratio(below_top[:markets], totals), by_market=True, groups=TOP)
    if at.home >= 0:
        home_sales = home_sales / mean[at.home]
        intensity = intensity * mean[at.home] / mean
        intensity[at.home] = np.nan
        yield Moment("home_sales_percentile", home_sales, by_market=True, groups=PERCENTILES)
        yield Moment("export_intensity_percentile", intensity, by_market=True, groups=PERCENTILES)
    if at.has_sales:
        sales_and_exports = sums["overall"][TOTAL_SALES:, None] * scales.per_total
        of_sales, of_exports = 1 - ratio(below_top[-3:-1], sales_and_exports)
        yield Moment("top_sales_share", of_sales, groups=TOP)
        yield Moment("top_export_share", of_exports, groups=TOP)
    if at.highest_markup is not None:
        markups = np.minimum(1 + values[-1] / scales.per_net_markup, at.highest_markup)
        yield Moment("markup_percentile", markups, groups=PERCENTILES)
