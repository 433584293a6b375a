"""What `run`, `solve` and `estimate` do with a config: calls to the public API, in order."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import firmsim
from firmsim.config.analyses import analyse, solve_on_firms
from firmsim.config.document import Config
from firmsim.config.policy import POLICY_TABLES
from firmsim.config.side_files import warn_of_idle_options
from firmsim.data.inputs import Inputs
from firmsim.errors import InputError
from firmsim.results import Result
from firmsim.runtime.display import say
from firmsim.world import World


@dataclass(frozen=True)
class Resources:
    """Where a job runs. None of this changes its results."""

    threads: int | None = None
    scheduler: Any = None
    checkpoint: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Job:
    """One command that turns a config into a result."""

    name: str
    do: Callable[[Config, Inputs, Resources], Result]
    section: str  # the table that it cannot do without
    example: str  # a key of that table
    files: tuple[str, ...]  # what it is expected to write, so that a clash is found early
    resumes: bool = False
    uses_scheduler: Callable[[Config], bool] = lambda config: True

    def require_section(self, config: Config) -> None:
        if getattr(config, self.section) is None:
            raise InputError(
                f"firmsim {self.name} needs a [{self.section}] table, and the config has none. "
                f"Add one, with a line such as {self.example}."
            )


def _name_unused(config: Config, job: str, tables: tuple[str, ...]) -> None:
    """One config may serve several commands, so another command's table is only pointed out."""
    unused = [name for name in tables if name in config.model_fields_set]
    names = ["[[shock]]" if name == "shock" else f"[{name}]" for name in unused]
    if job == "solve" and config.data.firms is not None:
        names.append("[data] firms")
    if names:
        say(f"Note: firmsim {job} does not use {', '.join(names)}.")


def _world(config: Config, inputs: Inputs) -> World:
    if inputs.world is None:
        raise InputError("An equilibrium needs trade flows. Add flows or dataset to [data].")
    warn_of_idle_options(config)
    return config.aggregate.apply(inputs.world, config.data)


def _equilibrium(
    config: Config, world: World, resources: Resources, finish: Callable[[Result], Result] | None
) -> Result:
    """The equilibrium, or what `finish` makes of it, with any policy analyses beside it."""
    assert config.model is not None
    if config.firm_equilibrium is not None:  # it draws its own firms, so there is nothing to finish
        return solve_on_firms(
            config, world, threads=resources.threads, scheduler=resources.scheduler
        )
    draws_firms = finish is not None
    finish = finish or (lambda solved: solved)
    if config.model_fields_set & {*POLICY_TABLES}:
        return analyse(
            config,
            world,
            finish,
            draws_firms=draws_firms,
            threads=resources.threads,
            scheduler=resources.scheduler,
        )
    models = config.model.build(world, config.data.reading_options())
    shocks = [shock.build(config.data) for shock in config.shock]
    return finish(firmsim.solve(world, models, shocks=shocks, **config.equilibrium.options(world)))


def _solve(config: Config, inputs: Inputs, resources: Resources) -> Result:
    drawn = config.firm_equilibrium is not None  # which takes its draws from [simulation]
    _name_unused(config, "solve", ("estimate",) if drawn else ("simulation", "estimate"))
    return _equilibrium(config, _world(config, inputs), resources, None)


def _run(config: Config, inputs: Inputs, resources: Resources) -> Result:
    assert config.model is not None
    _name_unused(config, "run", ("estimate",))
    options = {"observed": inputs.firms, **vars(resources)}  # read before a long solve, not after
    if inputs.firms is not None:
        inputs.firms.attrs["unit"] = ""  # [data] has settled it
    if inputs.world is None and inputs.sellers is not None:
        _refuse_without_flows(config)
        return config.simulation.run(inputs.sellers, model=config.model.single(), **options)
    world = _world(config, inputs)
    if config.firm_equilibrium is not None and inputs.firms is not None:
        raise InputError("[firm_equilibrium] has no use for [data] firms. Remove one of them.")
    if config.simulation.home is not None:
        world.country_index(config.simulation.home)
    return _equilibrium(config, world, resources, partial(config.simulation.run, **options))


def _refuse_without_flows(config: Config) -> None:
    if config.shock:
        raise InputError(
            "A [[shock]] needs trade flows. Add flows to [data], or give the changes as the "
            "columns sellers_ratio and sales_ratio of the sellers table."
        )
    on_flows = {"aggregate", "equilibrium", "firm_equilibrium", *POLICY_TABLES}
    if stranded := config.model_fields_set & on_flows:
        name = min(stranded)
        raise InputError(f"[{name}] needs trade flows. Add flows to [data], or remove [{name}].")


def _estimate(config: Config, inputs: Inputs, resources: Resources) -> Result:
    assert config.estimate is not None
    if "aggregate" in config.model_fields_set:
        raise InputError(
            "firmsim estimate takes the data as they are. Remove [aggregate], or aggregate the "
            "tables first."
        )
    _name_unused(config, "estimate", ("shock", "equilibrium", "firm_equilibrium", *POLICY_TABLES))
    return config.estimate.run(
        config, inputs, threads=resources.threads, scheduler=resources.scheduler
    )


def _solve_uses_scheduler(config: Config) -> bool:
    return config.sensitivity is not None or config.firm_equilibrium is not None


def _estimate_uses_scheduler(config: Config) -> bool:
    """Only bootstrap draws go to workers, and each estimator has its own default number."""
    assert config.estimate is not None
    estimator = getattr(firmsim, f"estimate_{config.estimate.method}", None)
    if estimator is None:  # a table of moments
        return False
    parameters = inspect.signature(estimator).parameters
    if "scheduler" not in parameters:
        return False
    draws = config.estimate.bootstrap
    return bool(parameters["bootstrap"].default if draws is None else draws)


SOLVE = Job(
    name="solve",
    do=_solve,
    section="model",
    example='kind = "bejk"',
    files=("countries.csv", "flows.csv"),
    uses_scheduler=_solve_uses_scheduler,
)
RUN = Job(
    name="run",
    do=_run,
    section="model",
    example=SOLVE.example,
    files=(*SOLVE.files, "reconciliation.csv", "moments.csv"),
    resumes=True,
)
ESTIMATE = Job(
    name="estimate",
    do=_estimate,
    section="estimate",
    example='method = "gravity"',
    files=("estimates.csv",),
    uses_scheduler=_estimate_uses_scheduler,
)
