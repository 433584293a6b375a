"""What a config asks of an estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from firmsim.config.estimate_keys import FLAGS, function_of, keywords_of
from firmsim.config.model import ModelSection
from firmsim.config.simulation import SimulationSection
from firmsim.data.inputs import Inputs
from firmsim.errors import InputError
from firmsim.estimation.methods import METHODS, Method
from firmsim.messages import warn
from firmsim.results import Result


class LendingTables(Protocol):
    """The tables of a config from which an estimator may borrow options."""

    @property
    def model(self) -> ModelSection | None: ...

    @property
    def simulation(self) -> SimulationSection: ...


@dataclass(frozen=True, kw_only=True)
class EstimateRequest:
    name: str  # of the method
    options: dict[str, Any]  # the keys that [estimate] gives
    config: LendingTables
    inputs: Inputs
    threads: int | None
    scheduler: Any

    @property
    def method(self) -> Method:
        return METHODS[self.name]

    def takes(self, keyword: str) -> bool:
        return keyword in keywords_of(self.method)

    def call(self, data: object, options: dict[str, Any]) -> Result:
        """Run the method's function, with the command line's flags if it takes them."""
        flags = {flag: getattr(self, flag) for flag in FLAGS if self.takes(flag)}
        return function_of(self.method)(data, **options, **flags)

    def needs(self, what: str) -> InputError:
        return InputError(f"The method {self.name!r} needs {what}")

    def warn_of_unused(self, keys: Sequence[str], advice: str = "") -> None:
        if keys:
            warn(f"The method {self.name!r} does not use {', '.join(keys)}. {advice}".strip())
