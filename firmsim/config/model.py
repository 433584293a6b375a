"""The [model] table."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ConfigDict, Field, ValidationInfo, field_validator

from firmsim.config.section import ConfigPath, Section, beside_config
from firmsim.errors import InputError
from firmsim.messages import warn

if TYPE_CHECKING:
    from firmsim.models.base import Model
    from firmsim.world import World


class ModelSection(Section):
    """The market structure and its parameters, for all sectors or by sector.

    A `distribution`'s own keys go in the same table. `distribution = "closed_form"` lets one
    sector do without the distribution that the others have.
    """

    # Each kind has its own keys, so the models check them, and refuse any that they lack.
    model_config = ConfigDict(extra="allow")

    kind: str | None = Field(
        default=None,
        description="The market structure. Each has its own keys, below. It may be left out if "
        "every sector has its own.",
    )
    data_parameters: bool = True
    sectors: dict[str, dict[str, Any]] = Field(
        default={},
        description="`[model.sectors.NAME]` holds one sector's own keys. They prevail over the "
        "data's table of sectors, which prevails over `[model]`.",
    )
    productivity: ConfigPath | None = Field(
        default=None,
        description="The sample, with the column `productivity`, in levels, and perhaps `weight`.",
    )

    @field_validator("sectors")
    @classmethod
    def _samples_beside_config(
        cls, sectors: dict[str, dict[str, Any]], info: ValidationInfo
    ) -> dict[str, dict[str, Any]]:
        for keys in sectors.values():
            if isinstance(keys.get("productivity"), str):
                keys["productivity"] = beside_config(Path(keys["productivity"]), info)
        return sectors

    @property
    def has_sample(self) -> bool:
        return any("productivity" in keys for keys in (self._keys(), *self.sectors.values()))

    def _keys(self) -> dict[str, Any]:
        parameters = dict(self.model_extra or {})
        if self.productivity is not None:
            parameters["productivity"] = self.productivity
        return parameters if self.kind is None else {"kind": self.kind, **parameters}

    def build(self, world: "World", data_options: Mapping[str, Any]) -> dict[str, "Model"]:
        """A model for each sector. A sample is read as [data] says."""
        from firmsim.equilibrium.economy.specification import sector_models

        common = with_sample_read(self._keys(), data_options)
        own = {name: with_sample_read(keys, data_options) for name, keys in self.sectors.items()}
        return sector_models(world, sectors=own, data_parameters=self.data_parameters, **common)

    def single(self) -> "Model":
        """The one model of a job that has no sectors."""
        from firmsim.models.keys import build_model

        if self.sectors:
            raise InputError("This job uses one model, so [model.sectors] has no place. Remove it.")
        if "data_parameters" in self.model_fields_set:
            message = "[model] data_parameters is not used: this job has no sectors. Remove it."
            warn(message)
        return build_model(self._keys())


def with_sample_read(keys: Mapping[str, Any], data_options: Mapping[str, Any]) -> dict[str, Any]:
    """The keys, with the table in place of the file that `productivity` names."""
    from firmsim.distributions.sample import read_sample

    if not isinstance(keys.get("productivity"), Path):
        return dict(keys)
    return {**keys, "productivity": read_sample(keys["productivity"], {}, data_options)}
