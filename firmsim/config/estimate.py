"""The [estimate] table: what every method shares, and the choice of method."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from firmsim.config.section import Section
from firmsim.errors import InputError, unknown_name

if TYPE_CHECKING:
    from firmsim.config.document import Config
    from firmsim.data.inputs import Inputs
    from firmsim.results import Result

# Each method's module in firmsim.config, and its subclass of EstimateSection there.
METHODS = {
    "gravity": ("estimate_countries", "GravitySection"),
    "price_gaps": ("estimate_countries", "PriceGapsSection"),
    "two_stage": ("estimate_countries", "TwoStageSection"),
    "melitz": ("estimate_countries", "MelitzSection"),
    "ekk": ("estimate_firms", "EKKSection"),
    "ekk_table": ("estimate_firms", "EKKTableSection"),
    "bejk": ("estimate_firms", "BEJKSection"),
}


def method_section(method: object) -> "type[EstimateSection]":
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name("estimation method", method, METHODS)
    module, name = METHODS[method]
    section: type[EstimateSection] = getattr(import_module(f"firmsim.config.{module}"), name)
    return section


class EstimateSection(Section):
    """The [estimate] table. Validating one gives the subclass that its `method` names."""

    method: str
    bootstrap: int | None = Field(default=None, ge=0)
    seed: int | None = Field(default=None, ge=0)

    def run(
        self,
        config: "Config",
        inputs: "Inputs",
        *,
        threads: int | None = None,
        scheduler: Any = None,
    ) -> "Result":
        raise NotImplementedError

    def options(self, *leave_out: str) -> dict[str, Any]:
        """The keys that were given, as keyword arguments. Defaults belong to the function."""
        given = {name: getattr(self, name) for name in type(self).model_fields}
        skipped = ("method", *leave_out)
        return {k: v for k, v in given.items() if v is not None and k not in skipped}

    @model_validator(mode="wrap")
    @classmethod
    def _as_its_method(
        cls, keys: Any, handler: ModelWrapValidatorHandler[Any], info: ValidationInfo
    ) -> Any:
        if cls is not EstimateSection or not isinstance(keys, dict):
            return handler(keys)
        if "method" not in keys:
            raise InputError(f"There is no method. Set method to one of: {', '.join(METHODS)}.")
        section = method_section(keys["method"])
        known = [field.alias or name for name, field in section.model_fields.items()]
        for key in keys:
            if key not in known:
                raise unknown_name(f"key for method {keys['method']!r}:", key, known)
        return section.model_validate(keys, context=info.context)

    @model_serializer
    def _with_its_own_keys(self) -> dict[str, Any]:
        """pydantic would write only the keys of this base class."""
        return {"method": self.method} | self.options()
