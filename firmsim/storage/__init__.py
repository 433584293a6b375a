"""Results on disk: written whole or not at all, and readable by every later firmsim."""

from firmsim.storage.loading import load
from firmsim.storage.saving import save_result

__all__ = ["load", "save_result"]
