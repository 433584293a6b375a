"""Finite worlds, each drawn, cleared and measured alone."""

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.firms.whole.base import Measures
from firmsim.industries.base import Answer
from firmsim.kernels.whole_firms import TALLY, tally_sales
from firmsim.moments.accumulation import HomeFirms, HomeTally
from firmsim.runtime.display import progress
from firmsim.runtime.parallel import ordered_map
from firmsim.simulation.finite.countries import measure_countries
from firmsim.simulation.finite.economy import FiniteEconomy, FiniteWorld
from firmsim.simulation.many_worlds import ManyWorlds

CONCENTRATION = ("herfindahl", "top_share", "top_5_share")


@dataclass(frozen=True, eq=False, kw_only=True)
class FiniteRun:
    economy: FiniteEconomy
    replications: int
    homes: dict[int, HomeFirms]  # by the position of each sector in which the home has firms


class _Sector(NamedTuple):
    """One sector of one world."""

    measures: dict[str, Floats]
    answers: list[Answer]  # by scenario, added up again from the firms that were listed
    home_tallies: list[HomeTally]


class AllWorlds(NamedTuple):
    """Each measure is [world, scenario, ...]."""

    countries: Measures
    sectors: dict[int, Measures]
    home_tables: dict[int, dict[str, pd.DataFrame]]  # with all worlds pooled


def measure_world(run: FiniteRun, replication: int) -> tuple[dict[str, Floats], dict[int, _Sector]]:
    """All of one world's work. It depends on its arguments alone, so it can run anywhere."""
    world = run.economy.world(replication)
    sectors = {k: _measure_sector(run, world, k) for k in run.economy.sectors}
    answers = {k: sector.answers for k, sector in sectors.items()}
    return measure_countries(world.searches, answers, cleared=run.economy.clears), sectors


def _measure_sector(run: FiniteRun, world: FiniteWorld, k: int) -> _Sector:
    firms = run.economy.sectors[k]
    home = run.homes.get(k)
    spending = world.spending(k)
    scenarios, countries = spending.shape
    links = np.zeros((scenarios, 3, countries, countries))  # sellers, sales and variable costs
    sizes = np.zeros((scenarios, 2, countries, TALLY))  # of a market's sellers, and of exporters
    home_tallies = []
    for rows in world.rows(k):
        for s, duty in enumerate(1 + firms.state.tariffs):
            tally_sales(
                links=links[s],
                tallies=sizes[s],
                end=rows.end,
                source=rows.source,
                market=rows.market,
                sales=np.ascontiguousarray(rows.sales[s]),
                markup=np.ascontiguousarray(rows.markup[s]),
                gross=duty,
            )
        if home is not None:
            own = rows.only(rows.source == home.markets.home)
            own.weight[:] = 1 / run.replications  # so that moments are means over the worlds
            home_tallies.append(home.tally(own))

    sellers, sales, variable_costs = links.swapaxes(0, 1)
    chosen = world.chosen(k)
    price_sum = np.exp([choices.answer.log_pull for choices in chosen]).sum(axis=2)
    price_sum = np.where(price_sum > 0, price_sum, np.nan)
    shares = ratio(sales, spending[..., None])
    measures = {
        "trade_share": shares,
        "sellers": sellers,
        "price_index": price_sum ** (1 / (1 - firms.sigma)),
    }
    measures |= _concentration(sizes[:, 0], prefix="")
    measures |= _concentration(sizes[:, 1], prefix="export_")

    access = np.array([choices.answer.access for choices in chosen])
    with np.errstate(divide="ignore"):
        log_pull = np.log(np.nan_to_num(shares * price_sum[..., None]))
    profit = 1 - ratio(variable_costs, sales, 1.0) - access
    answers = list(map(Answer._make, zip(log_pull, access, profit, sellers, strict=True)))
    return _Sector(measures | world.evidence(k), answers, home_tallies)


def _concentration(sizes: Floats, *, prefix: str) -> dict[str, Floats]:
    total, squares, *largest = np.moveaxis(sizes, 2, 0)
    return {
        f"{prefix}herfindahl": ratio(squares, total**2),
        f"{prefix}top_share": ratio(largest[0], total),
        f"{prefix}top_5_share": ratio(sum(largest), total),
    }


def draw_worlds(run: FiniteRun, **workers: Any) -> AllWorlds:
    count = run.replications
    worlds = ManyWorlds(count)
    worlds.begin(list(run.economy.sectors), run.homes)
    drawn = ordered_map(partial(measure_world, run), range(count), **workers)
    with progress("Drawing finite worlds", count) as advance, closing(drawn):
        for replication, (by_country, by_sector) in enumerate(drawn):
            for k, sector in by_sector.items():
                for tally in sector.home_tallies:
                    worlds.homes[k].add(replication, 1 / count / len(sector.home_tallies), tally)
            worlds.keep(by_country, {k: sector.measures for k, sector in by_sector.items()})
            advance()
    home_tables = {k: home.tables() for k, home in worlds.homes.items()}
    return AllWorlds(worlds.countries, dict(worlds.sectors), home_tables)
