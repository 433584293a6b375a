"""One country's firm moments under each of the compared models."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from firmsim.equilibrium.result import Equilibrium
from firmsim.errors import InputError
from firmsim.firms.kinds import abilities_of, kinds_with
from firmsim.messages import alternatives
from firmsim.models.base import Model
from firmsim.simulation.simulate import simulate

# A summary shows these, as (moment, group).
HEADLINES = (
    ("export_fraction", ""),
    ("size_advantage", ""),
    ("log_home_sales_sd", ""),
    ("top_sales_share", "1"),
    ("top_export_share", "1"),
    ("mean_sales_elasticity", ""),
)


class ComparedFirms(NamedTuple):
    moments: pd.DataFrame
    notes: list[str]


def require_firms(variants: Mapping[str, list[Model]]) -> None:
    if not any(abilities_of(model).continuum for each in variants.values() for model in each):
        raise InputError(
            "home asks for firm moments, and no compared model has firms. Compare "
            f"{alternatives(kinds_with('continuum'))}, or leave home out."
        )


def compared_firms(
    equilibria: Mapping[str, Equilibrium], sectors: list[str], **options: Any
) -> ComparedFirms:
    """`options` are those of `simulate`. A model with no firms has no rows."""
    parts = []
    notes = []
    for label, equilibrium in equilibria.items():
        world = equilibrium.world
        if not abilities_of(equilibrium.models[world.sector_index(sectors[0])]).continuum:
            continue
        simulation = simulate(equilibrium, sector=sectors, **options)
        parts.append(simulation.moments.assign(model=label))
        if not simulation.passed:
            notes.append(
                f"Under {label} the firms FAILED their verdict. "
                f"{simulation.record()['verdict']['text']}"
            )
    moments = pd.concat(parts, ignore_index=True)
    return ComparedFirms(moments[["model", *moments.columns.drop("model")]], notes)


def moments_text(moments: pd.DataFrame) -> str:
    """The baseline's headline moments in the first sector, with their standard errors."""
    first = moments.iloc[0]
    rows = moments[(moments["scenario"] == "baseline") & (moments["sector"] == first["sector"])]
    rows = rows[rows["market"] == ""]
    lines = {}
    for moment, group in HEADLINES:
        found = rows[(rows["moment"] == moment) & (rows["group"] == group)]
        if len(found):
            name = f"{moment}, top {group}%" if group else moment
            lines[name] = {
                row.model: f"{row.value:.3g} ({row.std_error:.1g})" for row in found.itertuples()
            }
    table = pd.DataFrame(lines).T.fillna("")
    where = f" in {first['sector']}" if moments["sector"].nunique() > 1 else ""
    heading = f"Firms of {first['country']}{where} at the baseline, with standard errors"
    return f"{heading}\n{table.to_string()}"
