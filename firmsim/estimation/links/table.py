"""Flows matched with their covariates."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Ints
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import InputError, unknown_name
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.links import unlisted_flows
from firmsim.estimation.links.country_tables import CountryData, CountryTables, read_tables
from firmsim.estimation.links.unlisted_flows import ABSENT, PAIR, SLICES
from firmsim.messages import listed
from firmsim.spelling import normalised

_NOT_COVARIATES = (*PAIR, *SLICES, "value", "tariff", ABSENT)


@dataclass(frozen=True, eq=False)
class Links:
    """One row for each exporter, importer, year and sector, with its covariates beside it.

    The value is NaN where the flow is missing.
    """

    table: pd.DataFrame
    credit: str
    checksums: Mapping[str, str]
    offered: tuple[str, ...]  # the covariates' columns, or without such a table the flows' own
    doubt_of_distance: str | None  # why its unit is unknown

    @property
    def slices(self) -> list[str]:
        """Which of year and sector vary."""
        return [key for key in SLICES if key in self.table and self.table[key].nunique() > 1]

    @property
    def foreign(self) -> Bools:
        return np.asarray(self.table["exporter"] != self.table["importer"])

    @property
    def absent(self) -> Bools:
        """The zeros that had no row."""
        return np.asarray(self.table[ABSENT])

    @property
    def missing(self) -> Bools:
        return np.asarray(self.table["value"].isna())

    @property
    def covariates(self) -> list[str]:
        return _numeric_covariates(self.table)

    def keep(self, rows: Bools | pd.Series) -> "Links":
        return dataclasses.replace(self, table=self.table[rows].reset_index(drop=True))

    def groups(self, name: str) -> Ints:
        """Codes for a name such as "exporter-year". A "pair" is the same in both directions."""
        keys = [self._key(part) for part in name.split("-")]
        return np.asarray(self.table.groupby(keys).ngroup(), np.int64)

    def _key(self, part: str) -> Any:
        known = [key for key in (*PAIR, *SLICES) if key in self.table] + ["pair"]
        if part not in known:
            raise unknown_name("group", part, known)
        if part == "pair":
            return unlisted_flows.pair_codes(self.table)
        return self.table[part].to_numpy()

    def pairs_listed(self, rows: Bools | pd.Series) -> str:
        pairs = self.table.loc[rows, PAIR].drop_duplicates().to_numpy()
        return listed((f"{exporter} to {importer}" for exporter, importer in pairs), 4)

    def note_absent(self, remarks: Remarks) -> None:
        count = self.absent.sum()
        if count == 1:
            remarks.note("1 pair absent from the flows counts as zero.")
        elif count:
            remarks.note(f"{count:,} pairs absent from the flows count as zero.")

    def count_missing(self, remarks: Remarks) -> None:
        remarks.drop("flows", self.missing.sum(), "missing, which is not zero")

    def without_missing(self, remarks: Remarks) -> "Links":
        self.count_missing(remarks)
        return self.keep(~self.missing)

    def require_every_flow(self, method: str) -> None:
        """For a method that adds up a country's sales or spending."""
        if self.missing.any():
            raise InputError(
                f"The method {method!r} adds up each country's spending, so it needs every flow, "
                f"and these are missing: {self.pairs_listed(self.missing)}. Fill them in, or leave "
                "out one country of each pair with drop."
            )


def read_links(
    data: CountryData, covariates: Source | None, *, sector: str | None, remarks: Remarks
) -> Links:
    """From a World, or from tables that need no options."""
    tables = read_tables(data, {"covariates": covariates}, {}, remarks, needs_domestic=True)
    return links_of(tables, sector, remarks)


def links_of(tables: CountryTables, sector: str | None, remarks: Remarks) -> Links:
    """Every link of the sector, listed in the flows or not, with what is known of it."""
    flows = unlisted_flows.with_missing_flows(tables.flows)
    flows = unlisted_flows.with_absent_pairs(_one_sector(flows, sector))
    covariates = tables.sides.get("covariates")
    source = flows if covariates is None else covariates
    offered = tuple(name for name in source if name not in _NOT_COVARIATES)
    if covariates is not None:
        flows = _matched(flows, covariates, remarks)
    flows = flows.sort_values([key for key in (*SLICES, *PAIR) if key in flows], ignore_index=True)
    flows = unlisted_flows.with_known_covariates(flows, [*_numeric_covariates(flows), "tariff"])
    flows.attrs = {}  # pandas copies them deeply at every step
    return Links(
        table=flows,
        credit=tables.credit,
        checksums=tables.checksums,
        offered=offered,
        doubt_of_distance=tables.doubt_of_distance,
    )


def _numeric_covariates(table: pd.DataFrame) -> list[str]:
    numbers = table.select_dtypes(["number", "bool"])
    return [name for name in numbers if name not in _NOT_COVARIATES]


def _one_sector(flows: pd.DataFrame, sector: str | None) -> pd.DataFrame:
    if sector is None:
        return flows
    if "sector" not in flows:
        raise InputError(f"sector is {sector!r}, but the flows have no sectors. Leave it out.")
    sector = normalised(str(sector))
    if sector not in set(flows["sector"]):
        raise unknown_name("sector", sector, flows["sector"].unique())
    return flows[flows["sector"] == sector]


def _matched(flows: pd.DataFrame, covariates: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    keys = [key for key in (*PAIR, *SLICES) if key in covariates and key in flows]
    if covariates.duplicated(keys).any():
        raise InputError(
            "The covariates vary by year or sector, and the flows do not say which they are for. "
            "Keep the covariates of one year and sector."
        )
    if "tariff" in covariates and not flows["tariff"].any():
        remarks.warn("The covariates' tariff was not used. Put it in the table of flows.")
    elif "tariff" in covariates:
        remarks.note("Tariffs are those of the flows, not of the covariates.")
    extra = [name for name in covariates if name not in _NOT_COVARIATES]
    in_both = [name for name in extra if name in flows]
    matched = flows.drop(columns=in_both).merge(covariates[keys + extra], on=keys, how="left")
    if differ := [name for name in in_both if not _agree(flows[name], matched[name])]:
        remarks.warn(
            f"The flows' own {listed(differ)} differs from the covariates', which was used."
        )
    return matched


def _agree(own: pd.Series, matched: pd.Series) -> bool:
    known = own.notna().to_numpy() & matched.notna().to_numpy()
    if not all(map(pd.api.types.is_numeric_dtype, (own, matched))):
        return True  # text is no regressor
    return bool(np.allclose(own.to_numpy(float)[known], matched.to_numpy(float)[known]))


def names_in(option: str, names: str | Sequence[str]) -> list[str]:
    """An option that takes one name or several."""
    given = [names] if isinstance(names, str) else names
    if not isinstance(given, Sequence) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{option} is {names!r}. Give a name or a list of names.")
    return list(dict.fromkeys(given))


def column_names(option: str, headings: str | Sequence[str]) -> list[str]:
    """An option that names columns, by their headings in the file or in lower case."""
    return list(dict.fromkeys(map(column_name, names_in(option, headings))))


def column_name(heading: str) -> str:
    """The name under which the reader keeps a column."""
    return "_".join(heading.casefold().split())
