"""The [estimate] keys of the methods that use country data. Defaults belong to the functions."""

from typing import TYPE_CHECKING, Any, ClassVar

import firmsim
from firmsim.config.estimate import EstimateSection
from firmsim.config.section import ConfigPath
from firmsim.errors import InputError
from firmsim.messages import warn

if TYPE_CHECKING:
    from firmsim.config.document import Config
    from firmsim.data.inputs import Inputs
    from firmsim.estimation.core.result import Estimate

Names = str | tuple[str, ...] | None


class _CountrySection(EstimateSection):
    """Each key is an argument of `estimate_<method>`. Some may be given in [model] instead."""

    from_model: ClassVar[tuple[str, ...]] = ()
    required: ClassVar[tuple[str, ...]] = ()

    sector: str | None = None

    def run(
        self,
        config: "Config",
        inputs: "Inputs",
        *,
        threads: int | None = None,
        scheduler: Any = None,
    ) -> "Estimate":
        options = self._from_model(config) | self.options()
        if self._draws() and "seed" in config.simulation.model_fields_set:
            options.setdefault("seed", config.simulation.seed)
        for name in self.required:
            if name not in options:
                raise InputError(f"The method {self.method!r} needs {name}. Add it to [estimate].")
        if "flows" not in inputs.present:
            raise InputError(f"The method {self.method!r} needs flows or a dataset in [data].")
        options |= {"threads": threads, "scheduler": scheduler}
        estimator = getattr(firmsim, f"estimate_{self.method}")
        result: Estimate = estimator(inputs, **self._arguments(options))
        return result

    def _draws(self) -> bool:
        """Whether anything is drawn at random."""
        return bool(self.bootstrap)

    def _arguments(self, options: dict[str, Any]) -> dict[str, Any]:
        return options

    def _from_model(self, config: "Config") -> dict[str, Any]:
        given = {} if config.model is None else config.model.model_dump(exclude_defaults=True)
        usable = {k: v for k, v in given.items() if self._takes_from_model(k)}
        if unused := [key for key in given if key not in usable and key != "kind"]:
            _ignored(self.method, [f"[model] {key}" for key in unused])
        return usable

    def _takes_from_model(self, key: str) -> bool:
        return key in self.from_model and getattr(self, key) is None


def _ignored(method: str, keys: list[str]) -> None:
    warn(f"The method {method!r} does not use {', '.join(keys)}.")


class GravitySection(_CountrySection):
    from_model = ("theta",)

    estimator: str | None = None
    regressors: Names = None
    distance: str | None = None
    theta: float | None = None
    effects: str | None = None
    wages: ConfigPath | None = None
    instruments: Names = None
    labour_share: float | None = None
    fixed_effects: Names = None
    cluster: Names = None
    domestic: bool | None = None

    def _takes_from_model(self, key: str) -> bool:
        return self.wages is None and super()._takes_from_model(key)

    def _arguments(self, options: dict[str, Any]) -> dict[str, Any]:
        """Nothing is drawn at random: the errors are clustered."""
        if self.bootstrap:
            _ignored(self.method, ["bootstrap"])
        if self.seed is not None:
            _ignored(self.method, ["seed"])
        unused = ("bootstrap", "seed", "threads", "scheduler")
        return {name: value for name, value in options.items() if name not in unused}


class PriceGapsSection(_CountrySection):
    from_model = ("kind", "sigma")

    kind: str | None = None
    sigma: float | None = None
    order: int | None = None
    moments: str | None = None
    weighting: str | None = None
    measurement_error: float | None = None
    varieties: int | None = None
    distance: str | None = None
    effects: str | None = None
    regressors: Names = None
    simulations: int | None = None
    start: dict[str, float] | None = None

    def _draws(self) -> bool:
        return True


class TwoStageSection(_CountrySection):
    from_model = required = ("theta",)

    theta: float | None = None
    regressors: Names = None
    excluded: Names = None
    fixed_effects: Names = None


class MelitzSection(_CountrySection):
    from_model = required = ("sigma",)

    sigma: float | None = None
    distance_elasticity: float | None = None
    start: dict[str, float] | None = None
    starts: int | None = None
