"""A table of moments, ours or a user's, as the cells to match and their values."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from firmsim.arguments import whole_number
from firmsim.arrays import Floats
from firmsim.data.firm_tables import moments_beside, options_go_to
from firmsim.data.reader.formats.opening import Source
from firmsim.data.sellers import read_sellers
from firmsim.errors import InputError, unknown_name
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.cells import (
    CUT_TABLE_FORMAT,
    HOME_SALES,
    INTENSITY,
    MEAN_MARKETS,
    MIN_COUNT,
    SETS,
    STRING,
    TABLE_FORMAT,
    TOP_SHARE,
    MomentCells,
    markets_of,
)
from firmsim.estimation.ekk.choices import checked_percentiles, one_sector
from firmsim.estimation.ekk.tabulation import window_for
from firmsim.estimation.ekk.thresholds.in_tables import by_market, thresholds_of
from firmsim.messages import listed
from firmsim.moments.home import HomeMarkets
from firmsim.moments.thresholds import Threshold
from firmsim.results import Result
from firmsim.runtime.files import expanded
from firmsim.sellers import Sellers
from firmsim.spelling import normalised

_ABOUT_THE_TABLE = ("format_version", "min_count", "sellers", "threshold", "looks_cut")


@dataclass(frozen=True, eq=False, kw_only=True)
class DataMoments:
    """The cells to match, their values in the data, and where those came from."""

    cells: MomentCells
    values: Floats
    thresholds: Floats  # [market], in the units of its percentiles
    over_means: bool  # whether those units are all the markets' means
    whole_firms: bool  # False for simulated or weighted firms, whose counts are not whole
    credit: str
    checksums: dict[str, str]


def read_targets(
    source: Source | Result,
    sellers: Source | Sellers | None,
    *,
    home: str | None,
    sector: str | None,
    moments: str | Sequence[str] | None,
    percentiles: Sequence[float] | None,
    min_count: int | None,
    remarks: Remarks,
    threshold: Threshold | None = None,
    top_shares: bool = False,
) -> DataMoments:
    """`top_shares` adds that set to the default ones."""
    table = _read(source)
    checksums = dict(table.attrs.get("checksums", {}))
    for note in table.attrs["notes"]:
        remarks.note(note)
    table = one_sector(table, sector, "table of moments")
    if sellers is not None and not isinstance(sellers, Sellers):
        with options_go_to("read_sellers"):
            sellers = read_sellers(sellers)
    at = _markets(table, sellers, normalised(home))
    own_count = _own_min_count(table)
    _compare_sellers(table, at, remarks)
    if min_count is None:
        min_count = own_count or MIN_COUNT
    min_count = max(whole_number("min_count", min_count, least=1), own_count or 1)
    thresholds = thresholds_of(table, sellers, at, threshold, remarks)
    over_means = not (own_count and (by_market(table, "threshold") == 1).any())
    counts = np.append(by_market(table, "sellers"), at.sellers)
    table = _chosen(table, moments, top_shares, remarks)
    table = _located(table, at)
    table = _at_percentiles(table, percentiles)
    table = _thick(table, at, min_count, remarks)
    cells = MomentCells(
        at=at,
        kind=table["kind"].to_numpy(np.int64),
        market=table["place"].to_numpy(np.int64),
        group=table["number"].to_numpy(float),
        min_count=min_count,
        window=window_for(own_count) if own_count else 1,
    )
    credit = ""
    if sellers is not None:
        credit = sellers.credit
        checksums |= sellers.checksums
    return DataMoments(
        cells=cells,
        values=table["value"].to_numpy(float),
        thresholds=thresholds,
        over_means=over_means,
        whole_firms=bool(np.allclose(counts, np.round(counts), rtol=0, atol=1e-6)),
        credit=credit,
        checksums=checksums,
    )


def moments_file(source: Source) -> Source:
    """A folder of saved results stands for its table of moments."""
    if isinstance(source, str | os.PathLike) and expanded(Path(source)).is_dir():
        return Path(source) / "ekk_moments.csv"
    return source


def _read(source: Source | Result) -> pd.DataFrame:
    checksums = {}
    if isinstance(source, Result):
        checksums = source.record().get("checksums", {})
        tables = source.tables()
        if "ekk_moments" not in tables:
            raise InputError("This result has no ekk_moments. Give what ekk_moment_table returns.")
        source = tables["ekk_moments"]
    with options_go_to("read_moments"):
        table = moments_beside(moments_file(source), {}, None)
        if "year" in table and table["year"].nunique() > 1:
            raise InputError(
                "The table of moments has several years. Choose one, as in year = "
                f"{table['year'].max()}."
            )
    table.attrs["checksums"] = checksums | table.attrs["checksums"]
    if "scenario" in table:
        table = table[table["scenario"] == "baseline"]
    keys = table.reindex(columns=["market", "group"]).astype(object).fillna("")
    return table.assign(**keys).dropna(subset="value")


def _own_min_count(table: pd.DataFrame) -> int | None:
    """The minimum count with which firmsim made the table, or None for a table of other origin."""
    about = dict(zip(table["moment"], table["value"], strict=True))
    if about.get("format_version", TABLE_FORMAT) not in (TABLE_FORMAT, CUT_TABLE_FORMAT):
        raise InputError(
            f"The table of moments has format {about['format_version']:g}, and this firmsim reads "
            f"formats {TABLE_FORMAT} and {CUT_TABLE_FORMAT}. Upgrade firmsim."
        )
    if "min_count" not in about:
        return None
    return whole_number("The table's min_count", about["min_count"], least=1)


def _markets(table: pd.DataFrame, sellers: Sellers | None, home: str | None) -> HomeMarkets:
    named = set(table.get("country", ()))
    if home:
        named.add(home)
    if sellers is None:
        own = table[table["moment"] == "sellers"]
        counts = pd.Series(own["value"].to_numpy(), own["market"])
    else:
        counts = pd.Series(sellers.firms, sellers.markets)
        named.add(sellers.exporter)
    if len(named) > 1:
        raise InputError(
            f"The moments, the sellers and home name different exporters: {listed(sorted(named))}. "
            "Give one exporter's."
        )
    if not named or not (counts > 0).any():
        raise InputError(
            "The table of moments does not say whose firms they are, or how many sell in each "
            "market. Give sellers too: a table of exporter, importer, firms."
        )
    counts = counts[counts > 0].sort_index()
    return markets_of(named.pop(), tuple(counts.index), counts.to_numpy(float))


def _compare_sellers(table: pd.DataFrame, at: HomeMarkets, remarks: Remarks) -> None:
    own = table[(table["moment"] == "sellers") & (table["value"] > 0)].set_index("market")["value"]
    ratios = own / pd.Series(at.sellers, at.markets)
    differ = ratios.index[~ratios.between(0.95, 1.05)]
    if len(own) and len(differ):
        remarks.warn(
            f"The sellers are not those of the table of moments in {listed(differ)}. They are used "
            "in its place: check that both describe the same firms."
        )


def _chosen(
    table: pd.DataFrame, moments: str | Sequence[str] | None, top_shares: bool, remarks: Remarks
) -> pd.DataFrame:
    present = set(table["moment"])
    if others := sorted(present - {*SETS, *_ABOUT_THE_TABLE}):
        count = table["moment"].isin(others).sum()
        remarks.drop("rows", count, f"moments that the estimator does not match: {listed(others)}")
    if isinstance(moments, str):
        moments = [moments]
    for name in moments or ():
        if name not in SETS:
            raise unknown_name("set of moments", name, SETS)
        if name not in present:
            raise InputError(f"The data have no {name}. Leave it out of moments.")
    if moments is None:
        moments = SETS if top_shares else SETS[:TOP_SHARE]
    return table[table["moment"].isin(moments)]


def _located(table: pd.DataFrame, at: HomeMarkets) -> pd.DataFrame:
    """The rows in one order, with the `kind`, `place` and `number` that `MomentCells` holds."""
    places = [_locate(at, *row) for row in table[["moment", "market", "group"]].to_numpy()]
    keys = pd.DataFrame(places, table.index, ["kind", "place", "number"])
    table = table[["moment", "market", "group", "value"]].join(keys).sort_values([*keys])
    is_zero = (table["value"] == 0) & (table["kind"] != STRING)  # a string may be empty
    _refuse(table[(table["value"] < 0) | is_zero], "is not positive")
    _refuse(table[(table["kind"] == TOP_SHARE) & (table["value"] >= 1)], "is not a share below 1")
    _refuse(table[table.duplicated([*keys])], "is given twice")
    # Every seller at home has home sales, so these repeat the home market's sales percentiles.
    repeats = table["kind"].isin([HOME_SALES, INTENSITY]) & (table["place"] == at.home)
    return table[~repeats]


def _refuse(rows: pd.DataFrame, problem: str) -> None:
    if len(rows):
        moment, market, group = rows[["moment", "market", "group"]].iloc[0]
        raise InputError(f"The moment {moment} {market} {group} {problem}. Correct that row.")


def _locate(at: HomeMarkets, moment: str, market: str, group: str) -> tuple[int, int, float]:
    kind = SETS.index(moment)
    if kind == STRING:
        return kind, -1, _string(at, group)
    if market not in at.markets:
        raise unknown_name(f"market of {moment}, which has no sellers:", market, at.markets)
    if kind in (HOME_SALES, INTENSITY) and at.home < 0:
        raise InputError(
            f"{moment} needs the number of sellers at home. Add a row for {at.country!r} to the "
            "sellers, or leave that set out of moments."
        )
    if kind == MEAN_MARKETS:
        return kind, at.markets.index(market), 0.0
    percentile = float(pd.to_numeric(group, errors="coerce"))
    if not 1 <= percentile <= 99:
        raise InputError(f"The group of {moment} is {group!r}. Give a percentile from 1 to 99.")
    return kind, at.markets.index(market), percentile


def _string(at: HomeMarkets, label: str) -> int:
    if label in at.string_labels:
        return at.string_labels.index(label)
    # A threshold can change the markets' order of popularity.
    parts = sorted(label.split("-"))
    alike = [k for k, own in enumerate(at.string_labels) if sorted(own.split("-")) == parts]
    if len(alike) != 1:
        raise InputError(
            f"The string {label!r} is not made of the most popular markets: "
            f"{at.string_labels[-1]}. Give the sellers that the moments were made with, or leave "
            "string out of moments."
        )
    return alike[0]


def _at_percentiles(table: pd.DataFrame, percentiles: Sequence[float] | None) -> pd.DataFrame:
    if percentiles is None:
        return table
    wanted = checked_percentiles(percentiles)
    is_percentile = table["kind"] < STRING
    absent = np.setdiff1d(wanted, table.loc[is_percentile, "number"])
    if absent.size:
        raise InputError(
            f"The moments have no percentile {absent[0]:g}. Leave it out of percentiles."
        )
    return table[~is_percentile | table["number"].isin(wanted)]


def _thick(table: pd.DataFrame, at: HomeMarkets, min_count: int, remarks: Remarks) -> pd.DataFrame:
    """The cells that rest on enough firms."""
    kind = table["kind"]
    sellers = at.sellers[table["place"].to_numpy(int)]
    in_thinner_tail = sellers * np.minimum(table["number"], 100 - table["number"]) / 100
    firms = np.select(
        [kind == STRING, kind == MEAN_MARKETS], [table["value"], sellers], default=in_thinner_tail
    )
    enough = firms.astype(float) >= min_count - 1e-6
    remarks.drop("cells", (~enough).sum(), f"they rest on fewer than {min_count} firms")
    if not enough.any():
        raise InputError(
            f"No moment is left to match. Give cells of {', '.join(SETS)} that rest on at least "
            f"{min_count} firms, or lower min_count."
        )
    return table[enough]
