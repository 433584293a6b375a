"""The [estimate] table. Its keys are the keywords of the function that its `method` names."""

from functools import cache
from typing import Any

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    ValidationInfo,
    create_model,
    model_serializer,
    model_validator,
)

from firmsim.config.estimate_countries import estimate_from_countries
from firmsim.config.estimate_firms import FROM_FIRMS
from firmsim.config.estimate_keys import key_types
from firmsim.config.estimate_request import EstimateRequest, LendingTables
from firmsim.config.section import Section
from firmsim.data.inputs import Inputs
from firmsim.errors import InputError, unknown_name
from firmsim.estimation.methods import METHODS, Method, method_named
from firmsim.results import Result


class EstimateSection(Section):
    """An estimator and its options, for `firmsim estimate`.

    The data come from `[data]`. Every method accepts `bootstrap` and `seed`, and warns if it has
    no use for them. Without a `seed` here, one in `[simulation]` is used.
    """

    # Validating a table gives its method's own subclass. A key that is not given is None and is
    # not passed on, so the function's default applies.
    method: str = Field(description="The estimator. Each has its own keys, below.")
    bootstrap: int | None = Field(default=None, ge=0)
    seed: int | None = Field(default=None, ge=0)

    def run(
        self,
        config: LendingTables,
        inputs: Inputs,
        *,
        threads: int | None = None,
        scheduler: Any = None,
    ) -> Result:
        request = EstimateRequest(
            name=self.method,
            options=self.options(),
            config=config,
            inputs=inputs,
            threads=threads,
            scheduler=scheduler,
        )
        estimate = FROM_FIRMS.get(self.method, estimate_from_countries)
        return estimate(request)

    def options(self) -> dict[str, Any]:
        """The keys that were given, as keyword arguments."""
        return {key: value for key, value in self if value is not None and key != "method"}

    @model_validator(mode="wrap")
    @classmethod
    def _as_its_method(
        cls, keys: Any, handler: ModelWrapValidatorHandler[Any], info: ValidationInfo
    ) -> Any:
        if cls is not EstimateSection or not isinstance(keys, dict):
            return handler(keys)
        if "method" not in keys:
            raise InputError(f"There is no method. Set method to one of: {', '.join(METHODS)}.")
        section = section_of(method_named(keys["method"]))
        known = list(section.model_fields)
        for key in keys:
            if key not in known:
                raise unknown_name(f"key for method {keys['method']!r}:", key, known)
        return section.model_validate(keys, context=info.context)

    @model_serializer
    def _with_its_own_keys(self) -> dict[str, Any]:
        """pydantic would write only the keys of this base class."""
        return {"method": self.method} | self.options()


@cache
def section_of(method: Method) -> type[EstimateSection]:
    """Made on first use, so that a config with no [estimate] imports no estimator."""
    own_keys: dict[str, Any] = {
        name: (kind | None, None)
        for name, kind in key_types(method).items()
        if name not in EstimateSection.model_fields
    }
    return create_model(f"{method.function}_keys", __base__=EstimateSection, **own_keys)
