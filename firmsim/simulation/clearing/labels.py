"""The labels of one scenario's rows. Their arrays have a first axis of length 1."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools
from firmsim.simulation.clearing.scenario import Scenario
from firmsim.simulation.reconciliation import CellLabels


def sector_labels(scenario: Scenario, k: int) -> CellLabels:
    world = scenario.world
    return CellLabels(
        sector=world.sectors[k],
        markets=world.countries,
        sources=world.countries,
        scenarios=[scenario.name],
    )


def world_labels(scenario: Scenario) -> CellLabels:
    """A sum over several sectors has the label of none."""
    labels = sector_labels(scenario, 0)
    return labels if len(scenario.models) == 1 else replace(labels, sector="")


def factor_rows(
    scenario: Scenario, quantity: str, columns: Mapping[str, Any], *, where: Bools
) -> pd.DataFrame:
    """From arrays that are [1, factor market, country]. A specific factor has its sector."""
    labels = world_labels(scenario)
    rows = labels.rows(quantity, "source", columns, where=where)
    markets = [scenario.economy.factors.labels[m] for m in np.nonzero(where)[1]]
    rows["sector"] = [labels.sector if sector is None else sector for _, sector in markets]
    if scenario.world.factors:
        rows["factor"] = [factor for factor, _ in markets]
    return rows
