"""A firm-level trade simulator. The names below are the whole public API."""

from functools import partial
from importlib import import_module
from types import FunctionType
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that `firmsim --help` does not wait for numba or matplotlib.
_PUBLIC = {
    "errors": ("FirmsimError", "InputError", "ConvergenceError", "FirmsimWarning"),
    "world": ("World",),
    "sellers": ("Sellers",),
    "data": ("read_world", "read_sellers", "load_dataset", "load_table"),
    "data.firm_tables": ("read_firms", "read_moments"),
    "models": ("Armington", "Krugman", "EK", "BEJK", "Melitz", "EKK", "LogUtility"),
    "equilibrium": (
        "solve", "Equilibrium", "sector_models", "aggregate", "gains_from_trade",
        "Iceberg", "Tariff", "FixedCost", "Productivity", "Deficit", "Production", "StoneGeary",
    ),
    "policy": ("compare_models", "size_shock", "Target", "sensitivity", "calibrate_costs"),
    "simulation": ("simulate", "Simulation"),
    "moments": ("observed_moments",),
    "firm_equilibrium": ("solve_on_firms", "Lognormal", "BoundedPareto", "Sample"),
    "estimation": (
        "Estimate", "estimate_gravity", "estimate_price_gaps", "estimate_two_stage",
        "estimate_melitz", "estimate_ekk", "estimate_bejk", "ekk_moment_table",
    ),
    "storage": ("load",),
    "report": ("figures",),
}  # fmt: skip
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_HOME)
# The functions of every other module are handed out `guarded`.
_WITHOUT_ALGEBRA = ("errors", "world", "sellers", "data", "models", "storage", "report")


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'firmsim' has no attribute {name!r}")
    if _HOME[name] in _WITHOUT_ALGEBRA:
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
    return getattr(import_module(f"firmsim.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
