"""`simulate` for a continuum of firms."""

import os
from typing import Any

import firmsim
from firmsim.arguments import require_number, whole_number
from firmsim.equilibrium.result import Equilibrium
from firmsim.errors import InputError
from firmsim.firms.kinds import kinds_with
from firmsim.kernels.compile import Stopwatch
from firmsim.messages import alternatives, counted, warn, warned
from firmsim.models.base import Model
from firmsim.models.selection import with_fixed_costs
from firmsim.runtime.checkpoint import Checkpoint, fingerprint
from firmsim.runtime.cluster import connected
from firmsim.sellers import Sellers
from firmsim.simulation.clearing.markets import Clearing
from firmsim.simulation.clearing.wording import as_calibrated, as_equilibrium, largest_gaps
from firmsim.simulation.continuum.listing import WeightedListing
from firmsim.simulation.continuum.run import MOST_DRAWS, Run
from firmsim.simulation.options import SimulationOptions
from firmsim.simulation.result import Simulation
from firmsim.simulation.sectors import EquilibriumFirms, Sector, exporter_sector
from firmsim.simulation.tables import Tables, judged, observed_beside
from firmsim.simulation.threshold_notes import threshold_notes

DEFAULT_DRAWS = 1_000_000
PILOT_DRAWS = 100_000  # the first try at a target standard error
FEWEST_DRAWS = 1_000


def simulate_continuum(
    subject: Equilibrium | Sellers,
    model: Model | None,
    options: SimulationOptions,
    *,
    draws: float | None,
    std_error: float | None,
    checkpoint: str | os.PathLike[str] | None,
) -> Simulation:
    stopwatch = Stopwatch()
    first_draws = _first_draws(draws, std_error)
    settings = {"sampling": options.sampling, "std_error": std_error, **options.recorded()}
    origin: dict[str, Any] = {}
    clearing = None
    if isinstance(subject, Sellers):
        assert model is not None
        sectors, notes = _of_exporter(subject, model, options)
        origin = _exporter_origin(subject, model)
        settings["model"] = model.to_dict()
    else:
        sectors, notes = _of_equilibrium(subject, options)
        clearing = Clearing(subject)
    notes += _plain_draws_caveat(sectors)
    has_counts = isinstance(subject, Sellers) or subject.world.sellers is not None
    notes += threshold_notes((sector.home for sector in sectors), has_counts=has_counts)
    observed = observed_beside(options, (sector.home for sector in sectors))

    saved = None
    if checkpoint is not None:
        primitives = [(sector.population.primitives(), sector.home) for sector in sectors]
        markets = None if clearing is None else clearing.primitives()
        job = fingerprint(firmsim.__version__, first_draws, std_error, primitives, markets)
        saved = Checkpoint(checkpoint, job)
    with connected(options.scheduler, options.threads) as client:
        run = Run(sectors, saved, clearing, threads=options.threads, scheduler=client)
        tables = run.tables(first_draws, std_error)
    if clearing is None:
        tables, verdict = judged(tables, observed)
        verdict = as_calibrated(verdict, has_ratios=sectors[0].population.roster.scenarios > 1)
    else:
        cleared = clearing.cleared(tables.pop("books", None))
        tables["reconciliation"] = cleared.below(tables["reconciliation"])
        tables, verdict = judged(tables, observed)
        verdict = as_equilibrium(verdict, tables["reconciliation"], cleared.exact_conditions)
        notes += cleared.notes

    seconds = stopwatch.seconds
    each = " in each sector" if len(sectors) > 1 else ""
    drawn = f"Simulated {run.draws:,} draws{each} in {seconds:.2f} s, seed {options.seed}."
    return Simulation(
        draws=run.draws,
        seed=options.seed,
        home=options.home,
        _basis=None if isinstance(subject, Sellers) else subject,
        _origin=origin,
        _listings=tuple(
            WeightedListing(sector.population, run.draws, options.threads) for sector in sectors
        ),
        _tables=tables,
        _verdict=verdict,
        _settings=settings,
        _notes=tuple(notes),
        _headlines=(drawn, _largest_error(tables), *largest_gaps(tables["reconciliation"])),
        _seconds=seconds,
    )


def _first_draws(draws: float | None, std_error: float | None) -> int:
    if std_error is None:
        given = DEFAULT_DRAWS if draws is None else draws
        return whole_number("draws", given, FEWEST_DRAWS, MOST_DRAWS)
    if draws is not None:
        raise InputError("Both draws and std_error are set. Give one or the other.")
    require_number("std_error", std_error, above=0)
    return PILOT_DRAWS


def _of_equilibrium(
    equilibrium: Equilibrium, options: SimulationOptions
) -> tuple[list[Sector], list[str]]:
    """The sectors to draw, and what the reader should know about them."""
    firms = EquilibriumFirms(
        equilibrium,
        seed=options.seed,
        sampling=options.sampling,
        sectors=options.sector,
        home=options.home,
        labour_share=options.labour_share,
        threshold=options.threshold,
    )
    sectors = firms.continuum()
    if not sectors:
        kinds = " and ".join(dict.fromkeys(model.kind for model in equilibrium.models))
        raise InputError(
            f"No sector has firms to draw: {kinds} sectors are analytic. Use solve alone, or "
            f"{alternatives(kinds_with('continuum'))}."
        )
    notes = firms.notes()
    drawn_models = (sector.model for sector in firms.to_draw())
    lacks_counts = with_fixed_costs(drawn_models) and equilibrium.world.sellers is None
    if lacks_counts and any(sector.home for sector in sectors):
        notes.append(
            "The data have no counts of sellers, so the model's rule of thumb sets them, and with "
            "them who exports. Give a sellers table before quoting moments."
        )
    return sectors, notes


def _of_exporter(
    sellers: Sellers, model: Model, options: SimulationOptions
) -> tuple[list[Sector], list[str]]:
    if options.sector is not None:
        raise InputError("A table of sellers has one sector. Remove sector.")
    sector = exporter_sector(
        sellers,
        model,
        seed=options.seed,
        sampling=options.sampling,
        home=options.home,
        threshold=options.threshold,
    )
    notes = warned(model.notes)
    notes += sector.population.notes
    if sellers.mean_sales is None:
        notes.append("The table has no mean_sales, so sales are over each market's baseline mean.")
    return [sector], notes


def _exporter_origin(sellers: Sellers, model: Model) -> dict[str, Any]:
    markets = counted(len(sellers.markets), "market")
    return {
        "title": f"{type(model).__name__} firms of {sellers.exporter} in {markets}",
        "credit": sellers.credit,
        "notes": sellers.notes,
        "checksums": sellers.checksums,
    }


def _plain_draws_caveat(sectors: list[Sector]) -> list[str]:
    heaviest_tail = max(sector.population.sales_tail for sector in sectors)
    apparent_tail = max(sector.population.apparent_tail for sector in sectors)
    if max(heaviest_tail, apparent_tail) < 0.5 or sectors[0].population.plan.weighted:
        return []
    cause = f"With (sigma − 1)/theta = {heaviest_tail:.3g}, sales have infinite variance"
    if heaviest_tail < 0.5:
        cause = "With this distribution, a few rare firms make most of the variance of sales"
    caveat = (
        f"{cause}: plain draws converge slowly, their standard errors mean nothing, and the "
        'verdict is likely to fail. Use sampling = "weighted".'
    )
    warn(caveat)
    return [caveat]


def _largest_error(tables: Tables) -> str:
    errors = tables["error_by_draws"]
    is_share = errors["quantity"].iloc[0] == "trade_share"
    what = "a trade share" if is_share else "mean sales, relative"
    worst = errors.groupby("sector")["max_error"].last().max()
    cells = tables["reconciliation"]
    cells = cells[cells["quantity"] == errors["quantity"].iloc[0]]
    std_error = (cells["std_error"] / (1.0 if is_share else cells["analytic"])).max()
    return f"Largest error in {what}: {worst:.2g} (standard errors reach {std_error:.2g})."
