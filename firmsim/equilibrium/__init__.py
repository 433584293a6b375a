"""One analytic solver for every market structure, with its shocks and welfare accounting."""

from firmsim.equilibrium.aggregation import aggregate
from firmsim.equilibrium.demand import StoneGeary
from firmsim.equilibrium.instruments import Deficit, FixedCost, Iceberg, Productivity, Tariff
from firmsim.equilibrium.production import Production
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.solver import gains_from_trade, solve
from firmsim.equilibrium.specification import sector_models

__all__ = [
    "Deficit",
    "Equilibrium",
    "FixedCost",
    "Iceberg",
    "Production",
    "Productivity",
    "StoneGeary",
    "Tariff",
    "aggregate",
    "gains_from_trade",
    "sector_models",
    "solve",
]
