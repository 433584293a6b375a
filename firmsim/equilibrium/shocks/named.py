"""Each instrument, by its name in a config."""

from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.costless import CostlessTrade
from firmsim.equilibrium.shocks.instruments import (
    Deficit,
    FixedCost,
    Iceberg,
    NetImports,
    Productivity,
    Tariff,
)

INSTRUMENTS: dict[str, type[Shock]] = {
    "iceberg": Iceberg,
    "tariff": Tariff,
    "fixed_cost": FixedCost,
    "productivity": Productivity,
    "deficit": Deficit,
    "net_imports": NetImports,
    "costless_trade": CostlessTrade,
}
