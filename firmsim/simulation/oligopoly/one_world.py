"""One world of oligopolists, cleared and measured alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.errors import ConvergenceError, FirmsimError
from firmsim.firms.oligopoly.links import LinkTotals, Workers, sector_log_price
from firmsim.firms.oligopoly.sales import Scene
from firmsim.firms.whole.base import NoAnswerError
from firmsim.industries.base import Answer
from firmsim.moments.accumulation import HomeFirms, HomeSums
from firmsim.moments.home import HomeMarkets
from firmsim.moments.outcomes import MARGINS, KnownResponse
from firmsim.moments.sums import GROUPS
from firmsim.runtime.parallel import ordered_map
from firmsim.simulation.finite.countries import measure_countries
from firmsim.simulation.oligopoly.equilibria import (
    SCENARIOS,
    ClearedWorld,
    Economies,
    cleared_world,
)
from firmsim.simulation.oligopoly.measures import Measuring, Totals, largest_few
from firmsim.simulation.oligopoly.outcomes import aggregates, welfare_of

STAGES = 5  # of one world, for its progress
ROUNDING = 1e-12  # in the log of a trade cost


@dataclass(frozen=True, eq=False, kw_only=True)
class OligopolyRun:
    economies: Economies
    replications: int
    shown: tuple[int, ...]  # the sectors whose firms get moments and firm tables
    homes: Mapping[int, HomeMarkets]  # by sector, from the data alone
    labour_share: float | None


class _Sector(NamedTuple):
    totals: Totals
    by_product: list[Totals]  # for each run of products, in the first world alone
    home: HomeSums | None


class FirstWorld(NamedTuple):
    """What is kept of the world whose firms are listed."""

    scenes: Mapping[int, list[Scene]]
    by_product: Mapping[int, list[Totals]]
    log_productivity: Floats  # [scenario, sector, source]: the shock to every firm's
    named: pd.DataFrame | None
    was_solved: bool
    factors: Sequence[tuple[str, str | None]]  # each factor market's factor, and its sector if any
    notes: list[str]


class MeasuredWorld(NamedTuple):
    countries: Totals
    sectors: Mapping[int, Totals]
    homes: Mapping[int, HomeSums]
    first: FirstWorld


def one_world(
    run: OligopolyRun, workers: Workers, advance: Callable[[], None], replication: int
) -> MeasuredWorld:
    """It depends on its arguments alone, so it can run anywhere."""
    economies = run.economies
    try:
        cleared = cleared_world(economies, replication, workers, advance=advance)
    except FirmsimError as error:
        if run.replications == 1:
            raise
        raise type(error)(f"World {replication + 1}: {error}") from None
    sectors = {k: _measure_sector(run, cleared, k, replication, workers) for k in cleared.firms}
    advance()

    searches = list(cleared.searches.values())[: 1 + economies.problem.shocked]
    listed = {k: _listed_answers(cleared, k, own.totals) for k, own in sectors.items()}
    countries = measure_countries(searches, listed, cleared=True)
    countries |= aggregates(cleared, economies) | welfare_of(cleared)
    countries |= _without_market_power(economies, cleared, replication, workers, advance)
    conditions = [search.best.point.problem.conditions for search in searches]
    return MeasuredWorld(
        countries=countries,
        sectors={k: own.totals for k, own in sectors.items()},
        homes={k: own.home for k, own in sectors.items() if own.home is not None},
        first=FirstWorld(
            scenes=cleared.scenes,
            by_product={k: own.by_product for k, own in sectors.items()},
            log_productivity=np.array([now.productivity for now in conditions]),
            named=cleared.named,
            was_solved=cleared.was_solved,
            factors=cleared.point("baseline").problem.economy.factors.labels,
            notes=cleared.notes,
        ),
    )


def _without_market_power(
    economies: Economies,
    cleared: ClearedWorld,
    replication: int,
    workers: Workers,
    advance: Callable[[], None],
) -> Totals:
    """Welfare and gains when the same firms, fitted to the same data, keep a constant markup."""
    own = welfare_of(cleared)
    names = [name for name in ("welfare", "gains") if name in own]
    differs = any(model.conduct != "monopolistic" for model in economies.oligopolies.values())
    if differs and len(cleared.searches) > 1:
        monopolistic = economies.under("monopolistic")
        try:
            own = welfare_of(
                cleared_world(
                    monopolistic, replication, workers, named=cleared.named, advance=advance
                )
            )
        except (ConvergenceError, NoAnswerError):  # a note says so, and the rest stands
            own = {name: np.full_like(own[name], np.nan) for name in names}
    else:
        advance()
        advance()
    return {f"monopolistic_{name}": own[name] for name in names}


def _log_trade_shock(cleared: ClearedWorld, k: int) -> Floats:
    """ln(τ̂ T̂). Shocks that cancel leave rounding, by which pass-through must not divide."""
    before, after = (cleared.point(name).problem for name in ("baseline", "counterfactual"))
    shock = (after.conditions.iceberg + after.tariff_change - before.tariff_change)[k]
    return np.where(np.abs(shock) > ROUNDING, shock, 0.0)


def _measure_sector(
    run: OligopolyRun, cleared: ClearedWorld, k: int, replication: int, workers: Workers
) -> _Sector:
    scenes = cleared.scenes[k]
    products = scenes[0].products
    home = _home_firms(run, cleared, k)
    measuring = Measuring(scenes=scenes, log_trade_shock=_log_trade_shock(cleared, k), home=home)
    # With one world, the home's standard errors come from its independent products.
    by_products = home is not None and run.replications == 1
    runs = products.runs(scenes[0].terms.sellers, at_least=GROUPS if by_products else 1)
    sums = None if home is None else HomeSums(home)
    totals: Totals = {}
    by_product = []
    largest = np.zeros((len(scenes), products.sources, 0))
    for number, measures in enumerate(ordered_map(measuring, runs, **workers)):
        totals = {name: totals.get(name, 0) + own for name, own in measures.totals.items()}
        largest = largest_few(np.concatenate([largest, measures.largest_exporters], axis=-1))
        if replication == 0:
            by_product.append(measures.by_product)
        if sums is not None and measures.home is not None:
            size = len(runs[number]) / products.model.products
            sums.add(number if by_products else replication, size, measures.home)

    firms = cleared.firms[k]
    totals |= {
        "largest_exporters": largest,
        "log_price": np.array([scene.log_price for scene in scenes]),
        "spending": np.array([scene.spending for scene in scenes]),
        "spent": totals["sales"] * np.array([1 + scene.tariffs for scene in scenes]),
        "calibrated_shares": firms.calibration.totals.shares,
        "calibrated_sellers": firms.calibration.totals.sellers.sum(axis=1),
        "allowed_share_gap": firms.allowed_share_gap,
    }
    return _Sector(totals, by_product, sums)


def _home_firms(run: OligopolyRun, cleared: ClearedWorld, k: int) -> HomeFirms | None:
    if k not in run.homes:
        return None
    markets = run.homes[k]
    in_baseline = cleared.point("baseline").costs.value_added_share[k, markets.home]
    markets = replace(markets, labour_share=run.labour_share or max(float(in_baseline), 1e-6))
    if not run.economies.problem.shocked:
        return HomeFirms(markets)
    shock = cleared.point("counterfactual").problem.conditions.productivity[k, markets.home]
    no_closed_form = np.full((len(markets.markets), len(MARGINS)), np.nan)
    return HomeFirms(markets, KnownResponse(float(shock), no_closed_form))


def _listed_answers(cleared: ClearedWorld, k: int, totals: Totals) -> list[Answer]:
    """By scenario, added up again from the firms that were listed."""
    firms = cleared.firms[k]
    answers = []
    for s, scene in enumerate(cleared.scenes[k]):
        listed = LinkTotals(
            shares=ratio(totals["spent"][s], scene.spending[:, None], 0.0),
            margin=1 - ratio(totals["variable_cost"][s], totals["sales"][s], 1.0),
            sellers=totals["sellers"][s],
            log_price=sector_log_price(firms.products, totals["prices"][s]),
        )
        barriers = cleared.searches[SCENARIOS[s]].best.choices[k].barriers
        answers.append(firms.answer(barriers, scene.terms, listed))
    return answers
