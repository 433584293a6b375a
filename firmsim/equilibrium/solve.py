"""`solve`: from data to a baseline equilibrium, then along the shock."""

import time
from collections.abc import Iterable, Mapping

import pandas as pd

from firmsim.arguments import require_choice, require_type, require_world
from firmsim.equilibrium.baseline import (
    baseline_state,
    calibrated_industries,
    closure_notes,
    industry_caveats,
    state_at,
)
from firmsim.equilibrium.distance import baseline_remarks
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.economy.faults import Faulty
from firmsim.equilibrium.economy.production import Production, idle_elasticities
from firmsim.equilibrium.economy.specification import models_by_sector
from firmsim.equilibrium.remedies.refusal import refusal
from firmsim.equilibrium.remedies.search import advice_on
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.scenarios import Case, Scenarios, solve_case
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.costless import with_links_to_open
from firmsim.equilibrium.shocks.sequence import inner_tariff_notes
from firmsim.equilibrium.solver.newton import Effort
from firmsim.equilibrium.undrawn import Undrawn, require_no_draws, split_shocks
from firmsim.errors import InputError
from firmsim.messages import warned
from firmsim.models.base import Model
from firmsim.world import World


def solve(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock] = (),
    deficits: str = "fixed",
    production: Production | None = None,
    demand: StoneGeary | None = None,
    autarky: bool = False,
    unstable: str = "refuse",
) -> Equilibrium:
    """The analytic equilibrium before and after `shocks`, in changes.

    In each sector, source i's share of market n becomes

        π′_ni = π_ni · M̂_i · (ĉ_i τ̂_ni T̂_ni / (ẑ_i P̂_n))^−ε · (T̂_ni F̂_ni / X̂_n)^−η

    where the model gives ε and η. Under a model with a `distribution`, the firms' sales are found
    by quadrature instead. Shares sum to 1, goods and factor markets clear, and world factor income
    is the numeraire. docs/methods/models.md has the notation.

    Parameters
    ----------
    world
        What `read_world`, `load_dataset` or `aggregate` returns.
    model
        One market structure for every sector, or a mapping from each sector to one, such as
        `sector_models` builds.
    shocks
        An `Iceberg`, `Tariff`, `FixedCost`, `Productivity`, `Deficit`, `NetImports` or
        `CostlessTrade`, or several, which are applied in order. With none, the counterfactual is
        the baseline.
    deficits
        "fixed" holds them as shares of world factor income. "remove" first solves a baseline
        with none.
    production
        Elasticities of substitution and specific factors. Cobb-Douglas by default.
    demand
        Subsistence and saving. Cobb-Douglas by default.
    autarky
        Whether the summary and the saved tables include the gains from trade.
    unstable
        "refuse" an equilibrium that is unstable, or that the baseline reaches only by a jump, or
        "allow" it with a warning. Its responses can have the wrong sign.

    Returns
    -------
    Equilibrium
        Both equilibria, with tables such as `countries`, `flows` and `welfare`. If a sector is an
        `Oligopoly` it has no tables: pass it to `simulate`, whose result has them.

    Raises
    ------
    ConvergenceError
        If no stable equilibrium continues the baseline. It names the industries or the market at
        fault, and remedies under which the same experiment was solved.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> equilibrium = fs.solve(world, fs.EK(theta=4), shocks=fs.Iceberg(0.9))
    >>> welfare = equilibrium.countries.set_index("country")["welfare"]
    >>> round(float(welfare["Alder"]), 3)
    1.008
    """
    shocks = tuple(shocks) if isinstance(shocks, Iterable) else (shocks,)
    equilibrium, caveats = solve_quietly(
        world,
        model,
        shocks=shocks,
        deficits=deficits,
        production=production,
        demand=demand,
        autarky=autarky,
        unstable=unstable,
        stand_ins=True,
    )
    warned(caveats)
    if any(each.needs_draws for each in equilibrium.models):
        return Undrawn(equilibrium, world, shocks, caveats)
    return equilibrium


def solve_quietly(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock] = (),
    deficits: str = "fixed",
    production: Production | None = None,
    demand: StoneGeary | None = None,
    autarky: bool = False,
    unstable: str = "refuse",
    stand_ins: bool = False,
    advise: bool = True,
) -> tuple[Equilibrium, list[str]]:
    """`solve`, with its caveats returned rather than issued as warnings.

    An oligopoly is refused, unless the caller asks for `stand_ins` and shows none of their numbers.
    A caller that tries many cases need not `advise`, which solves the remedies of a refusal.
    """
    started = time.perf_counter()
    production = production or Production()
    demand = demand or StoneGeary()
    shocks = tuple(shocks) if isinstance(shocks, Iterable) else (shocks,)
    _require_types(world, shocks, production, demand)
    require_choice("deficits", deficits, ("fixed", "remove"))
    require_choice("unstable", unstable, ("refuse", "allow"))
    models = models_by_sector(world, model)
    if not stand_ins:
        require_no_draws(models)
    shocks = split_shocks(shocks, world, models)[0]

    case = Case(
        world=with_links_to_open(world, shocks),
        models=models,
        shocks=shocks,
        deficits=deficits,
        production=production,
        demand=demand,
        unstable=unstable,
    )
    found = _solved_or_refused(case, advise=advise)

    of_data = found.solved.problem.economy
    of_baseline, caveats = baseline_remarks(case, found.solved)
    notes = [*of_data.notes, *of_baseline]
    notes += [note for each in calibrated_industries(of_data).values() for note in each.notes]
    notes += closure_notes(found.end, "the counterfactual")
    notes += inner_tariff_notes(of_data, shocks, found.end.problem.conditions)
    caveats += found.caveats
    caveats += dict.fromkeys(note for each in models for note in each.notes)
    caveats += idle_elasticities(production, found.world)
    caveats += industry_caveats(found.path.origin, found.end)
    baseline = baseline_state(found.world)
    equilibrium = Equilibrium(
        world=found.world,
        models=models,
        shocks=shocks,
        deficits=deficits,
        production=production,
        demand=demand,
        unstable=unstable,
        baseline=baseline,
        counterfactual=state_at(found.end, found.world) if shocks else baseline,
        _notes=(*notes, *caveats),
        _solved=found.solved,
        _path=found.path,
        _point=found.end,
        _convergence=found.convergence,
        _autarky=autarky,
        _seconds=time.perf_counter() - started,
    )
    return equilibrium, caveats


def _solved_or_refused(case: Case, *, advise: bool) -> Scenarios:
    effort = Effort()
    try:
        return solve_case(case, effort)
    except Faulty as error:
        fault = error.fault
    raise refusal(fault, advice_on(case, fault, effort.spent) if advise else None)


def _require_types(
    world: object, shocks: Iterable[object], production: object, demand: object
) -> None:
    require_world(world)
    require_type("production", production, Production, "a Production")
    require_type("demand", demand, StoneGeary, "a StoneGeary")
    for shock in shocks:
        require_type(
            "A shock",
            shock,
            Shock,
            "an Iceberg, Tariff, FixedCost, Productivity, Deficit, NetImports or CostlessTrade",
        )


def gains_from_trade(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    deficits: str = "fixed",
    production: Production | None = None,
    demand: StoneGeary | None = None,
    unstable: str = "refuse",
) -> pd.DataFrame:
    """What each country would lose in autarky, with no trade and no deficit.

    With one sector and no inputs or tariffs, the gains are 1 − π_nn^(1/ε), where π_nn is the home
    share and ε the trade elasticity. The table is that of `solve(...).gains`.

    Parameters
    ----------
    world, model, deficits, production, demand, unstable
        As for `solve`.

    Returns
    -------
    DataFrame
        A row for each `country`: its `home_share`, the share of real income that it `gains`, and
        its `welfare` and `real_wage` in autarky over the baseline's.

    Examples
    --------
    >>> import firmsim as fs
    >>> table = fs.gains_from_trade(fs.load_dataset("synthetic"), fs.EK(theta=4))
    >>> alder = table.set_index("country").loc["Alder"]
    >>> round(float(alder["gains"]), 4), round(float(1 - alder["home_share"] ** (1 / 4)), 4)
    (0.017, 0.017)
    """
    require_world(world)
    if any(each.needs_draws for each in models_by_sector(world, model)):
        raise InputError(
            "An oligopoly's gains from trade need its firms. Use "
            "simulate(solve(world, model, autarky=True)).gains."
        )
    return solve(
        world, model, deficits=deficits, production=production, demand=demand, unstable=unstable
    ).gains
