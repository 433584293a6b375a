"""From a table of firms to the cells that rest on enough of them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.cells import (
    PERCENTILE_SETS,
    SALES,
    STRING,
    TOP_SHARE,
    MomentCells,
    markets_of,
)
from firmsim.estimation.ekk.choices import checked_percentiles, one_sector
from firmsim.estimation.ekk.disclosure import percentile_is_safe, publishable_strings
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.estimation.ekk.thresholds.signs import markets_that_look_cut, warn_of_cut
from firmsim.moments.observed import home_firms
from firmsim.moments.thresholds import Threshold, thresholds_by_market
from firmsim.spelling import normalised

# The lectures' percentiles, for sales, home sales and export intensity.
_PERCENTILES = ((50, 75, 95), (50, 75, 95), (50, 75))
_TOP = 5  # per cent of a market's sellers
_FEWEST_AVERAGED = 3  # so that no percentile is one firm's sales, whatever the minimum count

_Cell = tuple[int, int, float]  # its kind, market and group, as in MomentCells


def window_for(min_count: int) -> int:
    """How many firms each percentile averages."""
    return max(min_count, _FEWEST_AVERAGED)


def percentile_grids(percentiles: Sequence[float] | None) -> list[Floats]:
    """The percentiles of each of the three distributions."""
    if percentiles is None:
        return [checked_percentiles(grid) for grid in _PERCENTILES]
    return [checked_percentiles(percentiles) for _ in PERCENTILE_SETS]


def one_population(table: pd.DataFrame, sector: str | None) -> pd.DataFrame:
    table = one_sector(table, sector, "table of firms")
    if (table["weight"] != 1).any():
        raise InputError(
            "The firms have weights, and minimum counts and resampling need whole firms. Give "
            "unweighted firms, or estimate from table=observed_moments(firms, home=...)."
        )
    return table


class ReadFirms(NamedTuple):
    sample: FirmSample
    look_cut: list[str]  # markets
    checksums: dict[str, str]
    notes: tuple[str, ...]  # the reader's, which can quote a firm
    all_sell_at_home: bool  # as in a census that was matched to customs records


def read_sample(
    firms: Source,
    *,
    home: str | None,
    sector: str | None,
    threshold: Threshold | None,
    min_count: int,
    remarks: Remarks,
    given_home_sales: bool = False,
) -> ReadFirms:
    """The firms as either fit and the table take them.

    With `given_home_sales`, if all sell at home, only those recorded there are kept.
    """
    if not isinstance(home, str):
        raise InputError(f"home is {home!r}. Give the home market's label, as text.")
    home = normalised(home)
    table = home_firms(firms, home)
    markets = sorted(table["importer"].unique())
    if home not in markets:
        _refuse_misspelt_home(home, markets)
    thresholds = pd.Series(thresholds_by_market(threshold, markets, home), markets)
    population = one_population(table, sector)
    recorded = _recorded(population, thresholds, remarks)
    all_sell_at_home = bool(_sells_at(population, home).all())
    if all_sell_at_home and given_home_sales:
        recorded = recorded[_sells_at(recorded, home)]
    sample = _firm_sample(recorded, home, thresholds, min_count, remarks)
    look_cut = markets_that_look_cut(sample)
    warn_of_cut(look_cut, remarks, has_threshold=bool(thresholds.any()))
    checksums = dict(table.attrs.get("checksums", {}))
    notes = tuple(table.attrs.get("notes", ()))
    return ReadFirms(sample, look_cut, checksums, notes, all_sell_at_home)


def _sells_at(table: pd.DataFrame, market: str) -> pd.Series:
    """[row]: whether its firm does."""
    return table["firm"].isin(table.loc[table["importer"] == market, "firm"])


def _recorded(table: pd.DataFrame, thresholds: pd.Series, remarks: Remarks) -> pd.DataFrame:
    if not thresholds.any():
        return table
    is_recorded = table["sales"].to_numpy() >= thresholds[table["importer"]].to_numpy()
    if not is_recorded.all():
        remarks.note("Some sales are below the threshold. They are left out, as if unrecorded.")
    return table[is_recorded]


def _firm_sample(
    table: pd.DataFrame, home: str, thresholds: pd.Series, min_count: int, remarks: Remarks
) -> FirmSample:
    """The firms' sales in the markets that have enough sellers."""
    sellers = table["importer"].value_counts().sort_index()
    remarks.drop("markets", (sellers < min_count).sum(), f"fewer than {min_count} sellers")
    sellers = sellers[sellers >= min_count]
    if len(sellers.drop(home, errors="ignore")) == 0:
        remedy = "Give more firms, or lower min_count."
        if thresholds.any():
            remedy = f"Check that threshold is in the unit of the sales. {remedy}"
        raise InputError(f"No foreign market has {min_count} sellers. {remedy}")
    if home not in sellers:
        remarks.warn(
            f"{home!r} is not among the markets, so the firms are taken to be exporters with no "
            "record of home sales. If those are there under another label, set home to it."
        )
    at = markets_of(home, tuple(sellers.index), sellers.to_numpy(float))
    at = replace(at, threshold=thresholds[sellers.index].to_numpy())
    table = table[table["importer"].isin(sellers.index)]
    firm = pd.factorize(table["firm"], sort=True)[0]
    market = sellers.index.get_indexer(table["importer"])
    order = np.lexsort((market, firm))  # so that the order of the rows changes no bit
    return FirmSample(at, firm[order], market[order], table["sales"].to_numpy(float)[order])


def _refuse_misspelt_home(home: str, markets: Iterable[str]) -> None:
    alike = [label for label in markets if label.casefold() == home.strip().casefold()]
    if alike:
        raise InputError(f"home is {home!r}, but the firms have {alike[0]!r}. Use one label.")


def safe_cells(
    sample: FirmSample, grids: list[Floats], min_count: int, remarks: Remarks, *, top_shares: bool
) -> MomentCells:
    """The cells that may be published."""
    window = window_for(min_count)
    strings = _safe_strings(sample, min_count, remarks)
    percentiles = _safe_percentiles(sample, grids, window, remarks)
    cells = [*strings, *percentiles]
    if top_shares:
        large = np.flatnonzero(sample.at.sellers * _TOP / 100 >= window)
        cells += [(TOP_SHARE, market, _TOP) for market in large.tolist()]
    kinds, markets, groups = np.array(cells, float).reshape(-1, 3).T
    return MomentCells(
        at=sample.at,
        kind=kinds.astype(np.int64),
        market=markets.astype(np.int64),
        group=groups,
        min_count=min_count,
        window=window,
    )


def _safe_strings(sample: FirmSample, min_count: int, remarks: Remarks) -> list[_Cell]:
    at = sample.at
    totals = at.sellers[at.top_markets]
    if at.home >= 0:
        totals = np.append(totals, at.sellers[at.home])
    others = len(at.markets) > len(totals)
    shown = publishable_strings(
        sample.strings(np.ones(sample.size)), totals, min_count, others=others
    )
    blanks = int((~shown).sum())
    if not others:
        blanks -= 1  # no exporter can be in the empty string, so nothing was hidden there
    # The two reasons share a count: told apart, they would say which blanks are small.
    remarks.drop("strings", blanks, f"fewer than {min_count} firms, or needed to hide such a count")
    return [(STRING, -1, string) for string in np.flatnonzero(shown).tolist()]


def _safe_percentiles(
    sample: FirmSample, grids: list[Floats], window: int, remarks: Remarks
) -> list[_Cell]:
    at = sample.at
    firms = sample.distributions.sizes(np.ones(sample.size)).reshape(len(PERCENTILE_SETS), -1)
    kinds = PERCENTILE_SETS if at.home >= 0 else (SALES,)
    kept: list[_Cell] = []
    thin = 0
    for kind in kinds:
        for market in range(len(at.markets)):
            if market == at.home and kind != SALES:
                continue  # these compare a foreign market with the home
            safe = percentile_is_safe(firms[kind, market], grids[kind], window)
            kept += [(kind, market, percentile) for percentile in grids[kind][safe]]
            thin += int((~safe).sum())
    remarks.drop("percentiles", thin, f"fewer than {window} firms on one side")
    return kept
