"""`solve_on_firms`: calibrate costs, draw firms once, and find prices that clear their sales."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from firmsim.arguments import require_choice, whole_number
from firmsim.distributions.base import Shape
from firmsim.distributions.sample import Distribution
from firmsim.equilibrium.economy.calibration import calibrate
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.economy.production import Production
from firmsim.equilibrium.economy.specification import models_by_sector
from firmsim.equilibrium.shocks.base import Shock, apply_shocks
from firmsim.equilibrium.solve import solve_quietly
from firmsim.errors import InputError
from firmsim.firms.any_distribution import competition, selection
from firmsim.firms.any_distribution.industry import Industry
from firmsim.kernels.philox import make_key
from firmsim.messages import listed, warned
from firmsim.models.base import HeterogeneousModel, Model
from firmsim.runtime import thread_count
from firmsim.runtime.cluster import connected
from firmsim.simulation.on_firms.equations import Markets, Point, Scenario
from firmsim.simulation.on_firms.outcomes import (
    Outcomes,
    caveats_on,
    closed_form_outcomes,
    trade_stops,
)
from firmsim.simulation.on_firms.result import FirmEquilibrium
from firmsim.simulation.on_firms.roots import follow, on_draws
from firmsim.simulation.on_firms.tables import mean_elasticity, result_tables
from firmsim.simulation.verdict import judge
from firmsim.world import World

# By `Model.population`: the industry, and the distribution that its closed forms assume.
INDUSTRIES: dict[str | None, tuple[Any, Any]] = {
    "melitz": (selection.Selection, selection.usual_shape),
    "ricardian": (competition.Competition, competition.usual_shape),
}
# The largest q. Draws stop at a rank of e⁻⁶⁰⁰, which leaves out e^(−600(1−q)) of sales.
HEAVIEST_TAIL = 0.986


def solve_on_firms(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock] = (),
    distribution: Distribution | None = None,
    deficits: str = "fixed",
    autarky: bool = False,
    draws: int | float = 1_000_000,
    seed: int = 1,
    threads: int | None = None,
    scheduler: Any = None,
) -> FirmEquilibrium:
    """The equilibrium at which drawn firms' own sales clear every market, with standard errors.

    Args:
        world: One sector that uses labour alone. It may have tariffs and deficits.
        model: Melitz, EK or BEJK.
        shocks, deficits, autarky: As in `solve`.
        distribution: `Lognormal`, `BoundedPareto` or `Sample`; by default the model's own.
        draws: Firms over all sources (Melitz) or goods, rounded up to fill whole batches.
        threads, scheduler: Where to run. They change no result.
    """
    started, kind = time.perf_counter(), _checked_model(world, model)
    shocks = _checked_shocks(world, kind, shocks)
    require_choice("deficits", deficits, ("fixed", "remove"))
    draws, seed = whole_number("draws", draws, 1_000, 10**11), whole_number("seed", seed, 0, 2**63)
    thread_count(threads)

    industry, described = _industry(world, kind, distribution)
    markets = Markets(world, kind, industry)
    scenarios, continuum, caveats = _continuum(markets, shocks, deficits, autarky)
    with connected(scheduler, threads) as client:
        workers = {"threads": threads, "scheduler": client}
        drawn = industry.draw(draws, make_key(seed, "equilibrium"), workers)
        solutions = on_draws(markets, scenarios, continuum, drawn)

    after = continuum[1 if shocks else 0]
    outcomes = Outcomes(markets, scenarios, trade_stops(markets, continuum[0], after))
    caveats += caveats_on(outcomes, after)
    if distribution is None:
        analytic = solve_quietly(world, kind, shocks=shocks, deficits=deficits)[0]
        reference = closed_form_outcomes(analytic, autarky=autarky)
    else:
        reference = outcomes.of([point.state for point in continuum])
    tables = result_tables(outcomes, solutions, reference, drawn.grain)
    tables["reconciliation"], verdict = judge(tables["reconciliation"])
    settings = {
        "model": kind.to_dict(),
        "shocks": [shock.to_dict() for shock in shocks],
        "deficits": deficits,
        "reference": "closed forms" if distribution is None else "quadrature",
    }
    return FirmEquilibrium(
        draws=drawn.size,
        seed=seed,
        notes=(*described.pop("notes", ()), *industry.notes, *warned(caveats)),
        _world=world,
        _title=f"{type(kind).__name__} on {len(world.countries)} countries, solved on drawn firms",
        _shocks=shocks,
        _tables=tables,
        _verdict=verdict,
        _settings=settings,
        _checksums=described.pop("checksums", {}),
        _distribution=described,
        _seconds=time.perf_counter() - started,
    )


def _checked_model(world: World, model: Model | Mapping[str, Model]) -> HeterogeneousModel:
    if not isinstance(world, World):
        raise InputError(f"world is a {type(world).__name__}. Give what read_world returns.")
    has_inputs = world.inputs is not None and world.inputs.any()
    if len(world.sectors) > 1 or has_inputs or len(world.factors) > 1:
        raise InputError(
            "An equilibrium on firms has one sector that uses labour alone, and these data have "
            "more sectors, inputs or factors. Give one sector's flows alone, or use solve."
        )
    idle = (world.sales[0] == 0) | (world.spending[0] == 0)
    if idle.any():
        names = listed(world.countries[i] for i in np.flatnonzero(idle))
        raise InputError(f"{names} sell nothing or buy nothing. Drop them from the data.")
    (kind,) = models_by_sector(world, model)
    if kind.population not in INDUSTRIES:
        raise InputError(
            f"A {kind.kind} model cannot be solved on firms. Use melitz, ek or bejk, or use solve."
        )
    assert isinstance(kind, HeterogeneousModel)
    return kind


def _checked_shocks(world: World, model: Model, given: Any) -> tuple[Shock, ...]:
    shocks = tuple(given) if isinstance(given, Iterable) else (given,)
    economy = calibrate(world, [model], Production(), StoneGeary())
    for shock in shocks:
        if not isinstance(shock, Shock):
            raise InputError(f"A shock is a {type(shock).__name__}. Give one such as Iceberg(0.9).")
        shock.apply(economy, economy.conditions)  # a wrong label should not have to wait
    return shocks


def _industry(
    world: World, model: HeterogeneousModel, distribution: Distribution | None
) -> tuple[Industry, dict[str, Any]]:
    build, usual = INDUSTRIES[model.population]
    if distribution is None:
        if model.q > HEAVIEST_TAIL:
            raise InputError(
                f"With (sigma − 1)/theta = {model.q:.4g}, the firms that make much of total sales "
                f"are too large to draw. Keep it below {HEAVIEST_TAIL}, or use solve and simulate."
            )
        name = usual.__name__.lower()
        return build(world, model, usual(model.theta)), {"distribution": name}
    if not isinstance(distribution, Distribution):
        raise InputError(
            f"distribution is {distribution!r}. Give Lognormal(), BoundedPareto(upper=...) or "
            "Sample(...), or leave it out."
        )

    def elasticity(shape: Shape) -> float:
        trial = build(world, model, shape)
        mean = mean_elasticity(trial.elasticities(trial.unchanged()), world.flows[0])
        if np.isnan(mean):
            raise InputError("With no trade there is no trade elasticity to match. Give sd.")
        return mean

    shape = distribution._shape(model, elasticity)
    return build(world, model, shape), distribution._keys(shape)


def _continuum(
    markets: Markets, shocks: tuple[Shock, ...], deficits: str, autarky: bool
) -> tuple[list[Scenario], list[Point], list[str]]:
    """The scenarios, their equilibria by quadrature, and caveats on shocks that change nothing."""
    world, data = markets.world, markets.calibrated
    balanced = replace(data, deficit=0 * data.deficit)
    start = balanced if deficits == "remove" else data
    can_trade = np.isfinite(markets.industry.log_cost)[None]
    economy = calibrate(world, [markets.model], Production(), StoneGeary())
    economy = replace(
        economy,
        conditions=start,
        shares=can_trade.astype(float),
        blocs=economy.blocs | can_trade.all(),
        factors=replace(economy.factors, income=markets.labour_income[None]),
    )
    scenarios = [Scenario("baseline", start, economy.blocs)]
    points = [follow(markets, data, markets.origin, scenarios[0])]
    end, caveats = apply_shocks(economy, shocks)
    if shocks:
        scenarios.append(Scenario("counterfactual", end, economy.blocs))
        points.append(follow(markets, start, points[0].unknowns, scenarios[-1]))
    if autarky:
        _require_home_sales(world)
        home = np.eye(len(world.countries), dtype=bool)
        shut = replace(balanced, iceberg=np.where(home, 0.0, np.inf)[None])
        scenarios.append(Scenario("autarky", shut, home))
        points.append(follow(markets, shut, markets.origin, scenarios[-1]))
    return scenarios, points, caveats


def _require_home_sales(world: World) -> None:
    if (without := np.flatnonzero(world.flows[0].diagonal() == 0)).size:
        names = listed(world.countries[i] for i in without)
        raise InputError(f"{names} would have no goods in autarky. Add home sales to the flows.")
