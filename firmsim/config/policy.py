"""The [target], [compare], [sensitivity] and [costs] tables, and the job that they make."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import field_validator

import firmsim
from firmsim.config.equilibrium import Labels
from firmsim.config.section import ConfigPath, Section

if TYPE_CHECKING:
    from firmsim.config.document import Config
    from firmsim.results import Result
    from firmsim.world import World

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


def analyse(
    config: "Config",
    world: "World",
    finish: Callable[[Any], "Result"],
    threads: int | None,
    scheduler: Any,
) -> "Result":
    """Every analysis that the config asks for, around what `finish` makes of their equilibrium."""
    from firmsim.policy.costs import with_zero_flows
    from firmsim.policy.study import combined

    assert config.model is not None
    models = config.model.build(world)
    studies: list[Any] = []
    shocks = [shock.build(config.data) for shock in config.shock]
    options: dict[str, Any] = {"shocks": shocks, **config.equilibrium.options()}
    if config.costs is not None:
        world = with_zero_flows(world, models, config.costs.zero_flows)
    if config.target is not None:
        options["target"] = firmsim.Target(**dict(config.target))
    if config.sensitivity is not None:
        keys: dict[str, Any] = dict(config.sensitivity) | {
            "threads": threads,
            "scheduler": scheduler,
        }
        studies.append(firmsim.sensitivity(world, models, **options, **keys))
        # An estimate replaces the model's parameters, and every table must be of one model.
        models = dict(zip(world.sectors, studies[0].equilibrium.models, strict=True))
    if config.compare is not None:
        studies.insert(0, firmsim.compare_models(world, models, **options, **dict(config.compare)))
    equilibrium = studies[0].equilibrium if studies else None
    if config.target is not None:
        studies.insert(0, firmsim.size_shock(world, models, **options))
        equilibrium = equilibrium or studies[0].equilibrium
    equilibrium = equilibrium or firmsim.solve(world, models, **options)
    if config.costs is not None:
        studies.append(firmsim.calibrate_costs(equilibrium.world, models))
    return combined(finish(equilibrium), studies)
