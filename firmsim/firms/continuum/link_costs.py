"""The costs and demand that Melitz and EKK firms face, calibrated to sellers and sales.

Link arrays are [scenario, market, source].
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.distributions.base import Setting, Shape
from firmsim.distributions.ranking import AmongFirms, PowerLaw, Ranking
from firmsim.errors import InputError
from firmsim.firms.roster import Roster
from firmsim.firms.sector_state import SectorState
from firmsim.industries.selection import (
    MOST_SELLING,
    SelectingIndustry,
    trade_elasticities,
    with_room,
)
from firmsim.models.curves import Curve, access_share
from firmsim.models.selection import SelectionModel
from firmsim.sellers import Sellers
from firmsim.world import ONE_SECTOR


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Where the sums over a distribution put each cutoff. It is an answer: no firm sees it."""

    curve: Curve
    log_cutoff: Floats  # ln φ*
    sigma: float

    @property
    def access_share(self) -> Floats:
        return access_share(self.curve.at(self.log_cutoff), self.log_cutoff, self.sigma)

    def stayers_shares(self) -> Floats:
        """The share of each link's sales made by the firms that sell in both scenarios."""
        stayers = self.curve.size_of_best(self.log_cutoff, self.log_cutoff.max(axis=0))
        return ratio(stayers, self.curve.at(self.log_cutoff).size)


class LinkPrimitives(NamedTuple):
    roster: Roster
    log_demand: Floats  # log sales, net of tariffs, at a delivered price of 1
    fixed_cost: Floats
    # The answers:
    sellers: Floats
    flows: Floats
    quadrature: Quadrature | None = None  # None where there are closed forms
    notes: tuple[str, ...] = ()


def costs_in_equilibrium(model: SelectionModel, state: SectorState) -> LinkPrimitives:
    """Calibrated to the baseline, with every price index at 1, and then shocked."""
    if model.distribution is None:
        return _pareto_in_equilibrium(model, state)
    industry = state.industry(model)
    assert isinstance(industry, SelectingIndustry)
    roster = state.roster(
        industry.ranking, log_cost=industry.log_cost, log_productivity=np.zeros_like(industry.firms)
    )
    return LinkPrimitives(
        roster=roster,
        log_demand=state.log_demand(model.sigma),
        fixed_cost=industry.fixed_costs(state.spending[0], state.tariffs[0]) * state.fixed_cost,
        sellers=industry.answer(state.barriers).sellers * state.mass[:, None, :],
        flows=state.flows,
        quadrature=Quadrature(industry.curve, industry.log_cutoffs(state.barriers), model.sigma),
    )


def _pareto_in_equilibrium(model: SelectionModel, state: SectorState) -> LinkPrimitives:
    sellers, potential = model.seller_counts(state.world, state.sector)
    fixed_cost, log_sales = _pareto_costs(model, sellers, state.flows[0])
    log_demand = state.log_demand(model.sigma)
    with np.errstate(invalid="ignore", divide="ignore"):
        # CES demand: sales = demand · price^(1−σ).
        log_price = (log_demand[0] - log_sales) / (model.sigma - 1)
        roster = state.roster(
            PowerLaw(float(model.theta)),
            log_cost=np.where(fixed_cost > 0, log_price, np.inf) - np.log(model.monopoly_markup),
            log_productivity=np.log(potential) / model.theta,  # so that the worst firm's is 1
        )
    flow_change = ratio(state.flows, state.flows[0], 0.0)
    return LinkPrimitives(
        roster=roster,
        log_demand=log_demand,
        fixed_cost=fixed_cost * state.fixed_cost,
        sellers=sellers * flow_change / state.fixed_cost,
        flows=state.flows,
    )


def _pareto_costs(model: SelectionModel, sellers: Floats, flows: Floats) -> tuple[Floats, Floats]:
    """The fixed cost, and log sales at rank 1, that give these sellers and flows."""
    mean_sales = ratio(flows, sellers, 0.0)
    fixed_cost = mean_sales * model.kappa2 / model.kappa1 / model.sigma
    with np.errstate(divide="ignore"):
        # The firm at the cutoff, whose rank is sellers/κ2, sells σ times the fixed cost.
        log_sales = np.log(model.sigma * fixed_cost) + model.q * np.log(sellers / model.kappa2)
    return fixed_cost, log_sales


def costs_of_exporter(model: SelectionModel, table: Sellers) -> LinkPrimitives:
    """One exporter, whose changes are given. Costs and demand are not told apart."""
    firms = [table.firms]
    sales = [table.firms * (1 if table.mean_sales is None else table.mean_sales)]
    if table.sellers_ratio is not None and table.sales_ratio is not None:
        firms.append(firms[0] * table.sellers_ratio)
        sales.append(sales[0] * table.sales_ratio)
    sellers = np.array(firms)[..., None]
    flows = np.nan_to_num(sales)[..., None]
    if model.distribution is not None:
        return _exporter_by_quadrature(model, table, sellers, flows)
    fixed_cost, log_sales = _pareto_costs(model, sellers, flows)
    level = np.log(table.firms.max()) / model.theta
    roster = _exporter_roster(model, table, PowerLaw(float(model.theta)), level)
    return LinkPrimitives(roster, log_sales, fixed_cost, sellers, flows)


def _exporter_roster(
    model: SelectionModel, table: Sellers, ranking: Ranking, log_productivity: float
) -> Roster:
    scenarios = 1 if table.sellers_ratio is None else 2
    links = (scenarios, len(table.markets), 1)
    return Roster(
        sector=ONE_SECTOR,
        markets=table.markets,
        sources=(table.exporter,),
        ranking=ranking,
        log_cost=np.full(links, -np.log(model.monopoly_markup)),  # a price of 1
        log_productivity=np.full((scenarios, 1), log_productivity),
        has_prices=False,
    )


def _exporter_by_quadrature(
    model: SelectionModel, table: Sellers, sellers: Floats, flows: Floats
) -> LinkPrimitives:
    assert model.distribution is not None
    sells = sellers > 0
    abroad = sells[0, :, 0] & (np.array(table.markets) != table.exporter)
    counted = abroad if abroad.any() else sells[0, :, 0]

    def mean_elasticity(shape: Shape) -> float:
        curve = model.curve(shape)
        firms, _ = _potential_firms(model, table, shape)
        log_cutoff = curve.log_cutoff(table.firms[counted] / firms)
        elasticities = trade_elasticities(curve, shape, log_cutoff, model.sigma)
        return float(np.average(elasticities, weights=flows[0, counted, 0]))

    shape = model.distribution._shape(Setting(model.theta, model.sigma, mean_elasticity))
    curve = model.curve(shape)
    firms, notes = _potential_firms(model, table, shape)
    _require_enough_firms(table, sellers[-1, :, 0], firms * np.exp(shape.last_log_fraction))
    log_cutoff = np.where(sells, curve.log_cutoff(np.where(sells, sellers / firms, 0.5)), np.inf)

    # A firm sells φ^(σ−1) times what one of productivity 1 would, and at the cutoff that is σ F.
    selected = curve.at(log_cutoff)
    mean_size = ratio(selected.size, selected.selling, 0.0)
    unit_sales = ratio(ratio(flows, sellers, 0.0), mean_size, 0.0)
    at_cutoff = np.exp((model.sigma - 1) * np.where(sells, log_cutoff, 0.0))
    with np.errstate(divide="ignore"):
        log_sales = np.log(unit_sales)
    settled = _settled(model, shape, mean_elasticity(shape))
    return LinkPrimitives(
        roster=_exporter_roster(model, table, AmongFirms(shape, firms), 0.0),
        log_demand=log_sales,
        fixed_cost=unit_sales * at_cutoff / model.sigma,
        sellers=sellers,
        flows=flows,
        quadrature=Quadrature(curve, log_cutoff, model.sigma),
        notes=(*settled, *notes),
    )


def _potential_firms(
    model: SelectionModel, table: Sellers, shape: Shape
) -> tuple[Floats, tuple[str, ...]]:
    """How many firms the exporter has, and what the reader should know of that."""
    share = model.home_sellers_share
    at_home = table.firms[np.array(table.markets) == table.exporter].sum()
    potential = np.array([(at_home or table.firms.max()) / share])
    firms = potential
    if shape.last_log_fraction <= 0:
        firms = with_room(table.firms[:, None], potential, share)
    if at_home and firms == potential:
        where = "at home"
    else:
        where = f"in {table.markets[table.firms.argmax()]}, its widest market"
        share = float(table.firms.max() / firms[0])
    note = (
        f"{table.exporter} has {firms[0]:,.0f} potential firms, of which {100 * share:.3g}% sell "
        f"{where}. With a distribution, results depend on that: home_sellers_share sets it, up to "
        f"{MOST_SELLING:.0%}."
    )
    return firms, (note,)


def _require_enough_firms(table: Sellers, sellers: Floats, firms: Floats) -> None:
    if sellers.max() < firms[0] * (1 - 1e-9):
        return
    raise InputError(
        f"sellers_ratio gives {table.markets[sellers.argmax()]} {sellers.max():,.0f} sellers, and "
        f"{table.exporter} has {firms[0]:,.0f} potential firms. With a distribution some must "
        "stay out. Lower home_sellers_share."
    )


def _settled(model: SelectionModel, shape: Shape, mean_elasticity: float) -> list[str]:
    """The distribution with every parameter known, and any notes of its file's reader."""
    assert model.distribution is not None
    keys = model.distribution._keys(shape)
    numbers = [
        f"{key} {value:.5g}" for key, value in keys.items() if isinstance(value, int | float)
    ]
    described = ", ".join([keys["distribution"], *numbers])
    line = f"Productivity: {described}. The mean trade elasticity is {mean_elasticity:.3g}."
    return [line, *keys.get("notes", ())]
