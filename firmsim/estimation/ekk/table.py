"""EKK's moments as a table that can be cleared to leave a secure room."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import require_number, whole_number
from firmsim.arrays import Floats
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import InputError, unknown_name
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.cells import (
    INTENSITY,
    MIN_COUNT,
    SALES,
    STRING,
    TABLE_FORMAT,
    Cells,
    markets_of,
    sellers_of,
)
from firmsim.estimation.ekk.disclosure import percentile_is_safe, publishable_strings
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.messages import listed
from firmsim.moments.observed import home_firms
from firmsim.results import Result
from firmsim.spelling import normalised

# The lectures' percentiles, for sales, home sales and export intensity.
_PERCENTILES = ((50, 75, 95), (50, 75, 95), (50, 75))
_FEWEST_AVERAGED = 3  # so that no percentile is one firm's sales, whatever the minimum count
_DIGITS = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentTable(Result):
    """Counts and ratios, from which `estimate_ekk` gets the estimates that the firms would give."""

    _record: Mapping[str, Any]

    @property
    def ekk_moments(self) -> pd.DataFrame:
        """country, moment, market, group, value. An estimate needs no other file."""
        return self._table("ekk_moments")

    @property
    def sellers(self) -> pd.DataFrame:
        """exporter, importer, firms."""
        return self._table("sellers")

    @property
    def dropped(self) -> pd.DataFrame:
        """what, count, reason. It counts cells and markets, never firms."""
        return self._table("dropped")

    def record(self) -> dict[str, Any]:
        return copy.deepcopy(dict(self._record))

    def summary(self) -> str:
        cells = (
            self.ekk_moments["moment"]
            .value_counts(sort=False)
            .drop(["format_version", "min_count"])
        )
        lines = [f"{self._record['title']}, minimum count {self._record['settings']['min_count']}"]
        lines.append("Cells: " + ", ".join(f"{name} {count}" for name, count in cells.items()))
        lines += [f"Dropped {n:,} {what}: {why}" for what, n, why in self.dropped.to_numpy()]
        return "\n".join([*lines, *(f"Note: {note}" for note in self._record["notes"])])


def ekk_moment_table(
    firms: Source,
    *,
    home: str,
    sector: str | None = None,
    min_count: int = MIN_COUNT,
    percentiles: Sequence[float] | None = None,
) -> MomentTable:
    """EKK's four sets of moments in a table of `firm, importer, sales`, with no amount of money.

    No cell rests on fewer than `min_count` firms, and no smaller count follows from the totals.
    `percentiles` replaces 50, 75 and 95 (50 and 75 for export intensity).
    """
    return tabulate(firms, home, sector, min_count, percentiles, Remarks())[0]


def tabulate(
    firms: Source,
    home: str | None,
    sector: str | None,
    min_count: int,
    percentiles: Sequence[float] | None,
    remarks: Remarks,
) -> tuple[MomentTable, FirmSample]:
    """The table, and the firms behind it."""
    min_count, grids = whole_number("min_count", min_count, least=1), _grids(percentiles)
    if not isinstance(home, str):
        raise InputError(f"home is {home!r}. Give the home market's label, as text.")
    home = normalised(home)
    table = home_firms(firms, home)
    sample = _sample(_one_population(table, sector), home, min_count, remarks)
    cells, once = _safe_cells(sample, grids, min_count, remarks), np.ones(sample.size)
    values = sample.values(cells, once)
    values[cells.is_percentile] = [float(f"{x:.{_DIGITS}g}") for x in values[cells.is_percentile]]
    at = sample.at
    parts = [
        pd.DataFrame(
            {"moment": ["format_version", "min_count"], "value": [TABLE_FORMAT, min_count]}
        ),
        pd.DataFrame({"moment": "sellers", "market": at.markets, "value": at.sellers}),
        cells.labels().assign(value=values),
    ]
    moments = pd.concat(parts, ignore_index=True).assign(country=home).fillna("")
    tables = {
        "ekk_moments": moments[["country", "moment", "market", "group", "value"]],
        "sellers": sellers_of(at, at.sellers).to_frame().astype({"firms": "int64"}),
        "dropped": remarks.table(),
    }
    record = {
        "title": f"EKK's moments for {home}",
        "settings": {
            "home": home,
            "sector": sector,
            "min_count": min_count,
            "percentiles": percentiles,
        },
        "notes": list(remarks.notes),
        "checksums": dict(table.attrs.get("checksums", {})),
    }
    result = MomentTable(
        _tables=tables, _notes=tuple(record["notes"]), _record=copy.deepcopy(record)
    )
    for note in table.attrs.get(
        "notes", ()
    ):  # they can quote a firm, so the table has none of them
        remarks.note(note)
    return result, sample


def window_for(min_count: int) -> int:
    return max(min_count, _FEWEST_AVERAGED)


def _grids(percentiles: Sequence[float] | None) -> list[Floats]:
    grids = _PERCENTILES if percentiles is None else [percentiles] * len(_PERCENTILES)
    return list(map(checked_percentiles, grids))


def checked_percentiles(percentiles: Sequence[float]) -> Floats:
    if np.ndim(percentiles) != 1 or len(percentiles) == 0:
        raise InputError(f"percentiles is {percentiles!r}. Give a list, such as [10, 50, 75, 95].")
    for percentile in percentiles:
        require_number("A percentile", percentile)
        if not 1 <= percentile <= 99:
            raise InputError(f"A percentile is {percentile:g}. Give per cents, from 1 to 99.")
    # A cell is named by its percentile, to six digits.
    return np.unique(np.round(np.asarray(percentiles, float), 4))


def one_sector(table: pd.DataFrame, sector: str | None, what: str) -> pd.DataFrame:
    sector = normalised(sector)
    sectors = sorted(table["sector"].unique()) if "sector" in table else []
    if sector is None and len(sectors) > 1:
        raise InputError(f"The {what} has the sectors {listed(sectors)}. Choose one with sector.")
    if sector is not None and not sectors:
        raise InputError(f"sector is {sector!r}, but the {what} has no sectors. Leave it out.")
    if sector is not None and sector not in sectors:
        raise unknown_name("sector", sector, sectors)
    return table if sector is None else table[table["sector"] == sector]


def _one_population(table: pd.DataFrame, sector: str | None) -> pd.DataFrame:
    table = one_sector(table, sector, "table of firms")
    if (table["weight"] != 1).any():
        raise InputError(
            "The firms have weights, and minimum counts and resampling need whole firms. Give "
            "unweighted firms, or estimate from table=observed_moments(firms, home=...)."
        )
    return table


def _sample(table: pd.DataFrame, home: str, min_count: int, remarks: Remarks) -> FirmSample:
    sellers = table["importer"].value_counts().sort_index()
    for label in sellers.index if home not in sellers else ():
        if label.casefold() == home.strip().casefold():
            raise InputError(f"home is {home!r}, but the firms have {label!r}. Use one label.")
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


def _safe_cells(sample: FirmSample, grids: list[Floats], min_count: int, remarks: Remarks) -> Cells:
    at, once, window = sample.at, np.ones(sample.size), window_for(min_count)
    totals = at.sellers[[*at.top_markets, *([at.home] if at.home >= 0 else [])]]
    others = len(at.markets) > len(totals)
    shown = publishable_strings(sample.strings(once), totals, min_count, others=others)
    # The two reasons share a count: told apart, they would say which blanks are small.
    why = f"fewer than {min_count} firms, or needed to hide such a count"
    remarks.drop("strings", (~shown).sum() - (not others), why)
    kept: list[tuple[int, int, float]] = [(STRING, -1, x) for x in np.flatnonzero(shown).tolist()]
    sizes, thin = sample.distributions.sizes(once).reshape(STRING, -1), 0
    for kind in range(INTENSITY + 1 if at.home >= 0 else SALES + 1):
        for market in (m for m in range(len(at.markets)) if kind == SALES or m != at.home):
            safe = percentile_is_safe(sizes[kind, market], grids[kind], window)
            kept += [(kind, market, percentile) for percentile in grids[kind][safe]]
            thin += int((~safe).sum())
    remarks.drop("percentiles", thin, f"fewer than {window} firms on one side")
    kinds, markets, groups = np.array(kept, float).reshape(-1, 3).T
    return Cells(
        at=at,
        kind=kinds.astype(np.int64),
        market=markets.astype(np.int64),
        group=groups,
        min_count=min_count,
        window=window,
    )
