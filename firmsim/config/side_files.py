"""The files that a config names outside [data], for which [data] may still hold options."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from firmsim.config.document import Config
    from firmsim.data.inputs import Inputs


def load_inputs(config: "Config") -> "Inputs":
    """The data, which can then tell an option meant for a shock's file from one with no use."""
    maps = (config.aggregate.countries, config.aggregate.sectors)
    present = {
        "shock": any(entry.file is not None for entry in config.shock),
        "mapping": any(isinstance(each, Path) for each in maps),
        "productivity": getattr(config.firm_equilibrium, "productivity", None) is not None,
        "wages": getattr(config.estimate, "wages", None) is not None,
        "moments": getattr(config.estimate, "table", None) is not None,
    }
    return config.data.load(side_files=[name for name, named in present.items() if named])
