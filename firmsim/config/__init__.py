"""Config files. Each table has a module here; document.py gathers them and jobs.py acts on them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firmsim.config.document import Config, read_config

__all__ = ["Config", "read_config"]


def __getattr__(name: str) -> Any:
    # On first use, so that importing one table's module does not import every other.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("firmsim.config.document"), name)
