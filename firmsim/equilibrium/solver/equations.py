"""The equilibrium conditions in changes, the same for every market structure.

Every residual is a difference of logs, so a small market is solved as precisely as a large one.
The notation is that of docs/methods/models.md, "Equilibrium". Prices and costs are log changes, so
`price` is ln P̂ and `costs.bundle` is ln ĉ. Sales, spending and flows are money.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.equilibrium.economy.calibration import Economy, border_payments
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.production import Costs
from firmsim.equilibrium.economy.structure import Payouts
from firmsim.industries.base import Answer, Barriers

# A market whose only buyers have closed keeps this share of its size, so that its log exists.
VESTIGE = 1e-30
# And an `Industry` whose every firm has stopped selling keeps this share of its sales.
VESTIGIAL_SALES = 1e-14


@dataclass(frozen=True, eq=False)
class Entry:
    """ln M̂ = response · ln(R̂ / entry cost) + (1 − response) · anchor, by [sector, source].

    A response of 1 is free entry and 0 is fixed entry. A closed industry has no firms, and its
    unknown is what one firm would sell.
    """

    response: Floats
    anchor: Floats
    closed: Bools
    # [sector, 1]: entry is paid for before a few whole firms learn their luck, so any profit
    # beyond its cost is income. Otherwise free entry spends all profits.
    in_advance: Bools | bool = False

    @classmethod
    def settled(cls, economy: Economy, closed: Bools | None = None) -> "Entry":
        """Entry as the models have it: free where it is free, unless the industry is closed."""
        if closed is None:
            closed = np.zeros_like(economy.free_entry)
        follows_profits = economy.free_entry & ~closed
        return cls(follows_profits.astype(float), np.zeros(closed.shape), closed)


@dataclass(frozen=True, eq=False)
class EquilibriumProblem:
    """All that is given when the equations are solved once."""

    economy: Economy
    conditions: Conditions
    entry: Entry
    offset: Floats | float = 0.0  # the part of the data's own imbalance that is still forgiven
    # By sector: how far drawn firms' answer is from their `Industry`'s.
    shifts: Mapping[int, Answer] = field(default_factory=dict)

    @cached_property
    def tariff_change(self) -> Floats:
        """ln T̂."""
        return self.conditions.tariff - self.economy.conditions.tariff

    @cached_property
    def reach(self) -> Floats:
        """ln[π (τ̂ T̂)^−ε (T̂ × fixed-cost shock)^−η]: a source's pull before prices respond."""
        now = self.conditions
        structure = self.economy.structure
        tariff = self.tariff_change
        variable = structure.epsilon[:, :, None] * (now.iceberg + tariff)
        fixed = structure.eta[:, :, None] * (now.fixed_cost + tariff)
        return self.economy.log_shares - variable - fixed

    @cached_property
    def net_of_tariff(self) -> Floats:
        """1/T′: the part of a buyer's spending that reaches the seller."""
        return np.exp(-self.conditions.tariff)


@dataclass(frozen=True, eq=False, kw_only=True)
class Point:
    """All that follows from one value of the unknowns. Prices are log changes, the rest money."""

    problem: EquilibriumProblem
    unknowns: Floats
    residual: Floats
    costs: Costs
    entry_cost: Floats  # [sector, source]
    access_price: Floats  # [market]: the price of its factors, which pay `destination` costs
    log_mass: Floats  # [sector, source]; 0 where closed
    mass: Floats  # [sector, source]; 0 where closed
    sales: Floats  # [sector, source]
    access: Floats  # [sector, source]: the part of sales that pays for access
    profit: Floats  # the part left as profit
    entry_spending: Floats
    payouts: Payouts
    barriers: dict[int, Barriers]  # of each sector that has an `Industry`
    smooth_answers: dict[int, Answer]
    answers: dict[int, Answer]  # with any shifts
    mean_shares: Floats  # the answers' access and profit shares, as `Economy.share_rows`
    fee_share: Floats  # [sector, market, source]: the share of a flow that the market is paid
    subsistence: Floats  # [sector, market]
    discretionary: Floats  # [sector, market]
    spending: Floats  # [sector, market]
    shares: Floats  # [sector, market, source]
    unit_shares: Floats  # over the change in the mass of firms
    unit_flows: Floats  # flows over the change in the mass of firms: finite as an industry closes
    flows: Floats
    factor_income: Floats  # [factor market, country]
    factor_demand: Floats
    payments: Floats  # [market, source], across borders
    receipts: Floats  # [country]: exports, and any deficit
    outlays: Floats  # [country]: imports, and any surplus

    @cached_property
    def error(self) -> float:
        """The largest residual; infinite if any is not a number."""
        return float(np.nan_to_num(np.abs(self.residual).max(), nan=np.inf))

    @property
    def profit_gap(self) -> Floats:
        """ln(expected profit / entry cost), where entry is free."""
        economy = self.problem.economy
        log_profit = economy.split(self.unknowns).sales + economy.share_changes(self.unknowns)[1]
        gap = log_profit - self.log_mass - self.entry_cost
        return np.where(economy.free_entry, gap, 0.0)

    @property
    def final_spending(self) -> Floats:
        return np.asarray((self.subsistence + self.discretionary).sum(axis=0))

    @property
    def income(self) -> Floats:
        """Factor income, kept profits and tariff revenue, by country."""
        kept = self.payouts.kept
        revenue = (self.flows * np.expm1(self.problem.conditions.tariff)).sum(axis=(0, 2))
        return np.asarray(self.factor_income.sum(axis=0) + kept.sum(axis=0) + revenue)

    @property
    def walras(self) -> Floats:
        """Each country's budget gap over its income. It is not imposed: the rest imply it."""
        return (self.final_spending - self.problem.conditions.deficit) / self.income - 1


class _Trade(NamedTuple):
    """Links are [sector, market, source]. A unit value is one over M̂, the change in firms."""

    unit_shares: Floats
    unit_flows: Floats
    flows: Floats
    competition: Floats  # [sector, market]: the log of all sources' pull


@np.errstate(all="ignore")  # a wild trial step gives a residual that is not finite, and is refused
def evaluate(problem: EquilibriumProblem, unknowns: Floats) -> Point:
    """The economy at a guess of the unknowns, with the residual of each equation."""
    economy = problem.economy
    entry = problem.entry
    structure = economy.structure
    factors = economy.factors
    price, log_sales, wage, budget = economy.split(unknowns)
    log_access_share, log_profit_share = economy.share_changes(unknowns)

    # Costs: ĉ, and the prices of what pays for entry and for access to a market.
    costs = economy.technology.costs(price, wage[factors.market_of])
    entry_cost = np.where(structure.paid_in_factors, costs.value_added, costs.bundle)
    access_price = (factors.access_mix * wage).sum(axis=0)

    # Firms: with free entry, M̂ is the change in profits over that in the price of entry.
    break_even = log_sales + log_profit_share - entry_cost
    log_mass = entry.response * break_even + (1 - entry.response) * entry.anchor
    mass = np.where(entry.closed, 0.0, np.exp(log_mass))
    sales = np.where(entry.closed, 0.0, economy.sales * np.exp(log_sales))

    # Sales pay for access, inputs and entry, and the rest is kept.
    access = structure.access * np.exp(log_access_share) * sales
    profit = structure.profit * np.exp(log_profit_share) * sales
    entry_costs = structure.profit * economy.sales * mass * np.exp(entry_cost)
    entry_spending = np.where(entry.in_advance, entry_costs, profit) * structure.free_entry
    payouts = structure.payouts(sales=sales, access=access, profit=profit, entry=entry_spending)

    # Spending: X′ = what industries spend on the input + S P̂ + μ (I′ − Σ S P̂).
    materials = payouts.bundles * (1 - costs.value_added_share)
    intermediate = np.einsum("ksn,kn->sn", costs.input_mix, materials)
    subsistence = economy.preferences.subsistence * np.exp(price)
    discretionary = economy.preferences.discretionary * np.exp(budget)
    spending = intermediate + subsistence + discretionary + VESTIGE * economy.spending
    spending -= problem.conditions.net_imports  # what arrives outside the flows

    # Trade: a source's appeal is (ĉ/ẑ)^−ε, times the price of fixed costs paid there to the −η.
    unit_cost = costs.bundle - problem.conditions.productivity
    source_price = np.where(structure.paid_in_market, 0.0, entry_cost)
    appeal = -structure.epsilon * unit_cost - structure.eta * source_price
    pull = problem.reach + appeal[:, None]
    market_size = np.log(spending / economy.spending) - structure.paid_in_market * access_price

    # With no closed form, the sector's firms say what their pull is.
    barriers = _barriers(problem, unit_cost, source_price, market_size, price)
    smooth = {k: industry.answer(barriers[k]) for k, industry in structure.industries.items()}
    answers = smooth | {k: smooth[k].shifted(shift) for k, shift in problem.shifts.items()}
    fee_share = structure.fee_share.copy() if answers else structure.fee_share
    for k, answer in answers.items():
        pull[k] = answer.log_pull
        fee_share[k] = answer.access * structure.paid_in_market[k]
    trade = _trade(problem, pull, log_mass, mass, spending)

    # Σ_i π′_ni = 1, which gives P̂^−ε = Σ_i pull_ni × (X̂ / the market's price of access)^η.
    price_gap = price + (trade.competition + structure.eta * market_size) / structure.epsilon
    for k, industry in structure.industries.items():
        # P̂^(1−σ) = Σ_i pull_ni. Dividing by 1 + η gives the gap the same scale as above.
        price_gap[k] = price[k] + trade.competition[k] / (industry.sigma - 1)
        price_gap[k] /= 1 + structure.eta[k]

    # R′_i = Σ_n flow′_ni. Both sides are over M̂, so that it holds as an industry closes.
    unit_sales = trade.unit_flows.sum(axis=1) / economy.sales
    unit_demand = np.log(unit_sales + VESTIGIAL_SALES * economy.has_industry)
    sales_gap = log_sales - log_mass - unit_demand

    # A source's shares of access and of profit are the means of those on its links.
    mean_shares = _mean_shares(economy, answers, trade.unit_flows)
    shares_gap = economy.share_rows(unknowns) - np.log(mean_shares / economy.baseline_shares)

    # Each factor is fully employed.
    value_added = payouts.bundles * costs.value_added_share + payouts.factors
    fees = np.einsum("kni,kni->n", fee_share, trade.flows)
    factor_demand = _factor_demand(economy, costs, value_added, fees)
    factor_income = factors.income * np.exp(wage)
    factor_gap = np.log(factor_income / factor_demand)

    # The balance of payments stands in for the budget, which loses all precision near autarky.
    # Payments sum to zero over a bloc, so its numeraire can ride on the same equations.
    payments = border_payments(trade.flows, fee_share)
    receipts, outlays = _receipts_and_outlays(problem, payments)
    balance = np.where(economy.trades, np.log(receipts / outlays), 0.0)
    payments_gap = _numeraire(economy, factor_income) - balance

    residual = np.concatenate([price_gap, sales_gap, factor_gap, *shares_gap, payments_gap[None]])
    return Point(
        problem=problem,
        unknowns=unknowns,
        residual=np.where(economy.active, residual, unknowns) - problem.offset,
        costs=costs,
        entry_cost=entry_cost,
        access_price=access_price,
        log_mass=log_mass,
        mass=mass,
        sales=sales,
        access=access,
        profit=profit,
        entry_spending=entry_spending,
        payouts=payouts,
        barriers=barriers,
        smooth_answers=smooth,
        answers=answers,
        mean_shares=mean_shares,
        fee_share=fee_share,
        subsistence=subsistence,
        discretionary=discretionary,
        spending=spending,
        shares=trade.unit_shares * mass[:, None],
        unit_shares=trade.unit_shares,
        unit_flows=trade.unit_flows,
        flows=trade.flows,
        factor_income=factor_income,
        factor_demand=factor_demand,
        payments=payments,
        receipts=receipts,
        outlays=outlays,
    )


def _barriers(
    problem: EquilibriumProblem,
    unit_cost: Floats,
    source_price: Floats,
    market_size: Floats,
    price: Floats,
) -> dict[int, Barriers]:
    """What the firms of each `Industry` face."""
    now = problem.conditions
    barriers = {}
    for k in problem.economy.structure.industries:
        tariff = problem.tariff_change[k]
        size = np.where(problem.economy.spending[k] > 0, market_size[k], 0.0)
        barriers[k] = Barriers(
            cost=unit_cost[k] + now.iceberg[k] + tariff,
            fixed_cost=source_price[k] + now.fixed_cost[k] + tariff - size[:, None],
            price=price[k][:, None],
        )
    return barriers


def _mean_shares(economy: Economy, answers: dict[int, Answer], unit_flows: Floats) -> Floats:
    """Weighted by sales. An industry's vestige keeps the baseline's shares."""
    means = np.zeros_like(economy.baseline_shares)
    for row, (k, answer) in enumerate(answers.items()):
        vestige = VESTIGIAL_SALES * economy.sales[k]
        on_links = (np.array([answer.access, answer.profit]) * unit_flows[k]).sum(axis=1)
        paid = on_links + vestige * economy.baseline_shares[:, row]
        means[:, row] = ratio(paid, unit_flows[k].sum(axis=0) + vestige, 0.0)
    return means


def _trade(
    problem: EquilibriumProblem, pull: Floats, log_mass: Floats, mass: Floats, spending: Floats
) -> _Trade:
    """π′_ni = M̂_i pull_ni / Σ_j M̂_j pull_nj, and flow′_ni = π′_ni X′_n / T′_ni."""
    exists = problem.economy.spending > 0
    # Pulls are measured against each market's strongest, or a large shock would overflow.
    present = np.where(problem.entry.closed, -np.inf, log_mass)
    strongest = np.where(exists, (pull + present[:, None]).max(axis=2), 0.0)
    weights = np.exp(pull - strongest[:, :, None])
    total = np.where(exists, (weights @ mass[:, :, None])[:, :, 0], 1.0)
    unit_shares = weights / total[:, :, None]
    unit_flows = unit_shares * problem.net_of_tariff * spending[:, :, None]
    return _Trade(
        unit_shares=unit_shares,
        unit_flows=unit_flows,
        flows=unit_flows * mass[:, None],
        competition=strongest + np.log(total),
    )


def _factor_demand(economy: Economy, costs: Costs, value_added: Floats, fees: Floats) -> Floats:
    """[factor market, country]: what industries pay, and sellers pay for access to the market."""
    factors = economy.factors
    payroll = (value_added[:, None] * costs.factor_mix).reshape(-1, len(economy.countries))
    return np.asarray(factors.gather @ payroll + factors.access_mix * fees)


def _receipts_and_outlays(problem: EquilibriumProblem, payments: Floats) -> tuple[Floats, Floats]:
    """Exports + D = imports, with D on the side where it is positive, so that both have logs."""
    deficit = problem.conditions.trade_deficit
    cushion = problem.economy.cushion
    receipts = payments.sum(axis=0) + np.maximum(deficit, 0) + cushion
    outlays = payments.sum(axis=1) + np.maximum(-deficit, 0) + cushion
    return receipts, outlays


def _numeraire(economy: Economy, factor_income: Floats) -> Floats:
    """The log change in the factor income of each country's bloc, which is to be zero."""
    after = economy.blocs @ factor_income.sum(axis=0)
    before = economy.blocs @ economy.factors.income.sum(axis=0)
    return np.asarray(np.log(after / before))
