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


class Point(NamedTuple):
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
        return np.zeros((4, len(self.world.countries)))

    @cached_property
    def _spending(self) -> Floats:
        return np.asarray(self.world.spending[0])

    @cached_property
    def _data(self) -> tuple[Conditions, Books]:
        still, nothing = np.zeros_like(self.world.flows), self.origin[0]
        conditions = Conditions(
            iceberg=still,
            tariff=np.log1p(self.world.tariffs),
            fixed_cost=still,
            productivity=nothing[None],
            deficit=nothing,
        )
        sums = self.industry.sums(self.industry.unchanged())
        return conditions, self._books(conditions, self.origin, sums)

    @cached_property
    def calibrated(self) -> Conditions:
        conditions, books = self._data
        paid, received = books.payments.sum(axis=1), books.payments.sum(axis=0)
        balanced = (abs(paid - received) <= 1e-8 * (paid + received)).all()
        return conditions if balanced else replace(conditions, deficit=paid - received)

    @cached_property
    def labour_income(self) -> Floats:
        books = self._data[1]
        return books.labour + self.model.free_entry * books.profits

    def barriers(self, now: Conditions, unknowns: Floats) -> Barriers:
        tariff = now.tariff[0] - self._data[0].tariff[0]
        cost = unknowns[WAGE] - now.productivity[0] + now.iceberg[0] + tariff
        demand = unknowns[SPENDING] + (self.model.sigma - 1) * unknowns[PRICE]
        return Barriers(cost, self._fixed_cost(now, unknowns) + tariff - demand[:, None])

    def fee(self, now: Conditions, unknowns: Floats) -> Floats:
        """`Industry.fee` at these wages."""
        return self.industry.fee * np.exp(self._fixed_cost(now, unknowns))

    def _fixed_cost(self, now: Conditions, unknowns: Floats) -> Floats:
        wage = unknowns[WAGE][:, None] if self._paid_in_market else unknowns[WAGE]
        return np.asarray(now.fixed_cost[0] + wage)

    @property
    def _paid_in_market(self) -> bool:
        return self.model.access_paid_in == "destination"

    def _books(self, now: Conditions, unknowns: Floats, sums: Floats) -> Books:
        index, at_cost, selling = sums * np.exp(unknowns[MASS])
        total = index.sum(axis=1)
        demand = (self._spending * np.exp(unknowns[SPENDING]) / total)[:, None]
        flows, variable = (demand * np.exp(-now.tariff[0]) * each for each in (index, at_cost))
        fixed = self.fee(now, unknowns) * selling
        payments = flows - fixed * self._paid_in_market
        np.fill_diagonal(payments, 0)
        labour = variable.sum(axis=0) + fixed.sum(axis=int(self._paid_in_market))
        profits = (flows - variable - fixed).sum(axis=0)
        return Books(flows, selling * self.industry.firms, labour, profits, payments, total)

    @np.errstate(all="ignore")  # a wild trial gives a residual that is not finite, and is refused
    def evaluate(self, scenario: Scenario, unknowns: Floats, sums: Floats | None = None) -> Point:
        now, wage, mass = scenario.conditions, unknowns[WAGE], unknowns[MASS]
        if sums is None:
            sums = self.industry.sums(self.barriers(now, unknowns))
        books, income = self._books(now, unknowns, sums), self.labour_income * np.exp(wage)
        entry_bill = self.model.free_entry * self._data[1].profits * np.exp(wage + mass)
        entry = np.log(entry_bill / books.profits) if self.model.free_entry else mass
        # Payments sum to zero over a bloc, so its numeraire can ride on the same equations.
        receipts = books.payments.sum(axis=0) + np.maximum(now.deficit, 0) + CUSHION * income
        outlays = books.payments.sum(axis=1) + np.maximum(-now.deficit, 0) + CUSHION * income
        numeraire = np.log((scenario.blocs @ income) / (scenario.blocs @ self.labour_income))
        residual = [
            np.log(income / (books.labour + entry_bill)),
            numeraire - np.log(receipts / outlays),
            unknowns[PRICE] + np.log(books.price_sum) / (self.model.sigma - 1),
            entry,
        ]
        return Point(unknowns, np.array(residual), books)

    def walras(self, scenario: Scenario, point: Point) -> float:
        """The largest gap in a budget, over spending. It is not imposed: the rest imply it."""
        books, now = point.books, scenario.conditions
        revenue = (books.flows * np.expm1(now.tariff[0])).sum(axis=1)
        kept = books.profits * (not self.model.free_entry)
        income = self.labour_income * np.exp(point.unknowns[WAGE]) + kept + revenue + now.deficit
        return float(abs(income / self._spending / np.exp(point.unknowns[SPENDING]) - 1).max())
