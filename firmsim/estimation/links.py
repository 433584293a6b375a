"""Flows matched with their covariates, and the regressors that every gravity equation uses."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Ints
from firmsim.data import Kind, read_table
from firmsim.errors import FirmsimWarning, InputError, unknown_name
from firmsim.estimation.remarks import Remarks, listed
from firmsim.models.base import require_choice
from firmsim.world import World

PAIR = ["exporter", "importer"]
_SLICES = ["year", "sector"]
_NOT_COVARIATES = (*PAIR, *_SLICES, "value", "tariff")
_DISTANCES = ("distance", "distance_bin")
BIN_EDGES = (375, 750, 1500, 3000, 6000)  # miles, as in Eaton and Kortum (2002)
_FARTHEST = 12_500  # miles: half way round the Earth


@dataclass(frozen=True, eq=False)
class Links:
    """One row for each exporter, importer, year and sector, with its covariates beside it."""

    table: pd.DataFrame
    credit: str
    checksums: Mapping[str, str]
    offered: tuple[str, ...]  # the covariates' columns, or without such a table the flows' own

    @property
    def slices(self) -> list[str]:
        """Which of year and sector vary."""
        return [key for key in _SLICES if key in self.table and self.table[key].nunique() > 1]

    @property
    def foreign(self) -> Bools:
        return np.asarray(self.table["exporter"] != self.table["importer"])

    @property
    def covariates(self) -> list[str]:
        numbers = self.table.select_dtypes(["number", "bool"])
        return [name for name in numbers if name not in _NOT_COVARIATES]

    def keep(self, rows: Any) -> "Links":
        return dataclasses.replace(self, table=self.table[rows].reset_index(drop=True))

    def groups(self, name: str) -> Ints:
        """Codes for a name such as "exporter-year". A "pair" is the same in both directions."""
        keys = [self._key(part) for part in name.split("-")]
        return np.asarray(self.table.groupby(keys).ngroup(), np.int64)

    def _key(self, part: str) -> Any:
        known = [key for key in (*PAIR, *_SLICES) if key in self.table] + ["pair"]
        if part not in known:
            raise unknown_name("group", part, known)
        if part != "pair":
            return self.table[part].to_numpy()
        ends, labels = pd.factorize(self.table[PAIR].to_numpy().ravel(), sort=True)
        return np.sort(ends.reshape(-1, 2), axis=1) @ [len(labels), 1]

    def pairs_listed(self, rows: Any) -> str:
        pairs = self.table.loc[rows, PAIR].drop_duplicates().to_numpy()
        return listed((f"{exporter} to {importer}" for exporter, importer in pairs), 4)


def read_links(data: Any, covariates: Any, *, sector: str | None, remarks: Remarks) -> Links:
    """From a World, or a table of flows that may have years and its own covariates."""
    if isinstance(data, World):
        flows, credit, checksums = data.to_frame(), data.credit, dict(data.checksums)
        covariates = data.covariates if covariates is None else covariates
        for note in data.notes:
            remarks.note(note)
    else:
        flows = read_input(data, "flows", remarks)
        credit, checksums = flows.attrs.get("credit", ""), dict(flows.attrs["checksums"])
    flows = _with_absent_pairs(_one_sector(flows, sector), remarks)
    if covariates is not None:
        covariates = read_input(covariates, "covariates", remarks)
        checksums |= covariates.attrs["checksums"]
        if "tariff" in covariates and not flows["tariff"].any():
            remarks.warn("The covariates' tariff was not used. Put it in the table of flows.")
        flows = _matched(flows, covariates)
    flows = flows.sort_values([key for key in (*_SLICES, *PAIR) if key in flows], ignore_index=True)
    source = flows if covariates is None else covariates
    offered = tuple(name for name in source if name not in _NOT_COVARIATES)
    flows.attrs = {}  # pandas copies them deeply at every step
    return Links(flows, credit, checksums, offered)


def read_input(source: Any, kind: str | Kind, remarks: Remarks) -> pd.DataFrame:
    """A checked table. One that the reader made earlier keeps its credit, notes and checksums."""
    earlier = source.attrs if isinstance(source, pd.DataFrame) else {}
    reread = "notes" in earlier  # so its tariffs are fractions, and its caveats have been given
    with warnings.catch_warnings():
        if reread:
            warnings.simplefilter("ignore", FirmsimWarning)
        table = read_table(source, kind, tariff_unit="fraction" if reread else None)
    for note in (*earlier.get("notes", ()), *(() if reread else table.attrs["notes"])):
        remarks.note(note)
    table.attrs |= earlier
    return table


def _one_sector(flows: pd.DataFrame, sector: str | None) -> pd.DataFrame:
    if sector is None:
        return flows
    if "sector" not in flows:
        raise InputError(f"sector is {sector!r}, but the flows have no sectors. Leave it out.")
    if sector not in set(flows["sector"]):
        raise unknown_name("sector", sector, flows["sector"].unique())
    return flows[flows["sector"] == sector]


def _with_absent_pairs(flows: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """An absent pair is zero, where both countries appear in that year and sector."""
    slices = [key for key in _SLICES if key in flows]
    exporters, importers = (flows[[*slices, side]].drop_duplicates() for side in PAIR)
    pairs = exporters.merge(importers, on=slices or None, how="inner" if slices else "cross")
    full = flows.merge(pairs[pairs["exporter"] != pairs["importer"]], how="outer")
    if len(full) > len(flows):
        remarks.note(f"{len(full) - len(flows):,} pairs absent from the flows count as zero.")
    tariff = full["tariff"].fillna(0.0) if "tariff" in full else 0.0
    return full.assign(value=full["value"].fillna(0.0), tariff=tariff)


def _matched(flows: pd.DataFrame, covariates: pd.DataFrame) -> pd.DataFrame:
    keys = [key for key in (*PAIR, *_SLICES) if key in covariates and key in flows]
    if covariates.duplicated(keys).any():
        raise InputError(
            "The covariates vary by year or sector, and the flows do not say which they are for. "
            "Keep the covariates of one year and sector."
        )
    extra = [name for name in covariates if name not in _NOT_COVARIATES]
    own = flows.drop(columns=extra, errors="ignore")
    return own.merge(covariates[keys + extra], on=keys, how="left")


def names_in(option: str, names: str | Sequence[str]) -> list[str]:
    """An option that takes one name or several."""
    given = [names] if isinstance(names, str) else names
    if not isinstance(given, Sequence) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{option} is {names!r}. Give a name or a list of names.")
    return list(dict.fromkeys(given))


def gravity_regressors(
    links: Links, distance: str, regressors: str | Sequence[str] | None, remarks: Remarks
) -> pd.DataFrame:
    """Distance, then the named covariates or all of them. NaN where a pair has none."""
    require_choice("distance", distance, ("bins", "log", "none"))
    terms = {}
    if distance == "bins":
        terms = _distance_bins(links, remarks)
    elif distance == "log":
        terms = {"log_distance": log_distance(links)}
    if regressors is None:
        regressors = [name for name in links.offered if name in links.covariates]
        if others := [name for name in links.offered if name not in regressors]:
            remarks.warn(f"Columns that are not all numbers were not used: {listed(others)}.")
    for name in names_in("regressors", regressors):
        if name == "tariff":
            terms["log_tariff"] = np.log1p(links.table["tariff"])
        elif name not in links.covariates:
            raise unknown_name("numeric covariate", name, [*links.covariates, "tariff"])
        elif name in terms:
            raise InputError(f'The covariate {name!r} repeats distance. Set distance = "none".')
        elif name not in _DISTANCES:
            column = links.table[name].astype(float)
            terms[name] = column.where(links.foreign | column.notna(), 0.0)
    return pd.DataFrame(terms, index=links.table.index)


def log_distance(links: Links) -> pd.Series:
    """NaN where a country's distance from itself is absent or zero."""
    if "distance" not in links.covariates:
        raise InputError(
            "There is no distance. Give covariates with exporter, importer and distance."
        )
    distance = links.table["distance"]
    if (bad := links.foreign & (distance <= 0)).any():
        raise InputError(f"Distance is not positive for {links.pairs_listed(bad)}. Correct it.")
    return np.log(distance.where(distance > 0))


def _distance_bins(links: Links, remarks: Remarks) -> dict[str, pd.Series]:
    if "distance_bin" in links.covariates:
        bins = links.table["distance_bin"]
    else:
        known, miles = log_distance(links).notna(), links.table["distance"]
        bins = pd.Series(np.digitize(miles, BIN_EDGES) + 1).where(known)
        if miles.max() > _FARTHEST:
            remarks.warn(
                f"The longest distance is {miles.max():,.0f}, but the bins are in miles. "
                "If these are kilometres, divide them by 1.609."
            )
    known = bins.notna() | ~links.foreign
    return {
        f"distance_bin_{label:g}": ((bins == label) & links.foreign).astype(float).where(known)
        for label in sorted(bins[links.foreign].dropna().unique())
    }


def with_covariates(
    links: Links, regressors: pd.DataFrame, remarks: Remarks
) -> tuple[Links, pd.DataFrame]:
    """Leave out the links that lack a regressor."""
    lacking = regressors.isna().any(axis=1)
    if lacking.all():
        raise InputError("No flow has covariates. Check that both tables use the same labels.")
    if lacking.any():
        remarks.drop("flows", lacking.sum(), "a covariate is missing")
        remarks.warn(f"Flows that lack a covariate were left out: {links.pairs_listed(lacking)}.")
    return links.keep(~lacking), regressors[~lacking].reset_index(drop=True)
