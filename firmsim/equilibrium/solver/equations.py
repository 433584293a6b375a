"""The equilibrium conditions in changes, the same for every market structure.

Every residual is a difference of logs, so a small market is solved as precisely as a large one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.economy.calibration import Economy, border_payments
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.production import Costs

# A market whose only buyers have closed keeps this share of its size, so that its log exists.
VESTIGE = 1e-30


@dataclass(frozen=True, eq=False)
class Entry:
    """ln M̂ = response · ln(R̂ / entry cost) + (1 − response) · anchor, by [sector, source].

    A response of 1 is free entry and 0 is fixed entry. A closed industry has no firms, and its
    unknown is what one firm would sell.
    """

    response: Floats
    anchor: Floats
    closed: Bools

    @classmethod
    def settled(cls, economy: Economy, closed: Bools | None = None) -> "Entry":
        closed = np.zeros_like(economy.free_entry) if closed is None else closed
        return cls((economy.free_entry & ~closed).astype(float), np.zeros(closed.shape), closed)


@dataclass(frozen=True, eq=False)
class EquilibriumProblem:
    economy: Economy
    conditions: Conditions
    entry: Entry
    offset: Floats | float = 0.0  # the part of the data's own imbalance that is still forgiven

    @cached_property
    def reach(self) -> Floats:
        """The log of each source's pull in each market before any price responds."""
        now, structure = self.conditions, self.economy.structure
        tariff = now.tariff - self.economy.conditions.tariff
        variable = structure.epsilon[:, :, None] * (now.iceberg + tariff)
        fixed = structure.eta[:, :, None] * (now.fixed_cost + tariff)
        return self.economy.log_shares - variable - fixed

    @cached_property
    def net_of_tariff(self) -> Floats:
        return np.exp(-self.conditions.tariff)


@dataclass(frozen=True, eq=False, kw_only=True)
class Point:
    """All that follows from one value of the unknowns. Prices are log changes, the rest money."""

    problem: EquilibriumProblem
    unknowns: Floats
    residual: Floats
    costs: Costs
    entry_cost: Floats  # [sector, source]
    access_cost: Floats  # [market]: the price of its factors, which pay `destination` costs
    log_mass: Floats  # [sector, source]; 0 where closed
    mass: Floats  # [sector, source]; 0 where closed
    sales: Floats  # [sector, source]
    subsistence: Floats  # [sector, market]
    discretionary: Floats  # [sector, market]
    spending: Floats  # [sector, market]
    shares: Floats  # [sector, market, source]
    unit_flows: Floats  # flows over the change in the mass of firms: finite as an industry closes
    flows: Floats
    factor_income: Floats  # [factor market, country]
    factor_demand: Floats
    receipts: Floats  # [country]: exports, and any deficit
    outlays: Floats  # [country]: imports, and any surplus

    @cached_property
    def error(self) -> float:
        return float(np.nan_to_num(np.abs(self.residual).max(), nan=np.inf))

    @property
    def profit_gap(self) -> Floats:
        """ln(expected profit / entry cost), where entry is free."""
        economy = self.problem.economy
        gap = economy.split(self.unknowns)[1] - self.log_mass - self.entry_cost
        return np.where(economy.free_entry, gap, 0.0)

    @property
    def final_spending(self) -> Floats:
        return np.asarray((self.subsistence + self.discretionary).sum(axis=0))

    @property
    def income(self) -> Floats:
        """Factor income, kept profits and tariff revenue, by country."""
        kept = self.problem.economy.structure.kept_share * self.sales
        revenue = (self.flows * np.expm1(self.problem.conditions.tariff)).sum(axis=(0, 2))
        return np.asarray(self.factor_income.sum(axis=0) + kept.sum(axis=0) + revenue)

    @property
    def walras(self) -> Floats:
        """Each country's budget gap over its income. It is not imposed: the rest imply it."""
        return (self.final_spending - self.problem.conditions.deficit) / self.income - 1


@np.errstate(all="ignore")  # a wild trial step gives a residual that is not finite, and is refused
def evaluate(problem: EquilibriumProblem, unknowns: Floats) -> Point:
    economy, entry, now = problem.economy, problem.entry, problem.conditions
    structure, factors = economy.structure, economy.factors
    price, log_sales, wage, budget = economy.split(unknowns)

    costs = economy.technology.costs(price, wage[factors.market_of])
    entry_cost = np.where(structure.paid_in_factors, costs.value_added, costs.bundle)
    access_cost = (factors.access_mix * wage).sum(axis=0)
    log_mass = entry.response * (log_sales - entry_cost) + (1 - entry.response) * entry.anchor
    mass = np.where(entry.closed, 0.0, np.exp(log_mass))
    sales = np.where(entry.closed, 0.0, economy.sales * np.exp(log_sales))

    subsistence = economy.preferences.subsistence * np.exp(price)
    discretionary = economy.preferences.discretionary * np.exp(budget)
    bundles = structure.bundle_share * sales
    used = np.einsum("ksn,kn->sn", costs.input_mix, bundles * (1 - costs.value_added_share))
    spending = used + subsistence + discretionary + VESTIGE * economy.spending

    appeal = -structure.epsilon * (costs.bundle - now.productivity)
    appeal -= structure.eta * ~structure.paid_in_market * entry_cost
    unit_shares, competition = _compete(problem, appeal, log_mass, mass)
    unit_flows = unit_shares * problem.net_of_tariff * spending[:, :, None]
    flows = unit_flows * mass[:, None]
    size = np.log(spending / economy.spending) - structure.paid_in_market * access_cost

    value_added = bundles * costs.value_added_share + structure.factor_share * sales
    hired = (value_added[:, None] * costs.factor_mix).reshape(-1, len(budget))
    access = (structure.market_share * flows.sum(axis=2)).sum(axis=0)
    factor_demand = factors.gather @ hired + factors.access_mix * access
    factor_income = factors.income * np.exp(wage)

    # The balance of payments stands in for the budget, which loses all precision near autarky.
    # Payments sum to zero over a bloc, so its numeraire can ride on the same equations.
    payments = border_payments(flows, structure)
    receipts = payments.sum(axis=0) + np.maximum(now.deficit, 0)
    outlays = payments.sum(axis=1) + np.maximum(-now.deficit, 0)
    balance = np.where(economy.trades, np.log(receipts / outlays), 0.0)
    bloc_income = economy.blocs @ factor_income.sum(axis=0)
    numeraire = np.log(bloc_income / (economy.blocs @ factors.income.sum(axis=0)))

    residual = np.concatenate(
        [
            price + (competition + structure.eta * size) / structure.epsilon,
            log_sales - log_mass - np.log(unit_flows.sum(axis=1) / economy.sales),
            np.log(factor_income / factor_demand),
            (numeraire - balance)[None],
        ]
    )
    return Point(
        problem=problem,
        unknowns=unknowns,
        residual=np.where(economy.active, residual, unknowns) - problem.offset,
        costs=costs,
        entry_cost=entry_cost,
        access_cost=access_cost,
        log_mass=log_mass,
        mass=mass,
        sales=sales,
        subsistence=subsistence,
        discretionary=discretionary,
        spending=spending,
        shares=unit_shares * mass[:, None],
        unit_flows=unit_flows,
        flows=flows,
        factor_income=factor_income,
        factor_demand=factor_demand,
        receipts=receipts,
        outlays=outlays,
    )


def _compete(
    problem: EquilibriumProblem, appeal: Floats, log_mass: Floats, mass: Floats
) -> tuple[Floats, Floats]:
    """Market shares for each unit of firms, and the log of the sum that they are shares of."""
    pull = problem.reach + appeal[:, None]
    present = np.where(problem.entry.closed, -np.inf, log_mass)
    exists = problem.economy.spending > 0
    strongest = np.where(exists, (pull + present[:, None]).max(axis=2), 0.0)
    weights = np.exp(pull - strongest[:, :, None])
    total = np.where(exists, (weights @ mass[:, :, None])[:, :, 0], 1.0)
    return weights / total[:, :, None], strongest + np.log(total)
