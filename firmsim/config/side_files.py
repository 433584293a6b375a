"""The files that a config names outside [data], for which [data] may still hold options."""

from pathlib import Path

from firmsim.config.document import Config
from firmsim.data.inputs import Inputs
from firmsim.messages import warn


def load_inputs(config: Config) -> Inputs:
    """The data, which can then tell an option meant for a shock's file from one with no use."""
    maps = (config.aggregate.countries, config.aggregate.sectors)
    sample_on_firms = getattr(config.firm_equilibrium, "productivity", None) is not None
    present = {
        "shock": any(entry.file is not None for entry in config.shock),
        "mapping": any(isinstance(each, Path) for each in maps),
        "productivity": sample_on_firms or getattr(config.model, "has_sample", False),
        "wages": getattr(config.estimate, "wages", None) is not None,
        "moments": getattr(config.estimate, "table", None) is not None,
    }
    return config.data.load(side_files=[name for name, named in present.items() if named])


def warn_of_idle_options(config: Config) -> None:
    """[data] may address an option to the shocks' files, or to the groups', that none can use."""
    from firmsim.equilibrium.economy.groupings import MAPPING_OPTIONS

    instruments = {entry.instrument for entry in config.shock if entry.file is not None}
    users = {
        "direction": {"tariff", "iceberg", "fixed_cost", "costless_trade"},
        "tariff_unit": {"tariff"},
        "scale": {"tariff", "deficit", "net_imports"},
        "sum_to": {"tariff"},
    }
    for key, option in config.data.reading_options().items():
        if not isinstance(option, dict):
            continue
        idle = [] if key in MAPPING_OPTIONS else ["mapping", "aggregate"]
        if instruments and instruments.isdisjoint(users.get(key, instruments)):
            idle.append("shock")
        if key not in ("columns", "encoding", "decimal", "sheet"):
            idle.append("productivity")
        for name in option.keys() & idle:
            message = f"{key}.{name} has no effect on such a file. Remove it."
            warn(message)
