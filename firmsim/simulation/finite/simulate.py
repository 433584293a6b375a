"""`simulate(..., population="finite")`: whole firms, at the continuum's wages and spending."""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import whole_number
from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.economy.accounts import read_accounts
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.sellers import seller_counts
from firmsim.errors import InputError
from firmsim.firms.continuum.melitz import MelitzFirms
from firmsim.firms.continuum.ricardian import Goods
from firmsim.firms.whole.exact_tests import goods_tests, melitz_tests
from firmsim.firms.whole.melitz import WholeGoods, WholeMelitz
from firmsim.models.melitz import Melitz
from firmsim.moments.observed import beside_model, observe_beside
from firmsim.runtime.cluster import connected
from firmsim.simulation.finite.listing import FiniteSimulation
from firmsim.simulation.finite.worlds import (
    FiniteSector,
    distribution_rows,
    draw_worlds,
    reconciliation_rows,
    spread,
)
from firmsim.simulation.on_firms.tables import labelled_cells
from firmsim.simulation.sectors import Sector, equilibrium_sectors
from firmsim.simulation.verdict import judge

DEFAULT_FIRMS, FEWEST_FIRMS, MOST_FIRMS = 10_000, 10, 20_000_000
DEFAULT_REPLICATIONS, MOST_CELLS = 100, 50_000_000
TESTS: dict[type, Any] = {WholeGoods: goods_tests, WholeMelitz: melitz_tests}


def simulate_finite(
    subject: object,
    *,
    draws: float | None,
    replications: int | None,
    seed: int,
    home: str | None,
    labour_share: float | None,
    observed: Any,
    save_firms: bool | str,
    threads: int | None,
    scheduler: Any,
) -> FiniteSimulation:
    started, equilibrium = time.perf_counter(), _checked(subject)
    size = whole_number(
        "draws", DEFAULT_FIRMS if draws is None else draws, FEWEST_FIRMS, MOST_FIRMS
    )
    count = DEFAULT_REPLICATIONS if replications is None else replications
    most = max(MOST_CELLS // len(equilibrium.world.countries) ** 2, 2)
    count = whole_number("replications", count, 1 + (home is not None), most)
    counted, sizes = _with_counts(equilibrium, size, rescale=draws is not None)
    options: dict[str, Any] = {"seed": seed, "home": home, "labour_share": labour_share}
    sectors = [_whole(s, size, count) for s in equilibrium_sectors(counted, tail=False, **options)]
    if not sectors:
        raise InputError("No sector has firms to draw. Use an ek, bejk or melitz model.")
    homes = [sector.home for sector in sectors if sector.home]
    data = None if observed is None else observe_beside(observed, homes)

    with connected(scheduler, threads) as client:
        tables = _tables(equilibrium, sectors, threads=threads, scheduler=client)
    tables["reconciliation"], verdict = judge(tables["reconciliation"])
    if data is not None:
        tables["moments"] = beside_model(tables["moments"], data)
    settings = {"population": "finite", "replications": count, "labour_share": labour_share}
    return FiniteSimulation(
        draws=max(sizes.get(sector.conditions.sector, size) for sector in sectors),
        seed=seed,
        home=home,
        _subject=equilibrium,
        _populations=tuple(sector.firms.population for sector in sectors),
        _sectors=tuple(sectors),
        _tables=tables,
        _verdict=verdict,
        _settings=settings | {"save_firms": save_firms, "sample_firms": None},
        _notes=tuple(_notes(equilibrium, sectors, draws is None and len(sizes) < len(sectors))),
        _seconds=time.perf_counter() - started,
        _threads=threads,
    )


def _checked(subject: object) -> Equilibrium:
    if not isinstance(subject, Equilibrium):
        raise InputError("A finite world needs trade flows for its price indices. Give flows.")
    for model in subject.models:
        if model.population not in (None, "melitz", "ricardian"):
            raise InputError(
                f"There is no finite world for {model.kind}. Use ek, bejk or melitz, or "
                'population = "continuum".'
            )
    if subject.demand.subsistence != StoneGeary().subsistence:
        raise InputError("A finite world's welfare needs Cobb-Douglas demand. Remove subsistence.")
    return subject


def _with_counts(
    equilibrium: Equilibrium, size: int, *, rescale: bool
) -> tuple[Equilibrium, dict[int, int]]:
    """Melitz sectors with `size` potential firms, and the sizes of those that keep the data's."""
    world, own = equilibrium.world, {}
    counts = np.full(world.flows.shape, np.nan)
    for k, model in enumerate(equilibrium.models):
        if isinstance(model, Melitz) and world.flows[k].any():
            counts[k], potential, _ = seller_counts(world, k, model)
            if rescale or world.sellers is None or not (world.sellers[k] > 0).any():
                counts[k] *= size / potential.sum()
            else:
                own[k] = whole_number("The data's firms", round(potential.sum()), 1, MOST_FIRMS)
    return replace(equilibrium, world=replace(world, sellers=counts)), own


def _whole(sector: Sector, size: int, replications: int) -> FiniteSector:
    population = sector.population
    if isinstance(population, Goods):
        firms: WholeGoods | WholeMelitz = WholeGoods(population, size)
        sellers = np.nan_to_num(population.conditions.shares) * size
    else:
        assert isinstance(population, MelitzFirms)
        firms, sellers = WholeMelitz(population), population.sellers
    home = sector.home and firms.home_markets(sector.home)
    return FiniteSector(firms, sellers, replications, home, sector.margins)


def _tables(
    equilibrium: Equilibrium, sectors: list[FiniteSector], **workers: Any
) -> dict[str, pd.DataFrame]:
    final = read_accounts(equilibrium.world).final
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    log_price = np.zeros((sectors[0].replications, final.shape[1]))
    for sector in sectors:
        worlds, tables = draw_worlds(sector, **workers)
        parts["distribution"] += distribution_rows(sector, worlds)
        for test in TESTS[type(sector.firms)](sector.firms, worlds):
            parts["reconciliation"] += reconciliation_rows(sector, test)
        for name, table in tables.items():
            parts[name].append(table)
        dearer = np.nan_to_num(np.log(worlds["price_index"] / sector.conditions.price))
        share = ratio(final[sector.conditions.sector], final.sum(axis=0))
        log_price += share * (dearer[:, -1] - dearer[:, 0])
    if equilibrium.shocked:
        worlds_table, welfare = _welfare(equilibrium, np.exp(log_price))
        parts["worlds"].append(worlds_table)
        parts["distribution"].insert(0, welfare)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def _welfare(equilibrium: Equilibrium, dearer: Floats) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`dearer` is each world's change in the cost of living, over the continuum's change."""
    world, continuum = equilibrium.world, equilibrium.countries
    changes = {
        name: continuum[name].to_numpy() * dearer**power
        for name, power in (("welfare", -1), ("real_wage", -1), ("price_index", 1))
    }
    keys = pd.MultiIndex.from_product(
        [range(1, len(dearer) + 1), world.countries], names=["replication", "country"]
    )
    table = pd.DataFrame({name: x.ravel() for name, x in changes.items()}, keys).reset_index()
    columns = spread(changes["welfare"], continuum["welfare"].to_numpy())
    return table, labelled_cells(world, 0, "counterfactual", "welfare", columns).assign(sector="")


def _notes(equilibrium: Equilibrium, sectors: list[FiniteSector], default: bool) -> Iterator[str]:
    world = equilibrium.world
    held = "Wages, input costs" if world.inputs is not None else "Wages"
    yield (
        f"{held}, spending and the expected number of potential firms stay at the continuum's "
        "values, which the countries and flows tables show. Price indices and sellers are each "
        "finite world's own."
    )
    if default:
        yield f"Results depend on the size of a world, here {DEFAULT_FIRMS:,}. Set it with draws."
    drawn = {sector.conditions.sector for sector in sectors}
    if analytic := [label for k, label in enumerate(world.sectors) if k not in drawn]:
        yield f"Analytic sectors, with no firms to draw: {', '.join(analytic)}."
