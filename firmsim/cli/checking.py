"""`firmsim check`: what was understood of a config, or of a bare table of flows."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from firmsim.cli.output import show, shown_warnings
from firmsim.config.document import Config, build_config, read_config
from firmsim.config.side_files import load_inputs
from firmsim.data.description import describe, describe_panel
from firmsim.data.inputs import Inputs
from firmsim.equilibrium.economy.calibration import calibrate
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.economy.production import Production
from firmsim.equilibrium.shocks.base import Shock
from firmsim.errors import InputError
from firmsim.models.armington import Armington
from firmsim.models.base import Model
from firmsim.world import World


def check_input(path: Path, options: dict[str, Any]) -> None:
    if path.suffix.lower() != ".toml":
        keys = {"data": {"flows": path, **options}}
        if (sum_to := options.get("sum_to", "")).isdecimal():
            keys["data"]["sum_to"] = int(sum_to)
        config = build_config(keys, folder=Path(), source="firmsim check")
    elif options:
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in options)
        raise InputError(f"A config says how its own data are read. Put {flags} in its [data].")
    else:
        config = read_config(path)
    with shown_warnings():
        inputs = load_inputs(config)
        show("\n\n".join([_data(config, inputs), *_rest(config, inputs)]))


def _data(config: Config, inputs: Inputs) -> str:
    try:
        return describe(inputs)
    except InputError as error:
        # An estimator may need no World: gravity takes a panel with no domestic flows.
        if config.estimate is None or (flows := inputs.table("flows")) is None:
            raise
        return f"{describe_panel(flows)}\n\nNot usable for an equilibrium: {error}"


def _rest(config: Config, inputs: Inputs) -> Iterator[str]:
    """The aggregation, the model and the shocks, as far as they can be checked without solving."""
    if config.estimate is not None:
        yield f"Estimation method: {config.estimate.method}"
    elif inputs.world is not None:
        world = config.aggregate.apply(inputs.world, config.data)
        if world is not inputs.world:
            yield f"After aggregation:\n{describe(world)}"
        if config.model is not None:
            yield _model_lines(config.model.build(world, config.data.reading_options()))
        if config.simulation.home is not None:
            world.country_index(config.simulation.home)
        if config.shock:
            yield "\n".join(
                f"Shock: {_checked(entry.build(config.data), world)}" for entry in config.shock
            )
    elif config.model is not None:
        yield f"Model: {config.model.single()}"


def _model_lines(by_sector: Mapping[str, Model]) -> str:
    distinct = set(by_sector.values())
    if len(distinct) == 1:
        return f"Model: {distinct.pop()}"
    return "\n".join(f"Model for {sector}: {model}" for sector, model in by_sector.items())


def _checked(shock: Shock, world: World) -> Shock:
    """Applying a shock to a plain economy finds its unknown labels and reads its file."""
    models = (Armington(sigma=2),) * len(world.sectors)
    economy = calibrate(world, models, Production(), StoneGeary())
    shock.apply(economy, economy.conditions)
    return shock
