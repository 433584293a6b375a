"""`simulate`: draw the firms of an equilibrium, and reconcile them with it."""

import os
import time
from typing import Any

import pandas as pd

import firmsim
from firmsim.arguments import require_choice, require_number, whole_number
from firmsim.equilibrium.result import Equilibrium
from firmsim.errors import InputError
from firmsim.messages import warn
from firmsim.models.base import Model
from firmsim.moments.observed import beside_model, observe_beside, require_labour_share
from firmsim.runtime import Checkpoint, fingerprint, thread_count
from firmsim.runtime.cluster import connected
from firmsim.sellers import Sellers
from firmsim.simulation.continuum.run import MOST_DRAWS, Run
from firmsim.simulation.result import Simulation
from firmsim.simulation.sectors import Sector, equilibrium_sectors, exporter_sector
from firmsim.simulation.verdict import judge
from firmsim.spelling import normalised

DEFAULT_DRAWS, PILOT_DRAWS, FEWEST_DRAWS = 1_000_000, 100_000, 1_000


def simulate(
    subject: Equilibrium | Sellers,
    model: Model | None = None,
    *,
    draws: int | float | None = None,
    std_error: float | None = None,
    seed: int = 1,
    home: str | None = None,
    population: str = "continuum",
    replications: int | None = None,
    sampling: str = "weighted",
    labour_share: float | None = None,
    observed: pd.DataFrame | str | os.PathLike[str] | None = None,
    save_firms: bool | str = False,
    sample_firms: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Simulation:
    """Draw firms at the baseline and the counterfactual, add them up, and test the sums.

    Args:
        subject: A solved equilibrium, or one exporter's `Sellers`, which also needs `model`.
        draws: For each sector, goods (EK, BEJK) or firms over all sources. A million by default.
        std_error: In place of `draws`, the largest standard error of a trade share to accept.
        home: The country whose firms get moments and outcomes.
        population: "finite" draws whole firms of weight 1, and `draws` is then a world's size.
        replications: How many finite worlds to draw. A hundred by default.
        sampling: "weighted" draws the tail of sales more often; "plain" does not.
        labour_share: Of variable cost, for value added per worker. By default from the inputs.
        observed: A table of the home's real firms, whose moments are set beside the model's.
        save_firms: Whether `save` also writes firms.parquet; "home" writes the home's alone.
        sample_firms: How many equally weighted home firms `save` writes to firm_sample.parquet.
        threads, scheduler: Where to run. They change no result.
        checkpoint: A file from which an interrupted run resumes.
    """
    started = time.perf_counter()
    seed, home = whole_number("seed", seed, 0, 2**63), _home(subject, model, home)
    require_choice("sampling", sampling, ("weighted", "plain"))
    _check_home_options(home, labour_share, observed, save_firms)
    if observed is not None and isinstance(subject, Equilibrium):
        from firmsim.data.firm_tables import firms_in_unit

        observed = firms_in_unit(observed, subject.world.unit)
    if sample_firms is not None:
        _require_home(home, "sample_firms")
        sample_firms = whole_number("sample_firms", sample_firms, 1, 10**9)
    thread_count(threads)
    if _is_finite(population, replications, std_error=std_error, sample_firms=sample_firms):
        from firmsim.simulation.finite.simulate import simulate_finite

        if sampling == "plain":
            warn('sampling = "plain" changes nothing in a finite world. Remove it.')
        return simulate_finite(
            subject, draws=draws, replications=replications, seed=seed, home=home,
            labour_share=labour_share, observed=observed, save_firms=save_firms, threads=threads,
            scheduler=scheduler,
        )  # fmt: skip

    first_draws = _first_draws(draws, std_error)
    options: dict[str, Any] = {"seed": seed, "tail": sampling == "weighted", "home": home}
    if isinstance(subject, Sellers):
        assert model is not None
        sectors = [exporter_sector(subject, model, **options)]
    else:
        sectors = list(equilibrium_sectors(subject, labour_share=labour_share, **options))
    notes = _notes(subject, sectors)
    data = (
        None if observed is None else observe_beside(observed, [s.home for s in sectors if s.home])
    )

    saved = None
    if checkpoint is not None:
        saved = Checkpoint(checkpoint, _fingerprint(sectors, first_draws, std_error))
    with connected(scheduler, threads) as client:
        run = Run(sectors, saved, threads=threads, scheduler=client)
        tables = run.tables(first_draws, std_error)
    tables["reconciliation"], verdict = judge(tables["reconciliation"])
    if data is not None:
        tables["moments"] = beside_model(tables["moments"], data)

    settings = {"sampling": sampling, "std_error": std_error, "labour_share": labour_share}
    return Simulation(
        draws=run.draws,
        seed=seed,
        home=home,
        _subject=subject,
        _populations=tuple(sector.population for sector in sectors),
        _tables=tables,
        _verdict=verdict,
        _settings=settings
        | {"save_firms": save_firms, "sample_firms": sample_firms}
        | ({"model": model.to_dict()} if model else {}),
        _notes=notes,
        _seconds=time.perf_counter() - started,
        _threads=threads,
    )


def _is_finite(population: str, replications: int | None, **continuum_only: object) -> bool:
    require_choice("population", population, ("continuum", "finite"))
    if population == "continuum" and replications is not None:
        raise InputError('replications counts finite worlds. Set population = "finite" too.')
    for name, value in continuum_only.items():
        if population == "finite" and value is not None:
            raise InputError(f"A finite world has no use for {name}. Remove it.")
    return population == "finite"


def _first_draws(draws: float | None, std_error: float | None) -> int:
    if std_error is None:
        given = DEFAULT_DRAWS if draws is None else draws
        return whole_number("draws", given, FEWEST_DRAWS, MOST_DRAWS)
    if draws is not None:
        raise InputError("Both draws and std_error are set. Give one or the other.")
    require_number("std_error", std_error, above=0)
    return PILOT_DRAWS


def _home(subject: object, model: object, home: str | None) -> str | None:
    home = normalised(home)
    if isinstance(subject, Sellers):
        if not isinstance(model, Model):
            raise InputError("A table of sellers needs a model. Call simulate(sellers, EKK(...)).")
        return subject.exporter if home is None else home
    if not isinstance(subject, Equilibrium):
        raise InputError(
            f"Cannot simulate a {type(subject).__name__}. Pass the result of solve(world, model), "
            "or of read_sellers with a model."
        )
    if model is not None:
        raise InputError("An equilibrium has its own model. Leave model out, and name draws=.")
    return home


def _require_home(home: str | None, option: str) -> None:
    if home is None:
        raise InputError(f"{option} is about one country's firms. Set home to that country.")


def _check_home_options(
    home: str | None, labour_share: float | None, observed: object, save_firms: object
) -> None:
    if observed is not None:
        _require_home(home, "A table of observed firms")
    if save_firms == "home":
        _require_home(home, 'save_firms = "home"')
    elif not isinstance(save_firms, bool):
        raise InputError(f'save_firms is {save_firms!r}. Give true, false or "home".')
    if labour_share is not None:
        require_labour_share(labour_share)
        if home is None:
            warn("labour_share changes nothing without a home. Set home, or remove labour_share.")


def _notes(subject: Equilibrium | Sellers, sectors: list[Sector]) -> tuple[str, ...]:
    """What the reader should know. Raises if there is nothing to draw."""
    if not sectors:
        raise InputError(
            "No sector has firms to draw: Armington and Krugman sectors are analytic. Use solve "
            "alone, or an ek, bejk, melitz or ekk model."
        )
    notes, populations = [], [sector.population for sector in sectors]
    if isinstance(subject, Equilibrium):
        drawn = {population.sector for population in populations}
        if analytic := [label for label in subject.world.sectors if label not in drawn]:
            notes.append(f"Analytic sectors, with no firms to draw: {', '.join(analytic)}.")
        selects = any(model.fixed_cost_elasticity > 0 for model in subject.models)
        if selects and subject.world.sellers is None and any(sector.home for sector in sectors):
            notes.append(
                "The data have no counts of sellers, so Zhai's rule of thumb sets them, and with "
                "them the share of firms that export. Give a sellers table before quoting moments."
            )
    elif subject.mean_sales is None:
        notes.append("The table has no mean_sales, so sales are over each market's baseline mean.")
    heaviest = max(population.q for population in populations)
    if heaviest >= 0.5 and not populations[0].tail:
        notes.append(
            f"With (sigma − 1)/theta = {heaviest:.3g}, sales have infinite variance: plain draws "
            "converge slowly, their standard errors mean nothing, and the verdict is likely to "
            'fail. Use sampling = "weighted".'
        )
        warn(notes[-1])
    return tuple(notes)


def _fingerprint(sectors: list[Sector], draws: int, std_error: float | None) -> str:
    """Everything that the sums depend on."""
    parts = [(sector.population.primitives(), sector.home) for sector in sectors]
    return fingerprint(firmsim.__version__, draws, std_error, parts)
