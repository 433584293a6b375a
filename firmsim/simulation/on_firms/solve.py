"""`solve_on_firms`: calibrate costs, draw firms once, and find prices that clear their sales."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from firmsim.arguments import require_world, whole_number
from firmsim.distributions.base import Distribution
from firmsim.equilibrium.autarky import all_in_autarky
from firmsim.equilibrium.baseline import calibrated_industries
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.economy.production import Production
from firmsim.equilibrium.economy.specification import models_by_sector
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.solve import solve_quietly
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.undrawn import require_no_draws
from firmsim.errors import InputError
from firmsim.firms.fixed.base import FixedDraws
from firmsim.firms.kinds import abilities_of, kinds_with
from firmsim.kernels.compile import Stopwatch
from firmsim.kernels.philox import make_key
from firmsim.messages import alternatives, listed, warned
from firmsim.models.base import Model, distribution_of, with_distribution
from firmsim.runtime.cluster import connected
from firmsim.runtime.tasks import thread_count
from firmsim.simulation.on_firms.outcomes import Outcomes, analytic_outcomes
from firmsim.simulation.on_firms.result import FirmEquilibrium
from firmsim.simulation.on_firms.roots import on_draws
from firmsim.simulation.on_firms.tables import result_tables
from firmsim.simulation.verdict import judge
from firmsim.world import World

MOST_KEPT = 200_000_000  # firms in memory, at 16 bytes each


def solve_on_firms(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock] = (),
    distribution: Distribution | None = None,
    deficits: str = "fixed",
    production: Production | None = None,
    demand: StoneGeary | None = None,
    autarky: bool = False,
    unstable: str = "refuse",
    draws: int | float = 1_000_000,
    seed: int = 1,
    threads: int | None = None,
    scheduler: Any = None,
) -> FirmEquilibrium:
    """Find the equilibrium at which drawn firms' own sales clear every market.

    No closed form is used for them: factor prices, price indices and entry move until the firms'
    demand for factors and inputs, their prices and their profits agree with them. The answer has
    standard errors, and is tested against that of `solve`. Under the Pareto and the Fréchet,
    (σ−1)/θ must be below 0.986. A run has no checkpoint.

    Parameters
    ----------
    world
        As for `solve`.
    model
        As for `solve`. The firms of the `Melitz`, `EK` and `BEJK` sectors are drawn, and other
        sectors stay analytic.
    shocks
        As for `solve`.
    distribution
        For every drawn sector, in place of giving it to each model.
    deficits, production, demand, unstable
        As for `solve`.
    autarky
        Whether to solve for autarky too, which gives the table `gains`.
    draws
        For each sector: firms over all sources (Melitz) or goods, rounded up to fill 32 batches.
        Goods are rounded to a length at which Sobol points are even, which adds up to an eighth in
        all but small runs.
    seed
        The same seed gives the same firms.
    threads
        How many threads draw. Every usable core by default. It changes no result.
    scheduler
        A dask client, a scheduler's address, or "local". It changes no result. Melitz firms stay on
        one machine, at 16 bytes each.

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
    require_world(world)
    given = models_by_sector(world, model)
    require_no_draws(given)
    kinds = _drawn_kinds(world, given)
    models = _with_common_distribution(given, kinds, distribution)
    draws = whole_number("draws", draws, 1_000, 10**11)
    seed = whole_number("seed", seed, 0, 2**63)
    thread_count(threads)
    _require_room(kinds.values(), draws)

    options: dict[str, Any] = {
        "shocks": tuple(shocks) if isinstance(shocks, Iterable) else shocks,
        "deficits": deficits,
        "production": production,
        "demand": demand,
        "unstable": unstable,
    }
    by_quadrature = _by_quadrature(models, kinds)
    continuum, caveats = solve_quietly(world, _by_label(world, by_quadrature), **options)
    analytic = continuum
    if by_quadrature != models:
        analytic = solve_quietly(world, _by_label(world, models), **options)[0]
    starts = _starts(continuum, autarky=autarky)

    outcomes = Outcomes(continuum)
    industries = calibrated_industries(continuum._path.economy)
    with connected(scheduler, threads) as client:
        workers = {"threads": threads, "scheduler": client}
        drawn = {
            k: kind(industries[k], draws, _key(world, k, seed), workers)
            for k, kind in kinds.items()
        }
        roots = on_draws(starts, drawn, outcomes.measure)

    tables = result_tables(outcomes, roots, analytic_outcomes(analytic, autarky=autarky), drawn)
    tables["reconciliation"], verdict = judge(tables["reconciliation"])
    warned(caveats)
    return FirmEquilibrium(
        draws=max(firms.size for firms in drawn.values()),
        seed=seed,
        _notes=(*continuum.notes, *_analytic_notes(world, kinds)),
        _tables=tables,
        _verdict=verdict,
        _continuum=continuum,
        _models=given,
        _reference=_reference([models[k] for k in kinds]),
        _seconds=stopwatch.seconds,
    )


Kinds = Mapping[int, type[FixedDraws]]  # of the sectors whose firms are drawn


def _drawn_kinds(world: World, models: Sequence[Model]) -> Kinds:
    kinds = {
        k: kind
        for k, model in enumerate(models)
        if (kind := abilities_of(model).on_firms) and world.flows[k].any()
    }
    if not kinds:
        names = alternatives(dict.fromkeys(model.kind for model in models))
        raise InputError(
            f"A {names} model cannot be solved on firms. Use "
            f"{alternatives(kinds_with('on_firms'))}, or use solve."
        )
    return kinds


def _with_common_distribution(
    models: Sequence[Model], kinds: Kinds, distribution: Distribution | None
) -> list[Model]:
    changed = list(models)
    if distribution is None:
        return changed
    for k in kinds:
        own = distribution_of(models[k])
        if own not in (None, distribution):
            raise InputError(
                f"The model's distribution is {own!r}, and {distribution!r} is "
                "given too. Keep the one in the model."
            )
        changed[k] = with_distribution(models[k], distribution)
    return changed


def _by_quadrature(models: Sequence[Model], kinds: Kinds) -> list[Model]:
    """Drawn sectors are calibrated without their closed forms, which then test the answer."""
    changed = list(models)
    for k, kind in kinds.items():
        changed[k] = with_distribution(models[k], distribution_of(models[k]) or kind.usual)
    return changed


def _by_label(world: World, models: Sequence[Model]) -> dict[str, Model]:
    return dict(zip(world.sectors, models, strict=True))


def _require_room(kinds: Iterable[type[FixedDraws]], draws: int) -> None:
    sectors = sum(kind.in_memory for kind in kinds)
    if sectors * draws > MOST_KEPT:
        raise InputError(f"Melitz firms are kept in memory. Draw at most {MOST_KEPT // sectors:,}.")


def _starts(continuum: Equilibrium, *, autarky: bool) -> dict[str, Point]:
    """Each scenario's equilibrium by quadrature."""
    starts = {"baseline": continuum._path.origin}
    if continuum.shocked:
        starts["counterfactual"] = continuum._point
    if autarky:
        starts["autarky"] = all_in_autarky(continuum._path.economy, continuum.unstable)
    return starts


def _key(world: World, sector: int, seed: int) -> int:
    label = f" of {world.sectors[sector]}" if len(world.sectors) > 1 else ""
    return make_key(seed, f"equilibrium{label}")


def _reference(drawn: Sequence[Model]) -> str:
    """What `solve` used for the drawn sectors."""
    uses_quadrature = {distribution_of(model) is not None for model in drawn}
    names = {False: "closed forms", True: "quadrature"}
    return " and ".join(names[each] for each in sorted(uses_quadrature))


def _analytic_notes(world: World, kinds: Kinds) -> list[str]:
    labels = [label for k, label in enumerate(world.sectors) if k not in kinds]
    return [f"Analytic sectors, whose firms are not drawn: {listed(labels)}."] if labels else []
