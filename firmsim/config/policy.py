"""The [target], [compare], [sensitivity] and [costs] tables."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from firmsim.config.equilibrium import Labels
from firmsim.config.section import ConfigPath, Section

POLICY_TABLES = ("target", "compare", "sensitivity", "costs")


class TargetSection(Section):
    """An outcome that the last shock is sized to bring about."""

    ratio: float
    outcome: Literal["flow", "welfare", "real_wage"] = "flow"
    exporter: Labels = None
    importer: Labels = None
    sector: Labels = None
    country: Labels = None


class CompareSection(Section):
    """The same shocks under several market structures or distributions."""

    same: Literal["sigma", "trade_elasticity"] = "sigma"
    kinds: tuple[str, ...] = ("armington", "krugman", "melitz")
    distributions: list[str | dict[str, Any]] | None = Field(
        default=None,
        description='In place of `kinds`, two or more: each a name such as "lognormal", or its '
        'keys, as in `{ distribution = "lognormal", sd = 0.5 }`. Under `firmsim run` with a '
        "`home`, its firms' moments are compared too.",
    )


class SensitivitySection(Section):
    """Intervals over parameter values.

    Give exactly one of `grid`, `points` and `estimate`.
    """

    grid: dict[str, Any] | None = None
    points: list[dict[str, Any]] | None = Field(
        default=None,
        description="Each point's parameters, as in `[{ theta = 4, sigma = 3 }, { theta = 6, "
        "sigma = 4 }]`.",
    )
    estimate: ConfigPath | None = Field(
        default=None,
        description="The folder of a saved estimate with bootstrap draws. Each draw is a point, "
        "and the estimate's values replace the model's.",
    )
    sector: Labels = None
    level: float | None = None

    @field_validator("estimate")
    @classmethod
    def _its_record(cls, folder: Path | None) -> Path | None:
        """As a file, it is seen to be an input, so that this run's results cannot replace it."""
        return folder if folder is None or folder.name == "run.json" else folder / "run.json"


class CostsSection(Section):
    """The levels of fixed and iceberg costs behind the flows.

    The table asks for them even if it is empty.
    """

    zero_flows: float | None = None
