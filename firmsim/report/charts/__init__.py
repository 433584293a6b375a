"""Charts of saved tables, one subject to a module. Modules here are found by name.

A module may have:

- `charts(tables, record)`, which yields a `Chart` for each figure that the tables allow;
- `ORDER`, its place in the report, 50 by default;
- `HEADING`, its section's, by default the module's name; modules may share one;
- `TABLES`: for each saved table that the report should show, a sentence on what it holds;
- `listings(tables, record)`, which yields a `Listing` for each table that it condenses.
"""

import importlib
import pkgutil
from types import ModuleType


def chart_modules() -> list[ModuleType]:
    names = [found.name for found in pkgutil.iter_modules(__path__)]
    modules = [importlib.import_module(f"{__name__}.{name}") for name in names]
    return sorted(modules, key=lambda module: getattr(module, "ORDER", 50))
