"""`solve_on_firms`: calibrate costs, draw firms once, and find prices that clear their sales."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from firmsim.arguments import require_choice, require_type, require_world, whole_number
from firmsim.distributions.base import Distribution, Setting, Shape
from firmsim.equilibrium.economy.calibration import calibrate
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.economy.production import Production
from firmsim.equilibrium.economy.specification import models_by_sector
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.sequence import apply_shocks
from firmsim.equilibrium.solve import solve_quietly
from firmsim.errors import InputError
from firmsim.firms.any_distribution.industry import Industry, mean_elasticity
from firmsim.firms.kinds import abilities_of, kinds_with
from firmsim.kernels.compile import Stopwatch
from firmsim.kernels.philox import make_key
from firmsim.messages import alternatives, listed, warned
from firmsim.models.base import HeterogeneousModel, Model
from firmsim.runtime.cluster import connected
from firmsim.runtime.tasks import thread_count
from firmsim.simulation.on_firms.equations import Candidate, Markets, Scenario
from firmsim.simulation.on_firms.outcomes import (
    Outcomes,
    caveats_on,
    closed_form_outcomes,
    trade_stops,
)
from firmsim.simulation.on_firms.result import FirmEquilibrium
from firmsim.simulation.on_firms.roots import follow, on_draws
from firmsim.simulation.on_firms.tables import result_tables
from firmsim.simulation.verdict import judge
from firmsim.world import World

# The largest q. Draws stop at a fraction of e⁻⁶⁰⁰, which leaves out e^(−600(1−q)) of sales.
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
    """Find the equilibrium at which drawn firms' own sales clear every market.

    No closed form is used: wages, price indices and entry move until the firms' demand for labour,
    their prices and their profits agree with them. So productivity can have any distribution. The
    answer has standard errors, and is tested against the closed forms or else against quadrature.

    Parameters
    ----------
    world
        One sector that uses labour alone. It may have tariffs and deficits.
    model
        `Melitz`, `EK` or `BEJK`.
    shocks
        As for `solve`.
    distribution
        `Lognormal`, `BoundedPareto` or `Sample`. By default the model's own.
    deficits
        "fixed" or "remove", as for `solve`.
    autarky
        Whether to solve for autarky too, which gives the table `gains`.
    draws
        Firms over all sources (Melitz) or goods, rounded up to fill whole batches.
    seed
        The same seed gives the same firms.
    threads
        How many threads draw. Every usable core by default. It changes no result.
    scheduler
        A dask client, a scheduler's address, or "local". It changes no result.

    Returns
    -------
    FirmEquilibrium
        The tables `countries`, `flows`, `links`, `reconciliation` and `convergence`, and the
        verdict `passed`.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> model = fs.Melitz(theta=4.5, sigma=3.8)
    >>> on_firms = fs.solve_on_firms(world, model, shocks=fs.Iceberg(0.9), draws=200_000)
    >>> analytic = fs.solve(world, model, shocks=fs.Iceberg(0.9))
    >>> gap = on_firms.countries["welfare"] - analytic.countries["welfare"]
    >>> bool(gap.abs().max() < 0.001)
    True
    """
    stopwatch = Stopwatch()
    sector_model = _checked_model(world, model)
    shocks = _checked_shocks(world, sector_model, shocks)
    require_choice("deficits", deficits, ("fixed", "remove"))
    draws = whole_number("draws", draws, 1_000, 10**11)
    seed = whole_number("seed", seed, 0, 2**63)
    thread_count(threads)

    industry, described = _industry(world, sector_model, distribution)
    markets = Markets(world, sector_model, industry)
    scenarios, continuum, caveats = _continuum(markets, shocks, deficits=deficits, autarky=autarky)
    with connected(scheduler, threads) as client:
        workers = {"threads": threads, "scheduler": client}
        drawn = industry.draw(draws, make_key(seed, "equilibrium"), workers)
        roots = on_draws(markets, scenarios, continuum, drawn)

    after = continuum[1 if shocks else 0]
    outcomes = Outcomes(markets, scenarios, trade_stops(markets, continuum[0], after))
    caveats += caveats_on(outcomes, after)
    if distribution is None:
        analytic = solve_quietly(world, sector_model, shocks=shocks, deficits=deficits)[0]
        reference = closed_form_outcomes(analytic, autarky=autarky)
    else:
        reference = outcomes.of([candidate.state for candidate in continuum])
    tables = result_tables(outcomes, roots, reference, drawn.grain)
    tables["reconciliation"], verdict = judge(tables["reconciliation"])
    settings = {
        "model": sector_model.to_dict(),
        "shocks": [shock.to_dict() for shock in shocks],
        "deficits": deficits,
        "reference": "closed forms" if distribution is None else "quadrature",
    }
    name = type(sector_model).__name__
    return FirmEquilibrium(
        draws=drawn.size,
        seed=seed,
        _notes=(*described.pop("notes", ()), *industry.notes, *warned(caveats)),
        _world=world,
        _title=f"{name} on {len(world.countries)} countries, solved on drawn firms",
        _shocks=shocks,
        _tables=tables,
        _verdict=verdict,
        _settings=settings,
        _checksums=described.pop("checksums", {}),
        _distribution=described,
        _seconds=stopwatch.seconds,
    )


def _checked_model(world: World, given: Model | Mapping[str, Model]) -> HeterogeneousModel:
    require_world(world)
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
    (model,) = models_by_sector(world, given)
    if abilities_of(model).any_distribution is None:
        raise InputError(
            f"A {model.kind} model cannot be solved on firms. Use "
            f"{alternatives(kinds_with('any_distribution'))}, or use solve."
        )
    return cast(HeterogeneousModel, model)


def _checked_shocks(world: World, model: Model, given: Any) -> tuple[Shock, ...]:
    shocks = tuple(given) if isinstance(given, Iterable) else (given,)
    economy = calibrate(world, [model], Production(), StoneGeary())
    for shock in shocks:
        require_type("A shock", shock, Shock, "one such as Iceberg(0.9)")
        shock.apply(economy, economy.conditions)  # a wrong label should not have to wait
    return shocks


def _industry(
    world: World, model: HeterogeneousModel, distribution: Distribution | None
) -> tuple[Industry, dict[str, Any]]:
    """The industry calibrated to the data, and what the record says of its distribution."""
    build = abilities_of(model).any_distribution
    assert build is not None
    if distribution is None:
        if model.q > HEAVIEST_TAIL:
            raise InputError(
                f"With (sigma − 1)/theta = {model.q:.4g}, the firms that make much of total sales "
                f"are too large to draw. Keep it below {HEAVIEST_TAIL}, or use solve and simulate."
            )
        shape = build.usual_shape(model.theta)
        return build(world, model, shape), {"distribution": type(shape).__name__.lower()}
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

    shape = distribution._shape(Setting(model.theta, model.sigma, elasticity))
    return build(world, model, shape), distribution._keys(shape)


def _continuum(
    markets: Markets, shocks: tuple[Shock, ...], *, deficits: str, autarky: bool
) -> tuple[list[Scenario], list[Candidate], list[str]]:
    """The scenarios, their equilibria by quadrature, and caveats on shocks that change nothing."""
    world = markets.world
    data = markets.calibrated
    balanced = replace(data, deficit=0 * data.deficit)
    start = balanced if deficits == "remove" else data
    # Shocks see the links that could open as open, and this industry's labour income.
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
    equilibria = [follow(markets, data, markets.origin, scenarios[0])]
    end, caveats = apply_shocks(economy, shocks)
    if shocks:
        scenarios.append(Scenario("counterfactual", end, economy.blocs))
        equilibria.append(follow(markets, start, equilibria[0].unknowns, scenarios[-1]))
    if autarky:
        _require_home_sales(world)
        home = np.eye(len(world.countries), dtype=bool)
        shut = replace(balanced, iceberg=np.where(home, 0.0, np.inf)[None])
        scenarios.append(Scenario("autarky", shut, home))
        equilibria.append(follow(markets, shut, markets.origin, scenarios[-1]))
    return scenarios, equilibria, caveats


def _require_home_sales(world: World) -> None:
    if (without := np.flatnonzero(world.flows[0].diagonal() == 0)).size:
        names = listed(world.countries[i] for i in without)
        raise InputError(f"{names} would have no goods in autarky. Add home sales to the flows.")
