"""The [firm_equilibrium] table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

from pydantic import model_validator

import firmsim
from firmsim.config.section import ConfigPath, Section

if TYPE_CHECKING:
    from firmsim.distributions.base import Distribution


class _Choice(NamedTuple):
    """What a value of `distribution` stands for."""

    public_name: str
    keys: tuple[str, ...]
    needed: str | None = None  # the key that it cannot do without


_DISTRIBUTIONS = {
    "lognormal": _Choice("Lognormal", keys=("sd",)),
    "bounded_pareto": _Choice("BoundedPareto", keys=("upper", "opening_cut"), needed="upper"),
    "sample": _Choice("Sample", keys=("productivity",), needed="productivity"),
}


class FirmEquilibriumSection(Section):
    """Its presence asks for `solve_on_firms`. Draws and the seed come from [simulation]."""

    distribution: Literal["lognormal", "bounded_pareto", "sample"] | None = None
    sd: float | None = None
    upper: float | None = None
    opening_cut: float | None = None
    productivity: ConfigPath | None = None

    def _keys(self) -> dict[str, Any]:
        return self.model_dump(exclude={"distribution"}, exclude_none=True)

    @model_validator(mode="after")
    def _keys_fit_distribution(self) -> Self:
        given = self._keys().keys()
        for name, choice in _DISTRIBUTIONS.items():
            if name == self.distribution:
                if choice.needed and choice.needed not in given:
                    raise ValueError(f'distribution = "{name}" needs {choice.needed}. Add it.')
            elif stray := sorted(given & choice.keys):
                raise ValueError(
                    f'{stray[0]} needs distribution = "{name}". Set it, or remove one.'
                )
        return self

    def build(self, data_options: Mapping[str, Any]) -> "Distribution | None":
        """The distribution, or None for the model's own. A sample is read as [data] says."""
        from firmsim.distributions.sample import read_sample

        if self.distribution is None:
            return None
        keys = self._keys()
        if self.productivity is not None:
            keys["productivity"] = read_sample(self.productivity, {}, data_options)
        kind = getattr(firmsim, _DISTRIBUTIONS[self.distribution].public_name)
        distribution: Distribution = kind(**keys)
        return distribution
