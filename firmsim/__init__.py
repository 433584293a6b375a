"""A firm-level trade simulator. The names below are the whole public API."""

from functools import partial
from importlib import import_module
from types import FunctionType
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that `firmsim --help` does not wait for numba or matplotlib.
_HOME = {
    "FirmsimError": "firmsim.errors",
    "InputError": "firmsim.errors",
    "ConvergenceError": "firmsim.errors",
    "FirmsimWarning": "firmsim.errors",
    "World": "firmsim.world",
    "Sellers": "firmsim.sellers",
    "read_world": "firmsim.data.reading",
    "read_sellers": "firmsim.data.sellers",
    "load_dataset": "firmsim.data.inputs",
    "load_table": "firmsim.data.datasets.loading",
    "read_firms": "firmsim.data.firm_tables",
    "read_moments": "firmsim.data.firm_tables",
    "Armington": "firmsim.models.armington",
    "Krugman": "firmsim.models.krugman",
    "EK": "firmsim.models.ek",
    "BEJK": "firmsim.models.bejk",
    "Melitz": "firmsim.models.melitz",
    "EKK": "firmsim.models.ekk",
    "LogUtility": "firmsim.models.log_utility",
    "solve": "firmsim.equilibrium.solve",
    "Equilibrium": "firmsim.equilibrium.result",
    "sector_models": "firmsim.equilibrium.economy.specification",
    "aggregate": "firmsim.equilibrium.economy.aggregation",
    "gains_from_trade": "firmsim.equilibrium.solve",
    "Iceberg": "firmsim.equilibrium.shocks.instruments",
    "Tariff": "firmsim.equilibrium.shocks.instruments",
    "FixedCost": "firmsim.equilibrium.shocks.instruments",
    "Productivity": "firmsim.equilibrium.shocks.instruments",
    "Deficit": "firmsim.equilibrium.shocks.instruments",
    "Production": "firmsim.equilibrium.economy.production",
    "StoneGeary": "firmsim.equilibrium.economy.demand",
    "compare_models": "firmsim.policy.comparison",
    "size_shock": "firmsim.policy.sizing",
    "Target": "firmsim.policy.target",
    "sensitivity": "firmsim.policy.intervals",
    "calibrate_costs": "firmsim.policy.costs",
    "simulate": "firmsim.simulation.simulate",
    "Simulation": "firmsim.simulation.result",
    "observed_moments": "firmsim.moments.observed",
    "solve_on_firms": "firmsim.simulation.on_firms.solve",
    "Lognormal": "firmsim.distributions.sample",
    "BoundedPareto": "firmsim.distributions.sample",
    "Sample": "firmsim.distributions.sample",
    "Estimate": "firmsim.estimation.core.result",
    "estimate_gravity": "firmsim.estimation.gravity.estimate",
    "estimate_price_gaps": "firmsim.estimation.price_gaps.estimate",
    "estimate_two_stage": "firmsim.estimation.two_stage.estimate",
    "estimate_melitz": "firmsim.estimation.melitz.estimate",
    "estimate_ekk": "firmsim.estimation.ekk.estimate",
    "estimate_bejk": "firmsim.estimation.bejk.estimate",
    "ekk_moment_table": "firmsim.estimation.ekk.table",
    "load": "firmsim.storage.loading",
    "figures": "firmsim.report.drawing",
}
__all__ = list(_HOME)
# The functions of every other module are handed out `guarded`.
_WITHOUT_ALGEBRA = ("errors", "world", "sellers", "data", "models", "storage", "report")


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'firmsim' has no attribute {name!r}")
    if _HOME[name].split(".")[1] in _WITHOUT_ALGEBRA:
        return _imported(name)
    from firmsim.runtime.guard import guarded
    from firmsim.runtime.interrupts import uninterrupted

    # A compiled library that is stopped halfway through its import cannot be imported again.
    value = uninterrupted(partial(_imported, name))
    if isinstance(value, FunctionType):
        value = guarded(value)
        value.__module__ = __name__  # where pickle looks for it
    return globals().setdefault(name, value)


def _imported(name: str) -> Any:
    return getattr(import_module(_HOME[name]), name)


def __dir__() -> list[str]:
    return __all__
