"""The exact derivative of the equations, applied to directions without being formed."""

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.solver.equations import Point


def _inverse(values: Floats) -> Floats:
    return ratio(1.0, values, 0.0)[..., None]


class Jacobian:
    """`equations.evaluate`, linearised at a point. Directions are [row, country, direction]."""

    def __init__(self, point: Point) -> None:
        economy, costs = point.problem.economy, point.costs
        self.point, self.economy = point, economy
        structure, technology = economy.structure, economy.technology

        bundles = structure.bundle_share * point.sales
        self.input_mix = np.ascontiguousarray(costs.input_mix.transpose(2, 0, 1))
        purchases = (bundles * (1 - costs.value_added_share)).T[:, :, None] * self.input_mix
        self.purchases = np.ascontiguousarray(purchases.transpose(0, 2, 1))
        flexible = np.einsum("nsk,k->sn", self.purchases, 1 - technology.inputs)
        self.price_sensitive = (flexible + point.subsistence)[..., None]
        self.bundled = (bundles * costs.value_added_share)[..., None]
        self.value_added = self.bundled + (structure.factor_share * point.sales)[..., None]
        self.factor_response = technology.factor_response(costs.factor_mix)

        unit_sales = point.unit_flows.sum(axis=1, keepdims=True)
        self.outlets = ratio(point.unit_flows, unit_sales, 0.0).transpose(0, 2, 1)
        self.payments = (1 - structure.market_share[:, :, None]) * point.flows * economy.foreign
        self.exports = self.payments.sum(axis=1)[..., None]
        self.imports = self.payments.sum(axis=2)[..., None]
        self.fees = structure.market_share[:, :, None] * point.flows
        self.fee_income = self.fees.sum(axis=2)[..., None]
        income = economy.blocs * point.factor_income.sum(axis=0)
        self.bloc = economy.blocs / income.sum(axis=1, keepdims=True)

        self.per_spending = _inverse(point.spending)
        self.per_factor = _inverse(point.factor_demand)
        self.per_receipt, self.per_outlay = _inverse(point.receipts), _inverse(point.outlays)
        self.at_source = (structure.eta * ~structure.paid_in_market)[..., None]

    def apply(self, step: Floats, *, local: bool = False, entrants: Floats | float = 0.0) -> Floats:
        """The change in the residuals, with any extra log change in firms from `entrants`.

        If `local`, no country feels another's unknowns.
        """

        def across(matrix: Floats, values: Floats) -> Floats:
            if local:
                return np.asarray(matrix.diagonal(axis1=-2, axis2=-1)[..., None] * values)
            return matrix @ values

        economy, point = self.economy, self.point
        structure, factors = economy.structure, economy.factors
        epsilon, eta = structure.epsilon[..., None], structure.eta[..., None]
        price, sales, wage, _ = economy.split(step)

        bundle, entry_cost, spending, hired = self._production(step)
        mass = point.problem.entry.response[..., None] * (sales - entry_cost) + entrants
        source = mass - epsilon * bundle - self.at_source * entry_cost
        competition = across(point.shares, source)
        market = spending - competition
        access_cost = (factors.access_mix[..., None] * wage).sum(axis=0)
        size = spending - structure.paid_in_market[..., None] * access_cost

        if structure.paid_in_market.any():
            fees = (across(self.fees, source) + self.fee_income * market).sum(axis=0)
            hired += factors.access_mix[..., None] * fees
        exports = self.exports * source + across(self.payments.transpose(0, 2, 1), market)
        demand = across(self.outlets, market)
        if local:  # a source still competes with itself in its markets abroad
            abroad = point.shares * economy.foreign
            demand -= (self.outlets.swapaxes(1, 2) * abroad).sum(axis=1)[..., None] * source
            exports -= (self.payments * abroad).sum(axis=1)[..., None] * source
        imports = self.imports * market + across(self.payments, source)
        balance = exports.sum(axis=0) * self.per_receipt - imports.sum(axis=0) * self.per_outlay
        numeraire = across(self.bloc, (point.factor_income[..., None] * wage).sum(axis=0))

        change = np.concatenate(
            [
                price + (competition + eta * size) / epsilon,
                sales - source - demand,
                wage - hired * self.per_factor,
                (numeraire - balance)[None],
            ]
        )
        return np.where(economy.active[..., None], change, step)

    def _production(self, step: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Log changes in bundle costs, entry costs and spending; factor demand in money."""
        economy, costs = self.economy, self.point.costs
        technology, factors = economy.technology, economy.factors
        price, sales, wage, budget = economy.split(step)
        top, among = (1 - technology.top)[:, None, None], (1 - technology.inputs)[:, None, None]

        wages, mix = wage[factors.market_of], costs.factor_mix[..., None]
        value_added = (mix * wages).sum(axis=1)
        materials = (self.input_mix @ price.swapaxes(0, 1)).swapaxes(0, 1)
        bundle = materials + costs.value_added_share[..., None] * (value_added - materials)

        orders = sales + top * (materials - bundle) - among * materials
        spending = (self.purchases @ orders.swapaxes(0, 1)).swapaxes(0, 1)
        spending = spending + self.price_sensitive * price
        spending += self.point.discretionary[..., None] * budget

        payroll = (self.value_added * sales + self.bundled * top * (value_added - bundle))[:, None]
        if mix.shape[1] > 1:
            switch = np.einsum("kfgn,kgnb->kfnb", self.factor_response, wages)
            payroll = payroll + self.value_added[:, None] * switch
        hired = factors.gather @ (mix * payroll).reshape(factors.gather.shape[1], -1)
        entry_cost = np.where(economy.structure.paid_in_factors[..., None], value_added, bundle)
        return bundle, entry_cost, spending * self.per_spending, hired.reshape(wage.shape)

    def entry_cost(self, step: Floats) -> Floats:
        return self._production(step)[1]

    def dense(self) -> Floats:
        rows, countries = self.economy.active.shape
        size = rows * countries
        directions = np.eye(size).reshape(rows, countries, size)
        # Batches of columns keep the temporaries in the cache.
        batches = np.array_split(directions, max(1, size * size // 100_000), axis=2)
        return np.concatenate([self.apply(batch) for batch in batches], axis=2).reshape(size, size)

    def country_blocks(self) -> Floats:
        """[country, row, row]: each country's equations in its own unknowns."""
        rows, countries = self.economy.active.shape
        directions = np.broadcast_to(np.eye(rows)[:, None], (rows, countries, rows))
        return self.apply(directions, local=True).swapaxes(0, 1)
