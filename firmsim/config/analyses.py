"""The jobs that a config's policy tables, or its [firm_equilibrium], make of an equilibrium."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import firmsim
from firmsim.config.document import Config
from firmsim.config.policy import POLICY_TABLES
from firmsim.errors import InputError
from firmsim.results import Result
from firmsim.world import World

if TYPE_CHECKING:
    from firmsim.equilibrium.result import Equilibrium

# The keys of [simulation] that `solve_on_firms` takes.
_USED_ON_FIRMS = {"draws", "seed"}


def analyse(
    config: Config,
    world: World,
    finish: "Callable[[Equilibrium], Result]",
    *,
    draws_firms: bool,
    threads: int | None,
    scheduler: Any,
) -> Result:
    """Every analysis that the config asks for, around what `finish` makes of their equilibrium."""
    from firmsim.policy.costs import with_zero_flows
    from firmsim.policy.study import Study, combined

    assert config.model is not None
    models = config.model.build(world, config.data.reading_options())
    shocks = [shock.build(config.data) for shock in config.shock]
    options: dict[str, Any] = {"shocks": shocks, **config.equilibrium.options(world)}
    if config.costs is not None:
        world = with_zero_flows(world, models, config.costs.zero_flows)
    if config.target is not None:
        options["target"] = firmsim.Target(**dict(config.target))

    studies: list[Study] = []  # in the order of the summary, which is not the order of the work
    equilibrium: Equilibrium | None = None
    if config.sensitivity is not None:
        intervals = firmsim.sensitivity(
            world,
            models,
            **options,
            **dict(config.sensitivity),
            threads=threads,
            scheduler=scheduler,
        )
        studies.append(intervals)
        equilibrium = intervals.equilibrium
        # An estimate replaces the model's parameters, and every table must be of one model.
        models = dict(zip(world.sectors, equilibrium.models, strict=True))
    if config.compare is not None:
        keys = dict(config.compare)
        if draws_firms and config.compare.distributions and config.simulation.home is not None:
            keys |= config.simulation.model_dump(include={"home", "draws", "seed"})
        comparison = firmsim.compare_models(world, models, **options, **keys)
        studies.insert(0, comparison)
        equilibrium = comparison.equilibrium
    if config.target is not None:
        sized = firmsim.size_shock(world, models, **options)
        studies.insert(0, sized)
        if equilibrium is None:
            equilibrium = sized.equilibrium
    if equilibrium is None:
        equilibrium = firmsim.solve(world, models, **options)
    if config.costs is not None:
        studies.append(firmsim.calibrate_costs(equilibrium.world, models))
    return combined(finish(equilibrium), studies)


def solve_on_firms(config: Config, world: World, *, threads: int | None, scheduler: Any) -> Result:
    assert config.model is not None
    assert config.firm_equilibrium is not None
    _refuse_unused_on_firms(config)
    return firmsim.solve_on_firms(
        world,
        config.model.build(world, config.data.reading_options()),
        shocks=[shock.build(config.data) for shock in config.shock],
        distribution=config.firm_equilibrium.build(config.data.reading_options()),
        threads=threads,
        scheduler=scheduler,
        **config.simulation.model_dump(include=_USED_ON_FIRMS, exclude_none=True),
        **config.equilibrium.options(),
    )


def _refuse_unused_on_firms(config: Config) -> None:
    unused = [f"[{name}]" for name in POLICY_TABLES if name in config.model_fields_set]
    keys = config.simulation.model_dump(exclude_defaults=True).keys() - _USED_ON_FIRMS
    unused += [f"[simulation] {key}" for key in sorted(keys)]
    if unused:
        raise InputError(
            f"[firm_equilibrium] has no use for {', '.join(unused)}. Remove one of them."
        )
