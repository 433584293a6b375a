"""Estimators, one to a file. Each returns an `Estimate`."""

from importlib import import_module
from typing import Any

# Loaded on first use: each estimator has its own heavy imports.
_HOME = {
    "Estimate": "result",
    "estimate_gravity": "gravity",
    "estimate_price_gaps": "price_gaps",
    "estimate_two_stage": "two_stage",
    "estimate_melitz": "melitz",
    "estimate_ekk": "ekk",
    "estimate_bejk": "bejk",
    "ekk_moment_table": "ekk_table",
}
__all__ = list(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
