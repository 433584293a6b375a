"""The [model] table."""

from typing import TYPE_CHECKING, Any

from pydantic import ConfigDict

from firmsim.config.section import Section
from firmsim.errors import InputError
from firmsim.messages import warn

if TYPE_CHECKING:
    from firmsim.models.base import Model
    from firmsim.world import World


class ModelSection(Section):
    """Each kind has its own keys, so the models check them, and refuse any that they lack."""

    model_config = ConfigDict(extra="allow")

    kind: str | None = None
    data_parameters: bool = True
    sectors: dict[str, dict[str, Any]] = {}  # noqa: RUF012

    def _keys(self) -> dict[str, Any]:
        parameters = dict(self.model_extra or {})
        return parameters if self.kind is None else {"kind": self.kind, **parameters}

    def build(self, world: "World") -> dict[str, "Model"]:
        """A model for each sector."""
        from firmsim.equilibrium.economy.specification import sector_models

        return sector_models(
            world, sectors=self.sectors, data_parameters=self.data_parameters, **self._keys()
        )

    def single(self) -> "Model":
        """The one model of a job that has no sectors."""
        from firmsim.models.keys import build_model

        if self.sectors:
            raise InputError("This job uses one model, so [model.sectors] has no place. Remove it.")
        if "data_parameters" in self.model_fields_set:
            message = "[model] data_parameters is not used: this job has no sectors. Remove it."
            warn(message)
        return build_model(self._keys())
