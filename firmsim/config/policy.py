"""The [target], [compare], [sensitivity] and [costs] tables."""

from pathlib import Path
from typing import Any, Literal

from pydantic import field_validator

from firmsim.config.equilibrium import Labels
from firmsim.config.section import ConfigPath, Section

POLICY_TABLES = ("target", "compare", "sensitivity", "costs")


class TargetSection(Section):
    ratio: float
    outcome: Literal["flow", "welfare", "real_wage"] = "flow"
    exporter: Labels = None
    importer: Labels = None
    sector: Labels = None
    country: Labels = None


class CompareSection(Section):
    same: Literal["sigma", "trade_elasticity"] = "sigma"
    kinds: tuple[str, ...] = ("armington", "krugman", "melitz")
    distributions: list[str | dict[str, Any]] | None = None


class SensitivitySection(Section):
    grid: dict[str, Any] | None = None
    points: list[dict[str, Any]] | None = None
    estimate: ConfigPath | None = None
    sector: Labels = None
    level: float | None = None

    @field_validator("estimate")
    @classmethod
    def _its_record(cls, folder: Path | None) -> Path | None:
        """As a file, it is seen to be an input, so that this run's results cannot replace it."""
        return folder if folder is None or folder.name == "run.json" else folder / "run.json"


class CostsSection(Section):
    zero_flows: float | None = None
