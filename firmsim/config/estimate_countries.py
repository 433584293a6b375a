"""The [estimate] keys of the methods that use country data. Defaults belong to the functions."""

import warnings
from typing import TYPE_CHECKING, Any, ClassVar

import firmsim
from firmsim.config.estimate import EstimateSection
from firmsim.config.section import ConfigPath
from firmsim.errors import FirmsimWarning, InputError

if TYPE_CHECKING:
    from firmsim.config import Config
    from firmsim.data import Inputs
    from firmsim.estimation.result import Estimate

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
        if self.method != "gravity" and "seed" in config.simulation.model_fields_set:
            options.setdefault("seed", config.simulation.seed)
        for name in self.required:
            if name not in options:
                raise InputError(f"The method {self.method!r} needs {name}. Add it to [estimate].")
        if (flows := inputs.flows) is None:
            raise InputError(f"The method {self.method!r} needs flows or a dataset in [data].")
        flows.attrs |= {"credit": inputs.credit, "checksums": inputs.checksums}
        options |= {"covariates": inputs.covariates, "threads": threads, "scheduler": scheduler}
        estimator = getattr(firmsim, f"estimate_{self.method}")
        result: Estimate = estimator(flows, **self._arguments(options, inputs))
        return result

    def _arguments(self, options: dict[str, Any], inputs: "Inputs") -> dict[str, Any]:
        return options

    def _from_model(self, config: "Config") -> dict[str, Any]:
        given = {} if config.model is None else config.model.model_dump(exclude_defaults=True)
        usable = {k: v for k, v in given.items() if k in self.from_model and not getattr(self, k)}
        if unused := [key for key in given if key not in usable and key != "kind"]:
            _ignored(self.method, [f"[model] {key}" for key in unused])
        return usable


def _ignored(method: str, keys: list[str]) -> None:
    message = f"The method {method!r} does not use {', '.join(keys)}."
    warnings.warn(message, FirmsimWarning, stacklevel=2)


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

    def _arguments(self, options: dict[str, Any], inputs: "Inputs") -> dict[str, Any]:
        """Nothing is drawn at random: the errors are clustered."""
        if self.bootstrap:
            _ignored(self.method, ["bootstrap"])
        unused = ["bootstrap", "seed", "threads", "scheduler"]
        if self.wages and self.theta is None:
            unused.append("theta")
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

    def _arguments(self, options: dict[str, Any], inputs: "Inputs") -> dict[str, Any]:
        return options | {"prices": inputs.prices}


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
