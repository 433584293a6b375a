"""A whole config file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, Field, ValidationError

from firmsim.config.data import DataSection
from firmsim.config.equilibrium import AggregateSection, EquilibriumSection, ShockSection
from firmsim.config.estimate import EstimateSection
from firmsim.config.firm_equilibrium import FirmEquilibriumSection
from firmsim.config.model import ModelSection
from firmsim.config.policy import CompareSection, CostsSection, SensitivitySection, TargetSection
from firmsim.config.problems import explain
from firmsim.config.section import Section
from firmsim.config.simulation import SimulationSection
from firmsim.config.toml_file import read_keys
from firmsim.errors import InputError
from firmsim.runtime.files import expanded


class Config(Section):
    """Every table of a config file. A command uses those that it needs."""

    data: DataSection
    aggregate: AggregateSection = Field(default_factory=AggregateSection)
    model: ModelSection | None = None
    equilibrium: EquilibriumSection = Field(default_factory=EquilibriumSection)
    simulation: SimulationSection = Field(default_factory=SimulationSection)
    shock: list[ShockSection] = Field(default_factory=list)
    firm_equilibrium: FirmEquilibriumSection | None = None
    target: TargetSection | None = None
    compare: CompareSection | None = None
    sensitivity: SensitivitySection | None = None
    costs: CostsSection | None = None
    estimate: EstimateSection | None = None

    def with_simulation(self, **flags: int | None) -> Self:
        """This config with the command line's values in [simulation]."""
        given = {key: value for key, value in flags.items() if value is not None}
        if not given:
            return self
        keys = self.simulation.model_dump(exclude_unset=True, by_alias=True)
        if "draws" in given:  # a number of draws also replaces a target standard error
            keys.pop("std_error", None)
        try:
            simulation = SimulationSection.model_validate(keys | given)
        except ValidationError as error:
            raise InputError(f"--{explain(error, SimulationSection)}") from error
        return self.model_copy(update={"simulation": simulation})

    def resolved(self) -> dict[str, Any]:
        """Every key that has a value, with defaults filled in and paths absolute."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def input_files(self) -> list[Path]:
        """Every file that the config names."""
        return list(_paths(self))


def read_config(path: Path) -> Config:
    """Read and check a TOML file. Paths in it are relative to its folder."""
    path = expanded(path)
    return build_config(read_keys(path), folder=path.absolute().parent, source=str(path))


def build_config(keys: Mapping[str, Any], *, folder: Path, source: str) -> Config:
    try:
        config = Config.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error, Config)}") from error
    key = next(_flags_taken_for_numbers(keys, config), None)
    if key is not None:
        raise InputError(f"{source}: {key} is true or false. Give a number.")
    return config


def _flags_taken_for_numbers(given: Any, read: Any, key: str = "") -> Iterator[str]:
    """pydantic reads `factor = true` as 1."""
    if isinstance(given, bool) and not isinstance(read, bool):
        yield key
    elif isinstance(given, Mapping) and isinstance(read, BaseModel | dict):
        values = dict(read)
        for name in given.keys() & values.keys():
            yield from _flags_taken_for_numbers(given[name], values[name], f"{key} {name}".strip())
    elif isinstance(given, list) and isinstance(read, list | tuple):
        for pair in zip(given, read, strict=False):
            yield from _flags_taken_for_numbers(*pair, key)


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict):
        yield from _paths(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths(item)
