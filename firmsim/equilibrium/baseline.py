"""From data to a baseline that is an equilibrium, and from solver points to states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmsim.arrays import Floats, frozen, ratio
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.labels import listed_cells
from firmsim.equilibrium.solver.equations import VESTIGE, Point
from firmsim.equilibrium.state import State
from firmsim.industries.base import Barriers
from firmsim.industries.calibrated import CalibratedIndustry
from firmsim.industries.sectors import Industries, carrying, industries_of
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
    wage = point.factor_income.sum(axis=0) / economy.factors.income.sum(axis=0)
    return State(
        flows=frozen(point.flows),
        tariffs=frozen(np.where(untouched, world.tariffs, np.expm1(now.tariff))),
        spending=frozen(point.spending),
        wage=frozen(wage),
        price=frozen(np.exp(economy.split(point.unknowns).price)),
        input_cost=frozen(np.exp(point.costs.bundle)),
        productivity=frozen(np.exp(now.productivity)),
        iceberg=frozen(np.exp(now.iceberg)),
        fixed_cost=frozen(np.exp(log_fixed_cost(point))),
        mass=frozen(point.mass),
        factor_price_over_wage=frozen(np.exp(economy.split(point.unknowns).wage) / wage),
    )


def barriers_in(world: World, state: State, sector: int) -> Barriers:
    """What a sector's firms face in a state."""
    tariff = (1 + state.tariffs[sector]) / (1 + world.tariffs[sector])
    unit_cost = state.input_cost[sector] / state.productivity[sector]
    spent_before = (world.flows[sector] * (1 + world.tariffs[sector])).sum(axis=1)
    market_size = ratio(state.spending[sector], spent_before, 1.0)
    return Barriers(
        cost=np.log(unit_cost * state.iceberg[sector] * tariff),
        fixed_cost=np.log(state.fixed_cost[sector] * tariff / market_size[:, None]),
        price=np.log(state.price[sector])[:, None],
    )


def sellers_ratio(world: World, models: Sequence[Model], state: State) -> Floats:
    """N̂ on each link; NaN where the baseline has no trade or the model has no firms."""
    industries = industries_of(world, models)
    changes = np.empty_like(state.flows)
    for k, model in enumerate(models):
        if industry := industries.get(k):
            before = industry.answer(industry.unchanged).sellers
            after = industry.answer(barriers_in(world, state, k)).sellers * state.mass[k]
            changes[k] = ratio(after, before)
        else:
            changes[k] = closed_form_sellers(world, k, model, state)
    return np.where(world.flows > 0, changes, np.nan)


def closed_form_sellers(world: World, k: int, model: Model, state: State) -> Floats:
    """N̂ on the links of sector `k`."""
    flow = ratio(state.flows[k], world.flows[k])
    tariff = (1 + state.tariffs[k]) / (1 + world.tariffs[k])
    spent_before = (world.flows[k] * (1 + world.tariffs[k])).sum(axis=1)
    spending = ratio(state.spending[k], spent_before)[:, None]
    sellers = model.sellers_change(
        share=ratio(flow * tariff, spending),
        flow=flow,
        fixed_cost=state.fixed_cost[k],
        mass=np.broadcast_to(state.mass[k], flow.shape),
    )
    real_market_size = spending / state.price[k][:, None]
    return np.asarray(sellers * real_market_size**model.variety_elasticity)


def world_at(point: Point, world: World, models: Sequence[Model]) -> World:
    """The data that would be observed at a point."""
    economy = point.problem.economy
    costs = point.costs
    alive = point.spending > 1e6 * VESTIGE * economy.spending  # the markets that still have buyers
    final = (point.subsistence + point.discretionary) / point.final_spending
    changes: dict[str, Floats] = {"flows": point.flows * alive[:, :, None]}
    if world.inputs is not None or world.final_demand is not None:
        changes["final_demand"] = final.T
    if world.net_imports is not None:
        changes["net_imports"] = point.problem.conditions.net_imports.T
    if world.inputs is not None:
        bundle_share = ratio(point.payouts.bundles, point.sales, 0.0)
        bundle_share = np.where(point.sales > 0, bundle_share, economy.structure.baseline.bundles)
        bought = bundle_share * (1 - costs.value_added_share)
        changes["inputs"] = (costs.input_mix * bought[:, None]).transpose(2, 1, 0)
    if world.factor_payments is not None:
        totals = world.factor_payments.sum(axis=1, keepdims=True)
        changes["factor_payments"] = totals * costs.factor_mix.transpose(2, 1, 0)
    if world.sellers is not None:
        moved = sellers_ratio(world, models, state_at(point, world))
        changes["sellers"] = world.sellers * np.nan_to_num(moved, nan=1.0)
    solved = replace(world, **changes)  # type: ignore[arg-type]
    vars(solved)["_tokens"] = world._tokens
    industries = {
        k: industry.rebased(point.barriers[k], point.mass[k])
        for k, industry in calibrated_industries(economy).items()
    }
    return carrying(solved, models, industries)


def calibrated_industries(economy: Economy) -> Industries:
    """Those of an economy that `calibrate` made, in which none is drawn."""
    industries = economy.structure.industries.items()
    return {k: each for k, each in industries if isinstance(each, CalibratedIndustry)}


def industry_caveats(baseline: Point, end: Point) -> list[str]:
    """Where a counterfactual rests on something that the data cannot tell."""
    economy = baseline.problem.economy
    caveats = []
    if opened := int(((end.flows > 0) & (economy.shares == 0)).sum()):
        caveats.append(
            f"Links with no trade in the data have some here ({opened:,}). How much rests on "
            "opening_cut, which the data do not determine: try other values."
        )
    if is_cut_off(baseline, end):
        caveats.append(
            "Trade between some countries stops, so nothing fixes their wages against each other. "
            "Wages and price indices are left empty. Read welfare and real wages, not flows."
        )
    return caveats


def is_cut_off(baseline: Point, end: Point) -> bool:
    """Whether the shock parts countries that traded, so that wages have no common measure."""
    economy = baseline.problem.economy
    if not economy.structure.industries:
        return False
    return bool((economy.trading(baseline.payments) & ~economy.trading(end.payments)).any())


def closure_notes(point: Point, scenario: str) -> list[str]:
    economy = point.problem.economy
    names = listed_cells(point.problem.entry.closed, economy.sectors, economy.countries)
    return [f"Closed in {scenario}: {names}."] if names else []
