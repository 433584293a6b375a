"""The [firm_equilibrium] table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from firmsim.config.model import with_sample_read
from firmsim.config.section import ConfigPath, Section
from firmsim.errors import InputError

if TYPE_CHECKING:
    from firmsim.distributions.base import Distribution


class FirmEquilibriumSection(Section):
    """An equilibrium solved on the drawn firms.

    The table asks for one even if it is empty. `draws` and `seed` come from `[simulation]`, whose
    other keys are then refused, as are the tables of policy analyses.
    """

    distribution: Literal["lognormal", "bounded_pareto", "sample", "pareto", "frechet"] | None = (
        Field(default=None, description="For every drawn sector. By default each model's own.")
    )
    sd: float | None = None
    upper: float | None = None
    opening_cut: float | None = None
    productivity: ConfigPath | None = None

    def _keys(self) -> dict[str, Any]:
        return self.model_dump(exclude={"distribution"}, exclude_none=True)

    @model_validator(mode="after")
    def _keys_fit_distribution(self) -> Self:
        from firmsim.distributions.keys import require_own_keys

        try:
            require_own_keys(self.distribution, self._keys())
        except InputError as error:
            raise ValueError(str(error)) from None
        return self

    def build(self, data_options: Mapping[str, Any]) -> "Distribution | None":
        """The distribution, or None for the model's own. A sample is read as [data] says."""
        from firmsim.distributions.keys import build_distribution

        keys = with_sample_read(self._keys(), data_options)
        distribution: Distribution | None = build_distribution(self.distribution, keys)
        return distribution
