"""One world: calibrate its firms to the data, and clear each scenario's markets on them.

The one solver does the rest. It is given a stand-in for each oligopoly, with the drawn firms'
shares of access and of profit, and finds a start and slopes for the search on the draws.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmsim.equilibrium.autarky import all_in_autarky
from firmsim.equilibrium.baseline import calibrated_industries, closure_notes, state_at
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.solve import solve_quietly
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.undrawn import Undrawn
from firmsim.errors import ConvergenceError
from firmsim.firms.oligopoly.drawn import Oligopolists, OligopolyChoices
from firmsim.firms.oligopoly.links import Workers
from firmsim.firms.oligopoly.products import DrawnProducts
from firmsim.firms.oligopoly.sales import Scene
from firmsim.industries.sectors import Industries, carrying
from firmsim.kernels.philox import make_key
from firmsim.models.oligopoly import Oligopoly
from firmsim.simulation.finite.clearing import TOLERANCE, FiniteScenario, Pass, SearchRecord
from firmsim.simulation.oligopoly.named_firms import boosts_in, shocked_firms
from firmsim.world import World

SCENARIOS = ("baseline", "counterfactual", "autarky")
LARGEST_GAP = 0.02  # of a country's trade. Whole firms may force more, but that is no equilibrium
LEAST_SCALE = 0.1  # of its income, in place of less trade: firms come and go in autarky too


@dataclass(frozen=True, eq=False, kw_only=True)
class Economies:
    """What all the worlds of a run share."""

    problem: Undrawn
    world: World  # the data, less any flows that nobody buys
    oligopolies: Mapping[int, Oligopoly]  # of the sectors that sell anything
    others: Industries  # of the sectors that have a distribution
    seed: int

    def under(self, conduct: str) -> "Economies":
        changed = {k: replace(model, conduct=conduct) for k, model in self.oligopolies.items()}
        return replace(self, oligopolies=changed)


class ClearedWorld(NamedTuple):
    """One world's equilibria."""

    world: World  # that the solver's changes are measured from
    firms: Mapping[int, Oligopolists]
    searches: Mapping[str, SearchRecord]  # by scenario
    scenes: Mapping[int, list[Scene]]  # by sector: the baseline, and any counterfactual
    named: pd.DataFrame | None  # the firms that shocks name
    was_solved: bool  # whether the baseline is other than the data
    notes: list[str]

    def point(self, scenario: str) -> Point:
        """With no shock, the counterfactual is the baseline."""
        return self.searches.get(scenario, self.searches["baseline"]).best.point


def cleared_world(
    economies: Economies,
    replication: int,
    workers: Workers,
    *,
    named: pd.DataFrame | None = None,
    advance: Callable[[], None] = lambda: None,
) -> ClearedWorld:
    """`named` are the firms to shock, if another conduct has picked them. It advances twice."""
    problem = economies.problem
    world = economies.world
    firms = {
        k: Oligopolists.of(_products(economies, k, replication), world, k, workers)
        for k in economies.oligopolies
    }
    advance()
    models = [economies.oligopolies.get(k, model) for k, model in enumerate(problem.models)]
    industries = {**economies.others, **{k: own.stand_in for k, own in firms.items()}}
    smooth, _ = solve_quietly(
        carrying(world, models, industries),
        dict(zip(world.sectors, models, strict=True)),
        stand_ins=True,
        **problem._options,
    )
    economy = smooth._path.economy
    # If the data were no equilibrium, the stand-ins know how far the baseline has moved.
    solved: Mapping[int, Any] = calibrated_industries(economy)
    firms = {k: replace(own, stand_in=solved[k]) for k, own in firms.items()}

    searches = {"baseline": _search("baseline", smooth._path.origin, firms)}
    scenes = {k: [_scene(own, searches["baseline"].best, k, world)] for k, own in firms.items()}
    if problem._firm_shocks:
        if named is None:
            baseline = {k: own[0] for k, own in scenes.items()}
            named = shocked_firms(problem._firm_shocks, baseline, economy.members, workers)
        for k, own in firms.items():
            firms[k] = replace(own, boosts=boosts_in(named, k, own.products.model.sigma))
    if problem.shocked:
        searches["counterfactual"] = _search("counterfactual", smooth._point, firms)
        for k, own in firms.items():
            scenes[k].append(_scene(own, searches["counterfactual"].best, k, world))
    if problem._autarky:
        searches["autarky"] = _search("autarky", all_in_autarky(economy, problem.unstable), firms)
    advance()
    was_solved = any(own.stand_in.moved.cost.any() for own in firms.values())
    notes = [
        note
        for name, search in searches.items()
        for note in closure_notes(search.best.point, f"the {name}")
    ]
    return ClearedWorld(
        world=smooth.world,
        firms=firms,
        searches=searches,
        scenes=scenes,
        named=named,
        was_solved=was_solved,
        notes=notes,
    )


def _products(economies: Economies, sector: int, replication: int) -> DrawnProducts:
    label = f"oligopoly {replication} of {economies.world.sectors[sector]}"
    return DrawnProducts(
        model=economies.oligopolies[sector],
        key=make_key(economies.seed, label),
        sources=len(economies.world.countries),
    )


def _search(scenario: str, start: Point, firms: Mapping[int, Oligopolists]) -> SearchRecord:
    search = FiniteScenario(SCENARIOS.index(scenario), start).approached(firms)
    best = search.best
    economy = start.problem.economy
    scale = np.maximum(best.trade, LEAST_SCALE * best.point.income)
    excess = best.gaps / np.minimum(best.allowed, LARGEST_GAP * scale)
    if excess.max() > 1:
        worst = int(excess.argmax())
        gap = f"{best.gaps[worst] / best.trade[worst]:.1%} of its trade"
        if scale[worst] > best.trade[worst]:
            gap = f"{best.gaps[worst] / best.point.income[worst]:.2%} of its income"
        remedy = "Raise products or sellers_per_product, or aggregate small countries."
        if abs(best.point.problem.conditions.trade_deficit[worst]) > best.trade[worst] / 2:
            remedy = (
                'It trades too little to carry its deficit or surplus: set deficits = "remove".'
            )
        raise ConvergenceError(
            f"No wages were found at which the firms clear the markets of the {scenario}: whole "
            "firms enter at one step and leave at the next. The largest gap is that of "
            f"{economy.countries[worst]}, at {gap}. {remedy}"
        )
    reopens = best.point.problem.entry.closed & (best.point.profit_gap > TOLERANCE)
    if reopens.any():
        names = listed_cells(reopens, economy.sectors, economy.countries)
        raise ConvergenceError(
            f"{names} is on the edge of closing in the {scenario}, where drawn firms cannot place "
            'it. Give it entry = "fixed".'
        )
    return search


def _scene(firms: Oligopolists, best: Pass, sector: int, world: World) -> Scene:
    choices = best.choices[sector]
    assert isinstance(choices, OligopolyChoices)
    return Scene(
        products=firms.products,
        terms=choices.terms,
        log_price=choices.totals.log_price,
        spending=best.point.spending[sector] * (world.spending[sector] > 0),
        tariffs=state_at(best.point, world).tariffs[sector],
    )
