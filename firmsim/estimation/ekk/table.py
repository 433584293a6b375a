"""EKK's moments as a table that can be cleared to leave a secure room."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import whole_number
from firmsim.arrays import Floats
from firmsim.data.reader.formats.opening import Source
from firmsim.estimation.core.remarks import Remarks, dropped_lines
from firmsim.estimation.ekk.cells import (
    CUT_TABLE_FORMAT,
    MIN_COUNT,
    TABLE_FORMAT,
    MomentCells,
    sellers_of,
)
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.estimation.ekk.tabulation import (
    ReadFirms,
    percentile_grids,
    read_sample,
    safe_cells,
)
from firmsim.moments.thresholds import Threshold, checked_threshold
from firmsim.results import Result

_DIGITS = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentTable(Result):
    """Counts and ratios, from which `estimate_ekk` gets the estimates that the firms would give.

    `ekk_moment_table` returns one. Pass it, or the folder that `save` wrote, as `table`. Its
    tables are `ekk_moments`, `sellers` and `dropped`.

    Examples
    --------
    >>> import firmsim as fs, pandas as pd
    >>> at_home = [(firm, "FR", 1.0 + firm) for firm in range(100)]
    >>> exports = [(firm, "BE", 0.5 * firm) for firm in range(60, 100)]
    >>> firms = pd.DataFrame(at_home + exports, columns=["firm", "importer", "sales"])
    >>> fs.ekk_moment_table(firms, home="FR").sellers.to_numpy().tolist()
    [['FR', 'BE', 40], ['FR', 'FR', 100]]
    """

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
        """The result's part of run.json: settings, notes and the checksum of the firms."""
        return copy.deepcopy(dict(self._record))

    def summary(self) -> str:
        """The number of cells in each set, what was dropped and the notes."""
        rows = self.ekk_moments["moment"].value_counts(sort=False)
        cells = rows.drop(["format_version", "min_count"])
        lines = [f"{self._record['title']}, minimum count {self._record['settings']['min_count']}"]
        lines.append("Cells: " + ", ".join(f"{name} {count}" for name, count in cells.items()))
        lines += dropped_lines(self.dropped)
        lines += [f"Note: {note}" for note in self._record["notes"]]
        return "\n".join(lines)


def ekk_moment_table(
    firms: Source,
    *,
    home: str,
    sector: str | None = None,
    min_count: int = MIN_COUNT,
    percentiles: Sequence[float] | None = None,
    threshold: Threshold | None = None,
) -> MomentTable:
    """Reduce firms' sales to EKK's moments, in a table that can leave a secure room.

    It counts exporters by the set of the seven most popular markets that they serve. For each
    market's sellers it gives percentiles of their sales there, their home sales and the ratio of
    the two, with sales over their market's mean. So it holds no mean and no total.

    Parameters
    ----------
    firms
        A path or a DataFrame of `firm, importer, sales`, with no weights.
    home
        The label of the firms' home market. If it is not among the markets, as in customs data,
        there are no percentiles of home sales or of the ratio.
    sector
        The sector, if the firms have several.
    min_count
        No cell rests on fewer firms, and no smaller count follows from the totals.
    percentiles
        Per cents from 1 to 99, in place of 50, 75 and 95 (50 and 75 for the ratio).
    threshold
        The least sales that are recorded: a number for every foreign market, or a mapping by
        market. Those markets' sales are then over the threshold, in place of their mean.

    Returns
    -------
    MomentTable
        The tables `ekk_moments`, `sellers` and `dropped`. `estimate_ekk` takes it as `table`.

    Examples
    --------
    >>> import firmsim as fs, pandas as pd
    >>> at_home = [(firm, "FR", 1.0 + firm) for firm in range(100)]
    >>> exports = [(firm, "BE", 0.5 * firm) for firm in range(60, 100)]
    >>> firms = pd.DataFrame(at_home + exports, columns=["firm", "importer", "sales"])
    >>> moments = fs.ekk_moment_table(firms, home="FR", percentiles=[50]).ekk_moments

    Belgium's median seller is this much larger at home than the mean firm:

    >>> round(float(moments.set_index("moment")["value"]["home_sales_percentile"]), 2)
    1.59
    """
    table, _ = tabulate(
        firms,
        home=home,
        sector=sector,
        min_count=min_count,
        percentiles=percentiles,
        threshold=threshold,
        remarks=Remarks(),
    )
    return table


def tabulate(
    firms: Source,
    *,
    home: str | None,
    sector: str | None,
    min_count: int,
    percentiles: Sequence[float] | None,
    threshold: Threshold | None,
    remarks: Remarks,
    over_means: bool = False,
    top_shares: bool = False,
) -> tuple[MomentTable, FirmSample]:
    """The table, and the firms behind it. The last two options are not for a secure room."""
    min_count = whole_number("min_count", min_count, least=1)
    grids = percentile_grids(percentiles)
    read = read_sample(
        firms, home=home, sector=sector, threshold=threshold, min_count=min_count, remarks=remarks
    )
    sample = read.sample
    cells = safe_cells(sample, grids, min_count, remarks, top_shares=top_shares)
    units = sample.mean_sales(np.ones(sample.size))
    if sample.at.is_cut.any() and not over_means:
        # A threshold is public, so over the mean it would give away the market's total.
        units = np.where(sample.at.is_cut, sample.thresholds, units)
        remarks.note(
            "Where a market has a threshold, its sales are over that and not over their mean. So "
            "whoever knows the threshold has its percentiles in money."
        )
    sellers = sellers_of(sample.at, sample.at.sellers).to_frame()
    tables = {
        "ekk_moments": _ekk_moments(read, cells, units),
        "sellers": sellers.astype({"firms": "int64"}),
        "dropped": remarks.table(),
    }
    settings = {
        "home": sample.at.country,
        "sector": sector,
        "min_count": min_count,
        "percentiles": percentiles,
        "threshold": checked_threshold(threshold),
    }
    record = {
        "title": f"EKK's moments for {sample.at.country}",
        "settings": settings,
        "notes": list(remarks.notes),
        "checksums": read.checksums,
    }
    result = MomentTable(_tables=tables, _notes=tuple(remarks.notes), _record=copy.deepcopy(record))
    # The reader's notes can quote a firm, so they join the remarks only after the table is made.
    for note in read.notes:
        remarks.note(note)
    return result, sample


def _ekk_moments(read: ReadFirms, cells: MomentCells, units: Floats) -> pd.DataFrame:
    """The table's format and minimum count, each market's sellers and threshold, and the cells."""
    sample = read.sample
    at = sample.at
    once = np.ones(sample.size)
    values = sample.values(cells, once)
    values *= np.exp(cells.scale_design() @ np.log(sample.mean_sales(once) / units))
    percentiles = values[cells.is_percentile]
    values[cells.is_percentile] = [float(f"{value:.{_DIGITS}g}") for value in percentiles]
    version = CUT_TABLE_FORMAT if at.is_cut.any() else TABLE_FORMAT
    about = {"moment": ["format_version", "min_count"], "value": [version, cells.min_count]}
    thresholds = {"moment": "threshold", "market": at.markets, "value": sample.thresholds / units}
    parts = [
        pd.DataFrame(about),
        pd.DataFrame({"moment": "sellers", "market": at.markets, "value": at.sellers}),
        pd.DataFrame(thresholds)[at.is_cut],
        pd.DataFrame({"moment": "looks_cut", "market": read.look_cut, "value": 1.0}),
        cells.labels().assign(value=values),
    ]
    moments = pd.concat([part for part in parts if len(part)], ignore_index=True)
    moments = moments.assign(country=at.country).fillna("")
    return moments[["country", "moment", "market", "group", "value"]]
