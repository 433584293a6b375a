"""Market clearing for one sector with labour, from any industry's sums over its firms.

No share of sales is assumed: variable costs, fixed costs and profits are what the firms report.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.firms.any_distribution.industry import Barriers, Industry
from firmsim.models.base import HeterogeneousModel
from firmsim.world import World

WAGE, SPENDING, PRICE, MASS = range(4)  # the rows of the unknowns: log changes, by country
UNKNOWNS = 4
# Added to both sides of the balance of payments, as a share of income, so that it has a log
# when trade stops. It does not move the root.
CUSHION = 1e-5


class Scenario(NamedTuple):
    name: str
    conditions: Conditions
    blocs: Bools  # [country, country]: each bloc has its own numeraire


class Books(NamedTuple):
    """What the firms' sums come to, in money."""

    flows: Floats  # [market, source], net of tariffs
    sellers: Floats
    labour: Floats  # [country], hired to produce and to reach markets
    profits: Floats  # before entry costs
    payments: Floats  # [market, source], across borders
    price_sum: Floats  # [market], Σ price^(1−σ)


class Candidate(NamedTuple):
    """Wages, spending, prices and entry, and how far they are from clearing the markets."""

    unknowns: Floats
    residual: Floats
    books: Books

    @property
    def error(self) -> float:
        return float(np.nan_to_num(abs(self.residual).max(), nan=np.inf))

    @property
    def state(self) -> Floats:
        """All that results are made from: the unknowns, then flows, then sellers, as rows."""
        return np.concatenate([self.unknowns, self.books.flows, self.books.sellers])


@dataclass(frozen=True, eq=False)
class Markets:
    world: World
    model: HeterogeneousModel
    industry: Industry

    @cached_property
    def origin(self) -> Floats:
        """The unknowns at the data."""
        return np.zeros((UNKNOWNS, len(self.world.countries)))

    @cached_property
    def _spending(self) -> Floats:
        return np.asarray(self.world.spending[0])

    @cached_property
    def _without_deficits(self) -> Conditions:
        by_link = np.zeros_like(self.world.flows)
        by_country = np.zeros(len(self.world.countries))
        return Conditions(
            iceberg=by_link,
            tariff=np.log1p(self.world.tariffs),
            fixed_cost=by_link,
            productivity=by_country[None],
            deficit=by_country,
        )

    @cached_property
    def _books_at_data(self) -> Books:
        sums = self.industry.sums(self.industry.unchanged())
        return self._books(self._without_deficits, self.origin, sums)

    @cached_property
    def calibrated(self) -> Conditions:
        """The data's tariffs, and the deficits that its payments imply."""
        paid = self._books_at_data.payments.sum(axis=1)
        received = self._books_at_data.payments.sum(axis=0)
        if (abs(paid - received) <= 1e-8 * (paid + received)).all():
            return self._without_deficits
        return replace(self._without_deficits, deficit=paid - received)

    @cached_property
    def _entry_costs(self) -> Floats:
        """At the data. Free entry spends all profits on labour."""
        profits = self._books_at_data.profits
        return profits if self.model.free_entry else np.zeros_like(profits)

    @cached_property
    def labour_income(self) -> Floats:
        return self._books_at_data.labour + self._entry_costs

    def barriers(self, now: Conditions, unknowns: Floats) -> Barriers:
        tariff = now.tariff[0] - self._without_deficits.tariff[0]
        cost = unknowns[WAGE] - now.productivity[0] + now.iceberg[0] + tariff
        # A firm breaks even where X P^(σ−1) price^(1−σ) / (σ T) is the fixed cost.
        demand = unknowns[SPENDING] + (self.model.sigma - 1) * unknowns[PRICE]
        break_even = self._log_fixed_cost_change(now, unknowns) + tariff - demand[:, None]
        return Barriers(cost, break_even)

    def fixed_costs_of_all(self, now: Conditions, unknowns: Floats) -> Floats:
        """The industry's, at these wages."""
        return self.industry.fixed_costs_of_all * np.exp(self._log_fixed_cost_change(now, unknowns))

    def _log_fixed_cost_change(self, now: Conditions, unknowns: Floats) -> Floats:
        wage = unknowns[WAGE][:, None] if self._paid_in_market else unknowns[WAGE]
        return np.asarray(now.fixed_cost[0] + wage)

    @property
    def _paid_in_market(self) -> bool:
        return self.model.access_paid_in == "destination"

    def _books(self, now: Conditions, unknowns: Floats, sums: Floats) -> Books:
        at_price, at_cost, selling = sums * np.exp(unknowns[MASS])
        price_sum = at_price.sum(axis=1)
        spending = self._spending * np.exp(unknowns[SPENDING])
        net_demand = (spending / price_sum)[:, None] * np.exp(-now.tariff[0])
        flows = net_demand * at_price
        variable_costs = net_demand * at_cost
        fixed_costs = self.fixed_costs_of_all(now, unknowns) * selling
        if self._paid_in_market:
            payments = flows - fixed_costs
            access_labour = fixed_costs.sum(axis=1)
        else:
            payments = flows.copy()
            access_labour = fixed_costs.sum(axis=0)
        np.fill_diagonal(payments, 0)
        return Books(
            flows=flows,
            sellers=selling * self.industry.firms,
            labour=variable_costs.sum(axis=0) + access_labour,
            profits=(flows - variable_costs - fixed_costs).sum(axis=0),
            payments=payments,
            price_sum=price_sum,
        )

    @np.errstate(all="ignore")  # a wild trial gives a residual that is not finite, and is refused
    def evaluate(
        self, scenario: Scenario, unknowns: Floats, sums: Floats | None = None
    ) -> Candidate:
        """The equations' residuals, in logs. `sums` are the firms'; by default by quadrature."""
        now = scenario.conditions
        if sums is None:
            sums = self.industry.sums(self.barriers(now, unknowns))
        books = self._books(now, unknowns, sums)
        income = self.labour_income * np.exp(unknowns[WAGE])
        entry_costs = self._entry_costs * np.exp(unknowns[WAGE] + unknowns[MASS])
        labour_market = np.log(income / (books.labour + entry_costs))

        # Payments sum to zero over a bloc, so its numeraire can ride on the same equations.
        receipts = books.payments.sum(axis=0) + np.maximum(now.deficit, 0) + CUSHION * income
        outlays = books.payments.sum(axis=1) + np.maximum(-now.deficit, 0) + CUSHION * income
        numeraire = np.log((scenario.blocs @ income) / (scenario.blocs @ self.labour_income))
        payments = numeraire - np.log(receipts / outlays)

        price_index = unknowns[PRICE] + np.log(books.price_sum) / (self.model.sigma - 1)
        entry = np.log(entry_costs / books.profits) if self.model.free_entry else unknowns[MASS]
        return Candidate(unknowns, np.array([labour_market, payments, price_index, entry]), books)

    def walras(self, scenario: Scenario, candidate: Candidate) -> float:
        """The largest gap in a budget, over spending. It is not imposed: the rest imply it."""
        books = candidate.books
        now = scenario.conditions
        wages = self.labour_income * np.exp(candidate.unknowns[WAGE])
        dividends = 0.0 if self.model.free_entry else books.profits
        tariff_revenue = (books.flows * np.expm1(now.tariff[0])).sum(axis=1)
        income = wages + dividends + tariff_revenue + now.deficit
        return float(abs(income / self._spending / np.exp(candidate.unknowns[SPENDING]) - 1).max())
