"""From each sector's tables to a simulation's."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from firmsim.moments.accumulation import HomeFirms
from firmsim.moments.observed import beside_model, observe_beside
from firmsim.moments.tables import KEYS
from firmsim.simulation.options import SimulationOptions
from firmsim.simulation.verdict import judge

Tables = dict[str, pd.DataFrame]


def stacked(parts: Iterable[Mapping[str, pd.DataFrame]]) -> Tables:
    """The tables of each name, one below another."""
    by_name = defaultdict(list)
    for tables in parts:
        for name, table in tables.items():
            by_name[name].append(table)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in by_name.items()}


def observed_beside(
    options: SimulationOptions, homes: Iterable[HomeFirms | None]
) -> pd.DataFrame | None:
    """The moments of the user's real firms. Call it before drawing: a fault should not wait."""
    if options.observed is None:
        return None
    sectors = [home.markets for home in homes if home]
    return observe_beside(options.observed, sectors, labour_share=options.labour_share)


def judged(tables: Tables, observed: pd.DataFrame | None) -> tuple[Tables, dict[str, Any]]:
    """The tables as users get them, and the verdict."""
    reconciliation, verdict = judge(tables["reconciliation"])
    moments = tables.get("moments", _no_moments())
    if observed is not None:
        moments = beside_model(moments, observed)
    return tables | {"reconciliation": reconciliation, "moments": moments}, verdict


def _no_moments() -> pd.DataFrame:
    empty = pd.DataFrame(columns=[*KEYS, "value", "std_error", "thin"], dtype=str)
    return empty.astype({"value": float, "std_error": float, "thin": bool})
