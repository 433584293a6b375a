"""Equilibria that use every part of the accounts, and counterfactuals that only look like one."""

from dataclasses import replace

import numpy as np
from scipy.optimize import root
from support.populations import FRENCH, MODELS, random_world
from support.random_worlds import linked

import firmsim as fs
from firmsim.equilibrium.baseline import state_at
from firmsim.equilibrium.solver.equations import evaluate

WITH_FIRMS = {kind: MODELS[kind] for kind in ("ek", "bejk", "melitz", "ekk")}
WITH_FIRMS["log_utility"] = fs.LogUtility(theta=4)
SHOCKS = [
    fs.Iceberg(0.9),
    fs.Tariff(value=0.25, importer="c1"),
    fs.Productivity(1.1, country="c0"),
]


def one_sector(model):
    return fs.solve(random_world(4, tariff=0.1), model, shocks=fs.Iceberg(0.9))


def melitz(entry, fixed_costs):
    return fs.Melitz(theta=6, sigma=5, entry=entry, fixed_costs=fixed_costs)


def with_inputs(*models, factors=0, shocks=SHOCKS, **options):
    """Tariffs, deficits and input links. The last sector is not traded."""
    world = linked(1, sectors=len(models), factors=factors, inputs=0.3)
    return fs.solve(world, dict(zip(world.sectors, models, strict=True)), shocks=shocks, **options)


def nested(*models):
    """Three factors, one of them specific, CES at every level, and subsistence."""
    production = fs.Production(
        top=0.6, inputs=0.8, factors=1.4, nests=[(["f0", "f1"], 0.7)], specific=["f2"]
    )
    demand = fs.StoneGeary(subsistence=0.3, saving=0.1)
    return with_inputs(*models, factors=3, production=production, demand=demand)


def with_closure():
    """Sector s0 closes in c2."""
    shocks = [fs.Productivity(0.4, country="c2", sector="s0")]
    return with_inputs(melitz("free", "source"), MODELS["ek"], fs.Armington(sigma=5), shocks=shocks)


ECONOMIES = {
    "free entry": lambda: nested(
        melitz("free", "source"), melitz("free", "destination"), melitz("free", "value_added")
    ),
    "fixed entry": lambda: nested(
        melitz("fixed", "value_added"), melitz("fixed", "destination"), melitz("fixed", "source")
    ),
    "goods": lambda: nested(MODELS["bejk"], MODELS["ek"], fs.Krugman(sigma=6)),
    "ekk": lambda: with_inputs(
        fs.EKK(**FRENCH, fixed_costs="destination"),
        fs.EKK(**FRENCH, entry="fixed", fixed_costs="value_added"),
        fs.Armington(sigma=5),
        factors=2,
        deficits="remove",
    ),
    "lognormal": lambda: with_inputs(
        fs.Melitz(sigma=5, distribution=fs.Lognormal(sd=0.4), fixed_costs="destination"),
        fs.Melitz(sigma=5, distribution=fs.Lognormal(sd=0.3), entry="fixed"),
        fs.Armington(sigma=5),
        factors=2,
    ),
    "closure": with_closure,
    "log utility": lambda: one_sector(WITH_FIRMS["log_utility"]),
}


def adding_up(equilibrium, state):
    """With the prices and flows that the state's costs, firms and spending give, in one sector."""
    model = equilibrium.models[0]
    world = equilibrium.world
    tariff = (1 + state.tariffs) / (1 + world.tariffs)
    cost = (state.input_cost / state.productivity)[:, None] * state.iceberg * tariff
    fixed_cost = state.fixed_cost * tariff / (state.spending / world.spending)[..., None]
    pull = world.shares * cost**-model.trade_elasticity * fixed_cost**-model.fixed_cost_elasticity
    if model.kind not in ("ek", "bejk"):  # whose goods are as many whatever the mass
        pull = pull * state.mass[:, None]
    shares = pull / pull.sum(axis=2, keepdims=True)
    price = pull.sum(axis=2) ** (-1 / model.trade_elasticity)
    flows = shares * state.spending[..., None] / (1 + state.tariffs)
    return replace(equilibrium, counterfactual=replace(state, price=price, flows=flows))


def times(values, country, factor):
    changed = np.array(values)
    changed[..., country] *= factor
    return changed


def corrupted(equilibrium):
    """One country's costs times 1.5, another's firms times 3 and a third's spending times 2."""
    state = equilibrium.counterfactual
    wrong = replace(
        state,
        input_cost=times(state.input_cost, 0, 1.5),
        mass=times(state.mass, 1, 3),
        spending=times(state.spending, 2, 2),
    )
    return adding_up(equilibrium, wrong)


def with_state(equilibrium, **changes):
    return replace(equilibrium, counterfactual=replace(equilibrium.counterfactual, **changes))


def at_wrong_wage(equilibrium, country, factor):
    """Costs, prices, entry, incomes and spending all follow it. Only factor markets fail."""
    problem = equilibrium._point.problem
    economy = problem.economy
    unknowns = equilibrium._point.unknowns.copy()
    economy.split(unknowns).wage[:, country] += np.log(factor)
    moves = economy.active.copy()
    economy.split(moves).wage[:] = False

    def point_at(values):
        unknowns[moves] = values
        return evaluate(problem, unknowns.copy())

    def gaps(values):
        point = point_at(values)
        residual = point.residual.copy()
        residual[-1] = point.walras  # the budget, in place of the balance of payments
        return residual[moves]

    point = point_at(root(gaps, unknowns[moves], tol=1e-13).x)
    assert abs(gaps(point.unknowns[moves])).max() < 1e-9
    return replace(equilibrium, counterfactual=state_at(point, equilibrium.world))
