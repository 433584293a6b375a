"""`simulate` for an oligopoly."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import whole_number
from firmsim.distributions.ranking import PowerLaw
from firmsim.equilibrium.economy.accounts import read_accounts
from firmsim.equilibrium.undrawn import Undrawn
from firmsim.errors import InputError
from firmsim.firms.sector_state import SectorState
from firmsim.industries.sectors import industries_of
from firmsim.kernels.compile import Stopwatch
from firmsim.messages import counted, listed, warn, warned
from firmsim.moments.accumulation import HomeFirms
from firmsim.moments.home import HomeMarkets
from firmsim.runtime.cluster import connected
from firmsim.simulation.finite.simulate import MOST_CELLS
from firmsim.simulation.oligopoly.country_tables import country_tables
from firmsim.simulation.oligopoly.equilibria import Economies
from firmsim.simulation.oligopoly.listing import OligopolyListing
from firmsim.simulation.oligopoly.one_world import OligopolyRun
from firmsim.simulation.oligopoly.remarks import caveats_on, headlines, notes_on
from firmsim.simulation.oligopoly.result import OligopolySimulation
from firmsim.simulation.oligopoly.sector_tables import home_tables, sector_tables
from firmsim.simulation.oligopoly.verdict import reconciliation_of, worded
from firmsim.simulation.oligopoly.worlds import Worlds, draw_worlds
from firmsim.simulation.options import SimulationOptions
from firmsim.simulation.reconciliation import CellLabels
from firmsim.simulation.tables import Tables, judged, observed_beside, stacked
from firmsim.simulation.threshold_notes import threshold_notes


def simulate_oligopoly(
    problem: Undrawn,
    options: SimulationOptions,
    *,
    replications: int | None,
    checkpoint: str | os.PathLike[str] | None,
    unused: Mapping[str, Any],
) -> OligopolySimulation:
    """`unused` are the arguments of `simulate` that were given, and mean nothing here."""
    stopwatch = Stopwatch()
    _refuse(options, unused)
    economies = _economies(problem, options.seed)
    world = economies.world
    shown = _shown(economies, options.sector)
    run = OligopolyRun(
        economies=economies,
        replications=_replications(economies, replications, options.home),
        shown=shown,
        homes=_homes(economies, shown, options),
        labour_share=options.labour_share,
    )
    homes = [HomeFirms(markets) for markets in run.homes.values()]
    observed = observed_beside(options, homes)

    with connected(options.scheduler, options.threads) as client:
        worlds = draw_worlds(run, {"threads": options.threads, "scheduler": client}, checkpoint)
    tables, verdict = judged(stacked(_tables(run, worlds)), observed)

    first = worlds.first
    products = max(model.products for model in economies.oligopolies.values())
    each = " in each sector" if len(economies.oligopolies) > 1 else ""
    seconds = stopwatch.seconds
    drawn = (
        f"Calibrated and cleared {counted(run.replications, 'world')} of "
        f"{counted(products, 'product')}{each} in {seconds:.2f} s, with seed {options.seed}."
    )
    caveats = warned(
        each for each in caveats_on(economies, worlds, tables) if each not in problem.notes
    )
    return OligopolySimulation(
        draws=products,
        seed=options.seed,
        home=options.home,
        _origin=problem.record(),
        _listings=tuple(
            OligopolyListing(world, k, first.scenes[k], first.log_productivity[:, k]) for k in shown
        ),
        _tables=tables,
        _verdict=worded(verdict, tables["reconciliation"]),
        _settings={"replications": run.replications, **options.recorded()},
        _notes=(*problem.notes, *notes_on(economies, worlds), *threshold_notes(homes), *caveats),
        _headlines=(drawn, *headlines(problem, tables)),
        _seconds=seconds,
    )


def _refuse(options: SimulationOptions, unused: Mapping[str, Any]) -> None:
    remedies = {
        "draws": "Remove it: the model's products and sellers_per_product set a world's size.",
        "std_error": "Remove it, and set replications for the spread across worlds.",
        "wages": "Remove it: there is no continuum, so every world's wages clear.",
        "sample_firms": "Remove it: its firms all have weight 1, and save_firms writes them.",
    }
    for name, value in {**unused, "sample_firms": options.sample_firms}.items():
        if value is not None:
            raise InputError(f"An oligopoly has no use for {name}. {remedies[name]}")
    if options.sampling != "weighted":
        warn(f'sampling = "{options.sampling}" changes nothing in an oligopoly. Remove it.')


def _economies(problem: Undrawn, seed: int) -> Economies:
    world = problem.world
    accounts = read_accounts(world)
    if accounts.notes:
        world = replace(world, flows=accounts.flows)
    models: list[Any] = list(problem.models)
    oligopolies = {
        k: own for k, own in enumerate(models) if own.needs_draws and world.flows[k].any()
    }
    if not oligopolies:
        raise InputError("No oligopoly sector sells anything. Give those sectors another kind.")
    industries = industries_of(world, models)
    others = {k: industry for k, industry in industries.items() if k not in oligopolies}
    return Economies(
        problem=problem, world=world, oligopolies=oligopolies, others=others, seed=seed
    )


def _shown(economies: Economies, sectors: tuple[str, ...] | None) -> tuple[int, ...]:
    world = economies.world
    if sectors is None:
        return tuple(economies.oligopolies)
    chosen = sorted({world.sector_index(label) for label in sectors})
    if others := [world.sectors[k] for k in chosen if k not in economies.oligopolies]:
        known = listed(world.sectors[k] for k in economies.oligopolies)
        raise InputError(
            f"Beside an oligopoly, {listed(others)} stays analytic and has no firms to draw. "
            f"Choose among {known}."
        )
    return tuple(chosen)


def _replications(economies: Economies, replications: int | None, home: str | None) -> int:
    links = economies.world.flows.size
    count = whole_number(
        "replications",
        1 if replications is None else replications,
        least=1,
        most=max(MOST_CELLS // (16 * links), 2),  # a world keeps some 16 numbers for each link
    )
    has_one_product = any(model.products == 1 for model in economies.oligopolies.values())
    if home is not None and count == 1 and has_one_product:
        raise InputError(
            "The moments of one product in one world have no standard error. Raise products or "
            "replications, or remove home."
        )
    return count


def _homes(
    economies: Economies, shown: tuple[int, ...], options: SimulationOptions
) -> dict[int, HomeMarkets]:
    """In the sectors where the home has firms. The data give their rough numbers."""
    if options.home is None:
        return {}
    world = economies.world
    source = world.country_index(options.home)
    homes = {}
    for k in shown:
        if world.sales[k, source] == 0:
            continue
        model = economies.oligopolies[k]
        state = SectorState.as_observed(world, k)
        sellers = model.sellers_in(world.countries)
        markets = state.home_markets(
            source,
            np.nan_to_num(state.shares[0, :, source]) * sellers * model.products,
            labour_share=options.labour_share or state.labour_share(source, model),
            highest_markup=model.max_markup,
            ranking=PowerLaw(model.theta),
            highest_rank=float(4 * sellers.max() * np.exp(2 * model.advantage_sd)),
        )
        homes[k] = markets.cut_at(options.threshold)
    return homes


def _tables(run: OligopolyRun, worlds: Worlds) -> Iterator[Tables]:
    economies = run.economies
    world = economies.world
    yield country_tables(economies.problem, worlds)
    yield {"reconciliation": reconciliation_of(economies, worlds)}
    for k, totals in worlds.sectors.items():
        labels = CellLabels(
            sector=world.sectors[k], markets=world.countries, sources=world.countries
        )
        yield sector_tables(labels, economies.oligopolies[k], totals, worlds.first.by_product[k])
        if k in worlds.homes:
            yield home_tables(worlds.homes[k], totals)
    if worlds.first.named is not None:
        yield {"shocked_firms": _shocked_firms(economies, worlds.first.named)}


def _shocked_firms(economies: Economies, named: pd.DataFrame) -> pd.DataFrame:
    """With the `firm` and `product` that they have in the firm table."""
    world = economies.world
    products = np.array([economies.oligopolies[k].products for k in named["sector"]], np.int64)
    draw = named["number"] * products + named["product"]
    columns = {
        "sector": [world.sectors[k] for k in named["sector"]],
        "product": named["product"] + 1,
        "firm": draw * len(world.countries) + named["source"],
        "exporter": [world.countries[i] for i in named["source"]],
        "baseline_sales": named["sales"],
        "factor": np.exp(named["log_shock"]),
    }
    return pd.DataFrame(columns)
