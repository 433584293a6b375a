"""From data to a baseline that is an equilibrium, and from solver points to states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmsim.arrays import Floats, frozen, ratio
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.solver.equations import VESTIGE, Point
from firmsim.equilibrium.state import State
from firmsim.models.base import Model
from firmsim.world import World


def baseline_state(world: World) -> State:
    """The data as a state, in which every change is 1."""
    links = frozen(np.ones_like(world.flows))
    cells = frozen(np.ones_like(world.sales))
    return State(
        flows=world.flows,
        tariffs=world.tariffs,
        spending=frozen(world.spending),
        wage=frozen(np.ones(len(world.countries))),
        price=cells,
        input_cost=cells,
        productivity=cells,
        iceberg=links,
        fixed_cost=links,
        mass=cells,
    )


def log_fixed_cost(point: Point) -> Floats:
    """ln F̂ [sector, market, source]: the shock and the price of what pays it."""
    in_market = point.problem.economy.structure.paid_in_market[:, :, None]
    price = np.where(in_market, point.access_price[:, None], point.entry_cost[:, None])
    return point.problem.conditions.fixed_cost + price


def state_at(point: Point, world: World) -> State:
    economy = point.problem.economy
    now = point.problem.conditions
    # A rate that no shock moved is the data's own, not its round trip through a log.
    untouched = now.tariff == economy.conditions.tariff
    return State(
        flows=frozen(point.flows),
        tariffs=frozen(np.where(untouched, world.tariffs, np.expm1(now.tariff))),
        spending=frozen(point.spending),
        wage=frozen(point.factor_income.sum(axis=0) / economy.factors.income.sum(axis=0)),
        price=frozen(np.exp(economy.split(point.unknowns).price)),
        input_cost=frozen(np.exp(point.costs.bundle)),
        productivity=frozen(np.exp(now.productivity)),
        iceberg=frozen(np.exp(now.iceberg)),
        fixed_cost=frozen(np.exp(log_fixed_cost(point))),
        mass=frozen(point.mass),
    )


def sellers_ratio(world: World, models: Sequence[Model], state: State) -> Floats:
    """N̂ on each link; NaN where the baseline has no trade or the model has no firms."""
    flow = ratio(state.flows, world.flows)
    shares = ratio(state.flows * (1 + state.tariffs), state.spending[:, :, None])
    share = ratio(shares, world.shares)
    mass = np.broadcast_to(state.mass[:, None], flow.shape)
    real_market_size = (ratio(state.spending, world.spending) / state.price)[:, :, None]
    changes = []
    for k, model in enumerate(models):
        sellers = model.sellers_change(
            share=share[k], flow=flow[k], fixed_cost=state.fixed_cost[k], mass=mass[k]
        )
        changes.append(sellers * real_market_size[k] ** model.variety_elasticity)
    return np.where(world.flows > 0, changes, np.nan)


def world_at(point: Point, world: World, models: Sequence[Model]) -> World:
    """The data that would be observed at a point."""
    economy = point.problem.economy
    costs = point.costs
    alive = point.spending > 1e6 * VESTIGE * economy.spending  # the markets that still have buyers
    final = (point.subsistence + point.discretionary) / point.final_spending
    changes: dict[str, Floats] = {"flows": point.flows * alive[:, :, None]}
    if world.inputs is not None or world.final_demand is not None:
        changes["final_demand"] = final.T
    if world.inputs is not None:
        bought = economy.structure.bundle_share * (1 - costs.value_added_share)
        changes["inputs"] = (costs.input_mix * bought[:, None]).transpose(2, 1, 0)
    if world.factor_payments is not None:
        totals = world.factor_payments.sum(axis=1, keepdims=True)
        changes["factor_payments"] = totals * costs.factor_mix.transpose(2, 1, 0)
    if world.sellers is not None:
        moved = sellers_ratio(world, models, state_at(point, world))
        changes["sellers"] = world.sellers * np.nan_to_num(moved, nan=1.0)
    return replace(world, **changes)  # type: ignore[arg-type]


def baseline_notes(point: Point, world: World, removed: bool) -> list[str]:
    moved = np.abs(point.flows - world.flows).sum() / world.flows.sum()
    notes = []
    if moved > 1e-6:
        why = "with no deficits" if removed else "because the data's tables are not an equilibrium"
        notes.append(
            f"The baseline was solved {why}. Its flows differ from the data's by {moved:.2%}."
        )
    return notes + closure_notes(point, "the baseline, and so absent from any counterfactual")


def closure_notes(point: Point, scenario: str) -> list[str]:
    economy = point.problem.economy
    names = listed_cells(point.problem.entry.closed, economy.sectors, economy.countries)
    return [f"Closed in {scenario}: {names}."] if names else []
