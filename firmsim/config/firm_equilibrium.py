"""The [firm_equilibrium] table."""

from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import model_validator

import firmsim
from firmsim.config.policy import POLICY_TABLES
from firmsim.config.section import ConfigPath, Section
from firmsim.errors import InputError
from firmsim.results import Result
from firmsim.world import World

if TYPE_CHECKING:
    from firmsim.config.document import Config

# Each distribution's class, its keys, and the one that it cannot do without.
_DISTRIBUTIONS = {
    "lognormal": ("Lognormal", ("sd",), None),
    "bounded_pareto": ("BoundedPareto", ("upper", "opening_cut"), "upper"),
    "sample": ("Sample", ("productivity",), "productivity"),
}
_USED = {"simulation": {"draws", "seed"}, "equilibrium": {"deficits", "autarky"}}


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
        for name, (_, keys, needed) in _DISTRIBUTIONS.items():
            if name == self.distribution and needed and needed not in self._keys():
                raise ValueError(f'distribution = "{name}" needs {needed}. Add it.')
            if name != self.distribution and (stray := sorted(self._keys().keys() & keys)):
                raise ValueError(
                    f'{stray[0]} needs distribution = "{name}". Set it, or remove one.'
                )
        return self

    def _distribution(self, config: "Config") -> Any:
        from firmsim.distributions.sample import read_sample

        if self.distribution is None:
            return None
        keys = self._keys()
        if self.productivity is not None:
            keys["productivity"] = read_sample(self.productivity, {}, config.data.reading_options())
        return getattr(firmsim, _DISTRIBUTIONS[self.distribution][0])(**keys)

    def solve(self, config: "Config", world: World, threads: int | None, scheduler: Any) -> Result:
        assert config.model is not None
        _refuse_unused(config)
        result: Result = firmsim.solve_on_firms(
            world,
            config.model.build(world),
            shocks=[shock.build(config.data) for shock in config.shock],
            distribution=self._distribution(config),
            threads=threads,
            scheduler=scheduler,
            **config.simulation.model_dump(include=_USED["simulation"], exclude_none=True),
            **config.equilibrium.model_dump(include=_USED["equilibrium"]),
        )
        return result


def _refuse_unused(config: "Config") -> None:
    unused = [f"[{name}]" for name in POLICY_TABLES if name in config.model_fields_set]
    for table, used in _USED.items():
        keys = getattr(config, table).model_dump(exclude_defaults=True).keys() - used
        unused += [f"[{table}] {key}" for key in sorted(keys)]
    if unused:
        raise InputError(
            f"[firm_equilibrium] has no use for {', '.join(unused)}. Remove one of them."
        )
