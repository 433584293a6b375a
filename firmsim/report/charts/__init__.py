"""Charts of saved tables, one subject to a module. Modules here are found by name.

A module defines `charts(tables, record)`, which yields a `Chart` for each figure that the tables
allow. It may set `ORDER` (its place in the report; 50 by default) and `TABLES` (for each table
that the report should show, a sentence that says what it holds).
"""

import importlib
import pkgutil
from types import ModuleType


def chart_modules() -> list[ModuleType]:
    names = [found.name for found in pkgutil.iter_modules(__path__)]
    modules = [importlib.import_module(f"{__name__}.{name}") for name in names]
    return sorted(modules, key=lambda module: getattr(module, "ORDER", 50))
