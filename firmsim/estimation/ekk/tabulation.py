"""From a table of firms to the cells that rest on enough of them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.cells import (
    PERCENTILE_SETS,
    SALES,
    STRING,
    MomentCells,
    markets_of,
)
from firmsim.estimation.ekk.choices import checked_percentiles, one_sector
from firmsim.estimation.ekk.disclosure import percentile_is_safe, publishable_strings
from firmsim.estimation.ekk.sample import FirmSample

# The lectures' percentiles, for sales, home sales and export intensity.
_PERCENTILES = ((50, 75, 95), (50, 75, 95), (50, 75))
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


def firm_sample(table: pd.DataFrame, home: str, min_count: int, remarks: Remarks) -> FirmSample:
    """The firms' sales in the markets that have enough sellers."""
    sellers = table["importer"].value_counts().sort_index()
    if home not in sellers:
        _refuse_misspelt_home(home, sellers.index)
    remarks.drop("markets", (sellers < min_count).sum(), f"fewer than {min_count} sellers")
    sellers = sellers[sellers >= min_count]
    if len(sellers.drop(home, errors="ignore")) == 0:
        raise InputError(
            f"No foreign market has {min_count} sellers. Give more firms, or lower min_count."
        )
    if home not in sellers:
        remarks.warn(
            f"{home!r} is not among the markets, so the firms are taken to be exporters with no "
            "record of home sales, and the table has neither home sales nor export intensity."
        )
    at = markets_of(home, tuple(sellers.index), sellers.to_numpy(float))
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
    sample: FirmSample, grids: list[Floats], min_count: int, remarks: Remarks
) -> MomentCells:
    """The cells that may be published."""
    window = window_for(min_count)
    strings = _safe_strings(sample, min_count, remarks)
    percentiles = _safe_percentiles(sample, grids, window, remarks)
    kinds, markets, groups = np.array([*strings, *percentiles], float).reshape(-1, 3).T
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
