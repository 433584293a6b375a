"""The [simulation] table."""

from typing import Any, Literal

from pydantic import Field

import firmsim
from firmsim.config.section import Section
from firmsim.results import Result


class SimulationSection(Section):
    """The firms that `firmsim run` draws, and what it keeps of them."""

    draws: int | None = Field(default=None, ge=10)
    std_error: float | None = Field(default=None, gt=0)
    seed: int = Field(default=1, ge=0)
    home: str | None = None
    sector: str | list[str] | None = None
    population: Literal["continuum", "finite"] = "continuum"
    replications: int | None = Field(default=None, ge=1)
    wages: Literal["clear", "continuum"] = "clear"
    sampling: Literal["weighted", "independent", "plain"] = "weighted"
    labour_share: float | None = Field(default=None, gt=0, le=1)
    threshold: float | dict[str, float] | None = None
    save_firms: bool | Literal["home"] = False
    sample_firms: int | None = Field(default=None, ge=1)

    def run(self, subject: Any, **arguments: Any) -> Result:
        result: Result = firmsim.simulate(subject, **self.model_dump(), **arguments)
        return result
