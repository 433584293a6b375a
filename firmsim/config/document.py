"""A whole config file."""

import codecs
import tomllib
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
from firmsim.errors import InputError

_LARGEST_BYTES = 16 * 2**20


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
    path = path.expanduser()
    try:
        keys = tomllib.loads(_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_remedy(error)}") from error
    return build_config(keys, folder=path.absolute().parent, source=str(path))


def build_config(keys: Mapping[str, Any], *, folder: Path, source: str) -> Config:
    try:
        config = Config.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error, Config)}") from error
    for key in _flags_taken_for_numbers(keys, config):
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


def _text(path: Path) -> str:
    """Windows editors add a byte-order mark, and PowerShell writes UTF-16."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_BYTES + 1)
        if len(raw) > _LARGEST_BYTES:
            raise InputError(
                f"{path} is too large to be a config. Give the TOML file that names it."
            )
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise InputError(
            f"Cannot read the config {path}: {error.strerror}. Give the path of a TOML file."
        ) from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Give a TOML file saved as UTF-8.") from error


def _toml_remedy(error: tomllib.TOMLDecodeError) -> str:
    reason = str(error)
    if "Unescaped" in reason or "hex value" in reason:
        return "Write a Windows path with / or in single quotes."
    if "twice" in reason or "overwrite" in reason:
        return "Give each key and table once; a table that repeats is written as [[shock]] is."
    return 'Write each line as [section] or as key = value, with text in "quotes".'


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict):
        yield from _paths(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths(item)
