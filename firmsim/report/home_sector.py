"""The one sector of the home country's firms that a report shows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd


class SectorRows(NamedTuple):
    rows: pd.DataFrame
    whose: str  # for titles: the country, and the sector if there are several


def one_sector(
    name: str, tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]
) -> SectorRows | None:
    """A table's rows for the chosen sector, else the home's largest, and whose firms they are."""
    table = tables.get(name)
    if table is None or table.empty:
        return None
    home = table["country"].iloc[0]
    sectors = list(table["sector"].unique())
    sector = record.get("figure_sector") or _largest(sectors, home, tables.get("flows"))
    if sector not in sectors:
        return None
    several = len(sectors) > 1 or ("flows" in tables and tables["flows"]["sector"].nunique() > 1)
    whose = f"{home}, sector {sector}" if several else str(home)
    return SectorRows(table[table["sector"] == sector], whose)


def _largest(sectors: list[str], home: str, flows: pd.DataFrame | None) -> str:
    if flows is None or len(sectors) == 1:
        return sectors[0]
    abroad = flows[(flows["exporter"] == home) & (flows["importer"] != home)]
    exports = abroad.groupby("sector")["baseline"].sum().reindex(sectors, fill_value=0.0)
    return str(exports.idxmax())
