"""firmsim's table of industries, at the changes in sellers that a paper prints."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.equilibrium.baseline import baseline_state
from firmsim.equilibrium.margins import industries_table


def _twins(home: float, abroad: float) -> Floats:
    return np.array([[[home, abroad], [abroad, home]]])


def industry_at(
    model: fs.Melitz,
    *,
    export_share: float,
    exporters_ratio: float,
    percent_changes: ArrayLike,
    fixed_cost: float = 1.0,
) -> pd.Series:
    """One of two identical countries, whose input prices and potential firms do not change.

    The result has the table's columns, as percent changes. The country has `exporters_ratio`
    exporters for each home seller. `percent_changes` are those in its home sellers and its
    exporters, and `fixed_cost` is the change in that of exporting.
    """
    flows = _twins(1 - export_share, export_share)
    world = fs.World(
        countries=("home", "abroad"),
        sectors=("manufactures",),
        flows=flows,
        tariffs=0 * flows,
        sellers=_twins(1, exporters_ratio),
    )
    sellers = 1 + _twins(*np.asarray(percent_changes, dtype=float)) / 100
    fixed_costs = _twins(1, fixed_cost)
    # Under the Pareto, a seller's mean sales move with its fixed cost.
    after = flows * sellers * fixed_costs
    state = replace(baseline_state(world), flows=after, fixed_cost=fixed_costs)
    row = industries_table(world, [model], state).iloc[0]
    return 100 * (row.drop(["country", "sector"]).astype(float) - 1)
