"""The [estimate] keys of the methods that use firms. Defaults belong to the functions."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import firmsim
from firmsim.config.estimate import EstimateSection
from firmsim.config.section import ConfigPath
from firmsim.errors import FirmsimWarning, InputError
from firmsim.messages import warn
from firmsim.results import Result

if TYPE_CHECKING:
    from firmsim.config.document import Config
    from firmsim.data.inputs import Inputs


class _FirmSection(EstimateSection):
    """Each key is an argument of the function. Some are read from [simulation] or [model]."""

    function: ClassVar[str]
    borrowed: ClassVar[Mapping[str, tuple[str, ...]]]

    sector: str | None = None

    def run(
        self,
        config: "Config",
        inputs: "Inputs",
        *,
        threads: int | None = None,
        scheduler: Any = None,
    ) -> Result:
        options = self._borrow(config) | self.options()
        arguments = self._arguments(options, inputs, {"threads": threads, "scheduler": scheduler})
        result: Result = getattr(firmsim, self.function)(**arguments)
        return result

    def _arguments(
        self, options: dict[str, Any], inputs: "Inputs", resources: dict[str, Any]
    ) -> dict[str, Any]:
        raise NotImplementedError

    def _borrow(self, config: "Config") -> dict[str, Any]:
        found, unused = {}, []
        for name in ("simulation", "model"):
            section = getattr(config, name)
            for key, value in (section.model_dump(exclude_unset=True) if section else {}).items():
                if key in self.borrowed.get(name, ()) and key not in self.options():
                    found[key] = value
                elif key != "kind":
                    unused.append(f"[{name}] {key}")
        self._ignore(unused)
        return found

    def _ignore(self, keys: list[str]) -> None:
        if keys:
            message = f"The method {self.method!r} does not use {', '.join(keys)}."
            if "fixed" in type(self).model_fields and any("[model]" in key for key in keys):
                message += " To hold a parameter, put it in [estimate.fixed]."
            warn(message)

    def _require_home(self, options: Mapping[str, Any]) -> None:
        if "home" not in options:
            raise InputError(
                f"The method {self.method!r} needs to know whose firms these are. Add home to "
                "[simulation]."
            )


class _EKKMomentsSection(_FirmSection):
    min_count: int | None = None
    percentiles: tuple[float, ...] | None = None


class EKKTableSection(_EKKMomentsSection):
    function = "ekk_moment_table"
    borrowed: ClassVar = {"simulation": ("home",)}

    def run(self, config: "Config", inputs: "Inputs", **resources: Any) -> Result:
        """Warnings can quote a firm's name or sales, so they are shown and not saved."""
        from firmsim.runtime.display import say

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FirmsimWarning)
            try:
                return super().run(config, inputs, **resources)
            finally:
                for text in dict.fromkeys(str(each.message) for each in caught):
                    say(f"Warning: {text}")

    def _arguments(
        self, options: dict[str, Any], inputs: "Inputs", resources: dict[str, Any]
    ) -> dict[str, Any]:
        if "firms" not in inputs.present:
            raise InputError(f"The method {self.method!r} needs firms. Add them to [data].")
        self._require_home(options)
        self._ignore([key for key in ("bootstrap", "seed") if options.pop(key, None) is not None])
        return options | {"firms": inputs.firms}


class EKKSection(_EKKMomentsSection):
    function = "estimate_ekk"
    borrowed: ClassVar = {"simulation": ("home", "draws", "seed"), "model": ("sigma",)}

    table: ConfigPath | None = None
    moments: str | tuple[str, ...] | None = None
    fixed: dict[str, float] | None = None
    start: dict[str, float] | None = None
    starts: int | None = None
    weighting: str | None = None
    scale: str | None = None

    def _arguments(
        self, options: dict[str, Any], inputs: "Inputs", resources: dict[str, Any]
    ) -> dict[str, Any]:
        from firmsim.data.datasets.loading import dataset_named
        from firmsim.data.firm_tables import moments_beside
        from firmsim.estimation.ekk.reading import moments_file

        if inputs.firms is not None:
            self._require_home(options)
            self._ignore(["[data] sellers"] if "sellers" in inputs.present else [])
            return options | resources | {"firms": inputs.firms}
        if self.table is not None:
            options["table"] = moments_beside(moments_file(self.table), {}, inputs.options)
        else:
            if not inputs.dataset or "moments" not in dataset_named(inputs.dataset).tables:
                raise InputError(
                    "The method 'ekk' needs firms in [data], or a table of their moments as table "
                    "in [estimate]. Add one of them."
                )
            options["table"] = firmsim.load_table(inputs.dataset, "moments")
        return options | resources | {"sellers": inputs.sellers}


class BEJKSection(_FirmSection):
    function = "estimate_bejk"
    borrowed: ClassVar = {"simulation": ("home", "draws", "seed", "labour_share")}

    size_advantage: float | None = None
    productivity_advantage: float | None = None
    std_errors: dict[str, float] | None = None
    fixed: dict[str, float] | None = None
    start: dict[str, float] | None = None
    starts: int | None = None

    def _arguments(
        self, options: dict[str, Any], inputs: "Inputs", resources: dict[str, Any]
    ) -> dict[str, Any]:
        if inputs.world is None:
            raise InputError(
                "The method 'bejk' needs trade shares. Add flows or dataset to [data]."
            )
        self._require_home(options)
        self._ignore(["[data] firms"] if "firms" in inputs.present else [])
        return options | resources | {"world": inputs.world}
