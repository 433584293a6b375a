"""BEJK's and EKK's moments as functions of the tally's sums. docs/firms.md defines each."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.moments.histograms import percentiles
from firmsim.moments.sums import HomeMarkets, Sums

PERCENTILES = (5, 10, 25, 50, 75, 90, 95, 99)
TOP = (5, 1)  # per cent of firms
_TOP_COLUMNS = [PERCENTILES.index(100 - top) for top in TOP]
TENTHS = tuple(f"{low}-{low + 10}" for low in range(0, 100, 10))


class Moment(NamedTuple):
    name: str
    values: Any  # a number, or [market], [group] or [market, group]; NaN where undefined
    by_market: bool = False
    groups: Sequence[object] = ("",)


def all_moments(sums: Sums, histograms: Floats, at: HomeMarkets, scenario: int) -> list[Moment]:
    """The moments that `at` defines, always in the same order."""
    return [
        *_plant_facts(sums, at),
        *_by_markets_served(sums, at),
        *_strings(sums, at),
        *_by_market(sums, at, scenario),
        *_variance_explained(sums, at),
        *_distributions(sums, histograms, at),
    ]


def _deviation(weight: Any, total: Any, squares: Any) -> Any:
    mean_square = ratio(squares, weight)
    variance = mean_square - ratio(total, weight) ** 2
    return np.sqrt(
        np.where(variance < 1e-12 * mean_square, 0.0, variance)
    )  # rounding is not spread


def _plant_facts(sums: Sums, at: HomeMarkets) -> Iterator[Moment]:
    domestic, exporters = sums["by_count"][0], sums["by_count"][1:].sum(axis=0)
    firms, _, sell_at_home, log_productivity = domestic + exporters
    log_sales, log_home = sums["overall"][:2], sums["overall"][2:4]
    yield Moment("firms", firms)
    yield Moment("exporters", exporters[0])
    gap = ratio(exporters, exporters[0]), ratio(domestic, domestic[0])
    if at.home >= 0:
        yield Moment("export_fraction", ratio(exporters[0], firms))
        yield Moment("size_advantage", ratio(gap[0][1], gap[1][1]))
        yield Moment("log_home_sales_sd", _deviation(sell_at_home, *log_home))
    if at.home >= 0 and at.has_sales:
        yield Moment("export_intensity", ratio(sums["intensity"], exporters[0]), groups=TENTHS)
    if at.has_sales:
        yield Moment("log_sales_sd", _deviation(firms, *log_sales))
    if at.highest_markup is not None:
        if at.home >= 0:
            yield Moment("productivity_advantage", np.expm1(np.round(gap[0][3] - gap[1][3], 12)))
        yield Moment("log_productivity_sd", _deviation(firms, log_productivity, sums["overall"][4]))
        yield Moment("mean_markup", ratio(sums["overall"][5], firms))


def _by_markets_served(sums: Sums, at: HomeMarkets) -> Iterator[Moment]:
    firms, home_sales, sell_at_home, _ = np.cumsum(sums["by_count"][::-1], axis=0)[::-1].T
    groups = range(len(firms))
    yield Moment("firms_by_markets", np.where(firms > 0, firms, np.nan), groups=groups)
    yield Moment("home_sales_by_markets", ratio(home_sales, sell_at_home), groups=groups)


def independent_strings(sellers: Floats, exporters: float) -> Floats:
    """Exporters in each string if markets were entered independently. Bit k is market k."""
    member = np.arange(1 << len(sellers))[:, None] >> np.arange(len(sellers)) & 1
    chance = ratio(sellers, exporters)
    return np.asarray(exporters * np.where(member, chance, 1 - chance).prod(axis=1))


def _strings(sums: Sums, at: HomeMarkets) -> Iterator[Moment]:
    if len(at.top_markets) == 0:
        return
    labels = at.string_labels
    counts = sums["strings"][: len(labels)]
    member = np.arange(len(labels))[:, None] >> np.arange(len(at.top_markets)) & 1
    yield Moment("string", counts, groups=labels)
    independent = independent_strings(counts @ member, counts.sum())
    yield Moment("string_independent", independent, groups=labels)


def _by_market(sums: Sums, at: HomeMarkets, scenario: int) -> Iterator[Moment]:
    sellers, sales, markets, home_sales, sell_at_home = sums["by_market"].T[:5]
    yield Moment("sellers", sellers, True)
    yield Moment("mean_sales", ratio(sales, sellers), True)
    yield Moment("mean_markets", ratio(markets, sellers), True)
    yield Moment("mean_home_sales", ratio(home_sales, sell_at_home), True)
    if at.market_size is not None and at.trade_share is not None:
        size, entry = at.market_size[scenario], ratio(sellers, at.trade_share[scenario])
        yield Moment("market_size", size, True)
        yield Moment("normalised_entry", entry, True)
        yield Moment("entry_elasticity", _log_slope(size, entry))


def _log_slope(x: Floats, y: Floats) -> Any:
    known = (x > 0) & (y > 0)
    if known.sum() < 3:
        return np.nan
    centred = np.log(x[known]) - np.log(x[known]).mean()
    return ratio(centred @ np.log(y[known]), centred @ centred)


def _variance_explained(sums: Sums, at: HomeMarkets) -> Iterator[Moment]:
    if at.highest_rank is None:
        return
    entrants, firms = sums["entry"][:, :-1], sums["entry"][:, -1:]
    chance = ratio(entrants.sum(axis=0), firms.sum())
    unexplained = ratio((entrants * (1 - ratio(entrants, firms, 0.0))).sum(axis=0), firms.sum())
    variance = np.where(chance < 1 - 1e-9, chance * (1 - chance), 0.0)
    yield Moment("entry_variance_explained", 1 - ratio(unexplained, variance), True)
    x, xx, xr, r, rr = ratio(sums["by_market"].T[5:], sums["by_market"].T[0])
    sales, rank = _deviation(1, x, xx), _deviation(1, r, rr)
    shares = {
        "direct": ratio(at.q * rank, sales) ** 2,
        "with_reach": 1 - ratio(at.shock_variance, sales**2),
        "regression": ratio(xr - x * r, sales * rank) ** 2,
    }
    yield Moment("sales_variance_explained", np.array([*shares.values()]).T, True, list(shares))


def _distributions(sums: Sums, histograms: Floats, at: HomeMarkets) -> Iterator[Moment]:
    values, below = percentiles(histograms[:-1], np.array(PERCENTILES) / 100)
    markets, scales, below = len(at.markets), at.scales, below[:, _TOP_COLUMNS]
    sales, home_sales, intensity = values[: 3 * markets].reshape(3, markets, -1)
    totals = (sums["by_market"][:, 1] * scales.per_sales)[:, None]
    mean = ratio(totals, sums["by_market"][:, :1])
    yield Moment("sales_percentile", sales / mean, True, PERCENTILES)
    yield Moment("top_share", 1 - ratio(below[:markets], totals), True, TOP)
    if at.home >= 0:
        intensity = intensity * mean[at.home] / mean
        intensity[at.home] = np.nan
        yield Moment("home_sales_percentile", home_sales / mean[at.home], True, PERCENTILES)
        yield Moment("export_intensity_percentile", intensity, True, PERCENTILES)
    if at.has_sales:
        top = 1 - ratio(below[-3:-1], sums["overall"][6:, None] * scales.per_total)
        yield Moment("top_sales_share", top[0], groups=TOP)
        yield Moment("top_export_share", top[1], groups=TOP)
    if at.highest_markup is not None:
        markups = np.minimum(1 + values[-1] / scales.per_net_markup, at.highest_markup)
        yield Moment("markup_percentile", markups, groups=PERCENTILES)
