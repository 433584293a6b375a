"""`firmsim check`: what was understood of a config, or of a bare file of data."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from firmsim.cli.output import show, shown_warnings
from firmsim.config.document import Config, build_config, read_config
from firmsim.config.side_files import load_inputs
from firmsim.data.accounts.sources import holds_table
from firmsim.data.description import describe, describe_panel
from firmsim.data.gtap.files import is_gtap
from firmsim.data.input_output.pymrio_systems import holds_system
from firmsim.data.inputs import Inputs
from firmsim.data.reader.layout.input_output import InputOutputLayoutError
from firmsim.equilibrium.economy.calibration import calibrate
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.economy.production import Production
from firmsim.equilibrium.shocks.base import Shock
from firmsim.errors import InputError
from firmsim.models.armington import Armington
from firmsim.models.base import Model
from firmsim.world import World

_FLOWS_ONLY = {"direction", "columns", "output", "sum_to", "code_digits", "domestic"}


def check_input(path: Path, options: dict[str, Any]) -> None:
    if path.suffix.lower() != ".toml":
        with shown_warnings():
            show(_bare_file(path, options))
    elif options:
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in options)
        raise InputError(f"A config says how its own data are read. Put {flags} in its [data].")
    else:
        config = read_config(path)
        with shown_warnings():
            show(_understood(config))


def _bare_file(path: Path, options: dict[str, Any]) -> str:
    """The content says whether it is flows, an input-output table or GTAP's data."""
    if (sum_to := options.get("sum_to", "")).isdecimal():
        options = options | {"sum_to": int(sum_to)}

    def read_as(key: str) -> str:
        keys = {"data": {key: path, **options}}
        text = _understood(build_config(keys, folder=Path(), source="firmsim check"))
        if key == "flows":
            return text
        what = "GTAP's data" if key == "gtap" else "an input-output table"
        return f'Read as {what}. In a config, write {key} = "{path.as_posix()}".\n\n{text}'

    if holds_system(path):
        return read_as("input_output")
    if is_gtap(path):
        return read_as("gtap")
    try:
        return read_as("flows")
    except InputError as error:
        if options.keys() & _FLOWS_ONLY:
            raise
        if isinstance(error, InputOutputLayoutError) or holds_table(path, options):
            return read_as("input_output")
        raise


def _understood(config: Config) -> str:
    inputs = load_inputs(config)
    return "\n\n".join([_data(config, inputs), *_rest(config, inputs)])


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
