"""From an equilibrium, or one exporter's sellers, to the sectors that will be simulated."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.errors import InputError, unknown_name
from firmsim.firms.continuum.population import Population
from firmsim.firms.sector_state import Conditions
from firmsim.kernels.philox import make_key
from firmsim.models.base import Model
from firmsim.moments.outcomes import MARGINS
from firmsim.moments.sums import HomeMarkets
from firmsim.sellers import Sellers
from firmsim.world import ONE_SECTOR

if TYPE_CHECKING:
    from firmsim.equilibrium.result import Equilibrium


@dataclass(frozen=True, eq=False)
class Sector:
    """A population, and what the home country's tables need besides."""

    population: Population
    home: HomeMarkets | None = None
    margins: Floats | None = None  # [market, margin], in closed form


def _builder(model: Model) -> tuple[ModuleType, dict[str, Any]]:
    keys = model.to_dict()
    shape = {"theta": float(keys["theta"]), "sigma": float(keys.get("sigma", 1.0))}
    return import_module(f"firmsim.firms.continuum.{model.population}"), shape


def equilibrium_sectors(
    equilibrium: "Equilibrium",
    *,
    seed: int,
    tail: bool,
    home: str | None,
    labour_share: float | None,
) -> Iterator[Sector]:
    """Every sector that has firms to draw."""
    from firmsim.equilibrium.margins import link_margins

    world = equilibrium.world
    source = None if home is None else world.country_index(home)
    margins = link_margins(equilibrium) if equilibrium.shocked and source is not None else None
    for k, (label, model) in enumerate(zip(world.sectors, equilibrium.models, strict=True)):
        if model.population is None or not world.flows[k].any():
            continue
        module, shape = _builder(model)
        population = module.from_equilibrium(
            model,
            Conditions.of(equilibrium, k),
            sector=label,
            markets=world.countries,
            sources=world.countries,
            key=make_key(seed, label),
            tail=tail,
            home=source,
            **shape,
        )
        if source is None or world.sales[k, source] == 0:
            yield Sector(population)
            continue
        inputs = 0.0 if world.inputs is None else world.inputs[source, :, k].sum()
        from_data = max(1 - inputs / (1 - model.profit_share), 1e-6)
        markets = replace(population.home_markets(source), labour_share=labour_share or from_data)
        closed_forms = np.array([margins[m][k, :, source] for m in MARGINS]).T if margins else None
        yield Sector(population, markets, closed_forms)


def exporter_sector(
    sellers: Sellers, model: Model, *, seed: int, tail: bool, home: str | None
) -> Sector:
    if home not in (None, sellers.exporter):
        raise unknown_name("home for this table of sellers:", home, [sellers.exporter])
    if model.population is None or not hasattr(_builder(model)[0], "from_sellers"):
        raise InputError(
            f"A table of sellers cannot be simulated under {model.kind}, which needs trade flows. "
            "Give flows, or use an ekk or melitz model."
        )
    module, shape = _builder(model)
    population = module.from_sellers(
        model,
        sellers,
        sector=ONE_SECTOR,
        markets=sellers.markets,
        sources=(sellers.exporter,),
        key=make_key(seed, ONE_SECTOR),
        tail=tail,
        home=0,
        **shape,
    )
    margins = None
    if population.scenarios == 2:
        changes = (ratio(x[1, :, 0], x[0, :, 0]) for x in (population.sellers, population.flows))
        margins = _given_margins(model, *changes)
    return Sector(population, population.home_markets(0), margins)


@np.errstate(divide="ignore", invalid="ignore")  # a link that closes has no margins
def _given_margins(model: Model, sellers: Floats, sales: Floats) -> Floats:
    after, before = (model.top_sales_share(np.minimum(x, 1)) for x in (1 / sellers, sellers))
    intensive, extensive, total = np.log([sales * after / before, sellers, sales])
    return np.array([intensive, extensive, total - intensive - extensive, total]).T
