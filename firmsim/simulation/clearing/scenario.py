"""One `State`, with what its own wages, prices and spending imply.

Nothing here reads the solver's point. The calibration and the shocks are the only other inputs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.baseline import barriers_in
from firmsim.equilibrium.economy.calibration import Economy
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.production import Costs
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.state import State
from firmsim.models.base import Model
from firmsim.moments.tables import SCENARIOS
from firmsim.world import World


class Trading(NamedTuple):
    """One sector's money, net of tariffs. Any axes before these are carried along."""

    sales: Floats  # [market, source]
    variable_costs: Floats  # [source]
    access_costs: Floats  # [source]
    access_by_market: Floats  # [market]


class Receipts(NamedTuple):
    """What one sector brings each country, after any leading axes of its `Trading`."""

    factors: Floats  # [factor market, country]
    profits: Floats  # [country], after the cost of entry
    tariffs: Floats  # [country]

    @property
    def income(self) -> Floats:
        return np.asarray(self.factors.sum(axis=-2) + self.profits + self.tariffs)


class AnalyticLinks(NamedTuple):
    """A sector by its closed forms or its quadrature, [market, source]."""

    unit_flows: Floats  # were the potential firms as many as at the baseline
    flows: Floats
    access: Floats | float  # the share of a flow that pays for access
    profit: Floats | float

    @property
    def trading(self) -> Trading:
        access_costs = self.access * self.flows
        return Trading(
            sales=self.flows,
            variable_costs=((1 - self.access - self.profit) * self.flows).sum(axis=0),
            access_costs=access_costs.sum(axis=0),
            access_by_market=access_costs.sum(axis=1),
        )

    @property
    def entrants_profit(self) -> Floats:
        return np.asarray((self.profit * self.unit_flows).sum(axis=0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    name: str
    state: State
    conditions: Conditions  # what the shocks ask for
    world: World
    models: tuple[Model, ...]
    economy: Economy

    @cached_property
    def factor_price(self) -> Floats:
        """[factor market, country], change."""
        prices = self.state.wage * self.state.factor_price_over_wage
        return np.broadcast_to(prices, self.economy.factors.income.shape)

    @cached_property
    def factor_income(self) -> Floats:
        """[factor market, country]: the whole supply, at its price."""
        return self.economy.factors.income * self.factor_price

    @cached_property
    def costs(self) -> Costs:
        by_industry = np.log(self.factor_price)[self.economy.factors.market_of]
        return self.economy.technology.costs(np.log(self.state.price), by_industry)

    @cached_property
    def entry_price(self) -> Floats:
        """[sector, source]: the change in the price of what pays fixed costs at the source."""
        in_factors = self.economy.structure.paid_in_factors
        return np.exp(np.where(in_factors, self.costs.value_added, self.costs.bundle))

    @cached_property
    def access_price(self) -> Floats:
        """[market]: the same, for fixed costs that are paid in the market."""
        mix = self.economy.factors.access_mix
        return np.asarray(np.exp((mix * np.log(self.factor_price)).sum(axis=0)))

    @cached_property
    def baseline_entry_costs(self) -> Floats:
        """[sector, source]: free entry spends all of the baseline's profits."""
        economy = self.economy
        return np.where(economy.free_entry, economy.structure.profit * economy.sales, 0.0)

    @cached_property
    def is_closed(self) -> Bools:
        """[sector, source]: entry is free, and nobody enters."""
        return np.asarray(self.economy.free_entry & (self.state.mass == 0))

    def analytic_links(self, k: int) -> AnalyticLinks:
        """What sector `k` sells at the state's costs, price indices and spending."""
        state = self.state
        barriers = barriers_in(self.world, state, k)
        access: Floats | float
        profit: Floats | float
        if industry := self.economy.structure.industries.get(k):
            answer = industry.answer(barriers)
            log_shares = answer.log_pull + (industry.sigma - 1) * barriers.price
            access = answer.access
            profit = answer.profit
        else:
            # π′ = π M̂ (ĉ τ̂ T̂ / (ẑ P̂))^−ε (T̂ F̂ / X̂)^−η
            model = self.models[k]
            variable = model.trade_elasticity * (barriers.cost - barriers.price)
            fixed = model.fixed_cost_elasticity * barriers.fixed_cost
            log_shares = self.economy.log_shares[k] - variable - fixed
            access = model.access_share
            profit = model.profit_share
        shares = np.where(self.economy.can_trade[k], np.exp(log_shares), 0.0)
        unit_flows = shares * state.spending[k][:, None] / (1 + state.tariffs[k])
        return AnalyticLinks(unit_flows, unit_flows * state.mass[k], access, profit)

    def receipts(self, k: int, trading: Trading) -> Receipts:
        """Who is paid when sector `k` trades so. What is missing goes to its suppliers."""
        factors = self.economy.factors
        value_added = self._bundles(k, trading) * self.costs.value_added_share[k]
        if self.economy.structure.paid_in_factors[k, 0]:
            value_added = value_added + self._fixed_costs_at_source(k, trading)
        payroll = np.zeros((*value_added.shape[:-1], *factors.income.shape))
        payroll[..., factors.market_of[k], :] = value_added[..., None, :] * self.costs.factor_mix[k]
        if self.economy.structure.paid_in_market[k, 0]:
            payroll += trading.access_by_market[..., None, :] * factors.access_mix
        costs = trading.variable_costs + trading.access_costs + self._entry_spending(k)
        return Receipts(
            factors=payroll,
            profits=trading.sales.sum(axis=-2) - costs,
            tariffs=(trading.sales * self.state.tariffs[k]).sum(axis=-1),
        )

    def inputs_bought(self, k: int, trading: Trading) -> Floats:
        """[input, country]: what sector `k` spends on each sector's goods."""
        materials = self._bundles(k, trading) * (1 - self.costs.value_added_share[k])
        return np.asarray(materials * self.costs.input_mix[k])

    def _entry_spending(self, k: int) -> Floats:
        """Entry is paid for before any firm learns its luck, so no draw moves it."""
        return np.asarray(self.baseline_entry_costs[k] * self.state.mass[k] * self.entry_price[k])

    def _fixed_costs_at_source(self, k: int, trading: Trading) -> Floats:
        if self.economy.structure.paid_in_market[k, 0]:
            return self._entry_spending(k)
        return trading.access_costs + self._entry_spending(k)

    def _bundles(self, k: int, trading: Trading) -> Floats:
        """Spending on the input bundle."""
        if self.economy.structure.paid_in_factors[k, 0]:
            return trading.variable_costs
        return trading.variable_costs + self._fixed_costs_at_source(k, trading)


def scenarios_of(equilibrium: Equilibrium) -> list[Scenario]:
    """The baseline and, if there is a shock, the counterfactual."""
    path = equilibrium._path
    states = [(equilibrium.baseline, path.economy.conditions)]
    if equilibrium.shocked:
        states.append((equilibrium.counterfactual, path.end))
    return [
        Scenario(
            name=name,
            state=state,
            conditions=conditions,
            world=equilibrium.world,
            models=equilibrium.models,
            economy=path.economy,
        )
        for name, (state, conditions) in zip(SCENARIOS, states, strict=False)
    ]
