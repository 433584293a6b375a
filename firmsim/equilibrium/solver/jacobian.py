"""The exact derivative of the equations, applied to directions without being formed.

Read it beside equations.py. A name that is a level or a log there is its log change here, unless
it is said to be money. Every change has a last axis, with one entry for each direction.
"""

import copy
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.economy.structure import Payouts
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.link_slopes import (
    LinkSlopes,
    Pushes,
    outlets_at,
    over_markets,
    over_sources,
)
from firmsim.industries.base import Response


class _Industries(NamedTuple):
    """How industries' costs and purchases respond to a step."""

    bundle: Floats  # d ln c
    entry_cost: Floats
    spending: Floats  # d ln X, households' included
    factor_demand: Floats  # in money, before any access fees


def _inverse(values: Floats) -> Floats:
    """What turns a change in money into a log change."""
    return ratio(1.0, values, 0.0)[..., None]


def _across(matrix: Floats, values: Floats, local: bool) -> Floats:
    """A weighted sum over partners; if `local`, only the country's own term."""
    if local:
        return np.asarray(matrix.diagonal(axis1=-2, axis2=-1)[..., None] * values)
    return matrix @ values


class Jacobian:
    """`equations.evaluate`, linearised at a point. Directions are [row, country, direction]."""

    def __init__(self, point: Point, inertia: Floats | float = 0.0) -> None:
        """With `inertia`, each 1% more firms need that much profit, in percent, to draw them in."""
        self.point = point
        self.entry_response = point.problem.entry.response / (1 + inertia)
        self.economy = point.problem.economy
        self._weigh_production()
        self._weigh_trade()

    def _weigh_production(self) -> None:
        """Industries' spending at the point, which weights each log change in their demands."""
        point = self.point
        costs = point.costs
        technology = self.economy.technology
        bundles = point.payouts.bundles

        # Country first, so that each country's inputs are one matrix product.
        self.input_mix = np.ascontiguousarray(costs.input_mix.transpose(2, 0, 1))
        materials = bundles * (1 - costs.value_added_share)
        purchases = materials.T[:, :, None] * self.input_mix
        self.purchases = np.ascontiguousarray(purchases.transpose(0, 2, 1))  # [country, input, k]

        # Spending on a good rises with its own price by 1 − e for inputs, and by 1 for subsistence.
        flexible = np.einsum("nsk,k->sn", self.purchases, 1 - technology.inputs)
        self.price_sensitive = (flexible + point.subsistence)[..., None]
        self.per_spending = _inverse(point.spending)

        self.value_added_in_bundles = (bundles * costs.value_added_share)[..., None]
        paid_directly = point.payouts.factors[..., None]
        self.value_added = self.value_added_in_bundles + paid_directly
        self.factor_response = technology.factor_response(costs.factor_mix)
        self.per_factor = _inverse(point.factor_demand)

    def _weigh_trade(self) -> None:
        """Flows at the point, which weight each log change in sales and in payments."""
        point = self.point
        economy = self.economy
        fee_share = point.fee_share

        # [sector, source, market]: each market's share of a source's sales.
        self.outlets = outlets_at(point).transpose(0, 2, 1)
        self.in_outlets = self.outlets.sum(axis=2, keepdims=True)
        self.links = LinkSlopes(point, self.outlets.transpose(0, 2, 1))

        self.payments = (1 - fee_share) * point.flows * economy.foreign
        self.exports = self.payments.sum(axis=1)[..., None]
        self.imports = self.payments.sum(axis=2)[..., None]
        self.per_receipt = _inverse(point.receipts)
        self.per_outlay = _inverse(point.outlays)

        self.fees = fee_share * point.flows
        self.fee_income = self.fees.sum(axis=2)[..., None]
        income = economy.blocs * point.factor_income.sum(axis=0)
        self.per_bloc_income = economy.blocs / income.sum(axis=1, keepdims=True)

    def apply(self, step: Floats, *, local: bool = False, entrants: Floats | float = 0.0) -> Floats:
        """The change in the residuals, with any extra log change in firms from `entrants`.

        If `local`, no country feels another's unknowns, and gravity stands in for each `Industry`.
        """
        economy = self.economy
        point = self.point
        structure = economy.structure
        access_mix = economy.factors.access_mix[..., None]
        epsilon = structure.epsilon[..., None]
        eta = structure.eta[..., None]
        price, sales, wage, _ = economy.split(step)
        bundle, entry_cost, spending, factor_demand = self._industries(step)
        access_price = (access_mix * wage).sum(axis=0)
        market_size = spending - structure.paid_in_market[..., None] * access_price

        # Gravity: d ln flow_ni = source_i + market_n, and in an `Industry` the link's own bend.
        profit = sales + economy.share_changes(step)[1]
        mass = self.entry_response[..., None] * (profit - entry_cost) + entrants
        source_price = ~structure.paid_in_market[..., None] * entry_cost
        gravity = -epsilon * bundle - eta * source_price
        source = mass + gravity
        pushes = Pushes(bundle, source_price, market_size, price, gravity)
        bends = {} if local else self.links.bends(pushes)
        competition = _across(point.shares, source, local)
        for k, bend in bends.items():
            competition[k] += over_sources(point.shares[k], bend.log_pull)
        market = spending - competition

        # Price indices.
        price_gap = price + (competition + eta * market_size) / epsilon
        for k in bends:
            price_gap[k] = price[k] + competition[k] / (structure.industries[k].sigma - 1)
            price_gap[k] /= 1 + eta[k]

        # Sales. An industry that is only a vestige has no outlets.
        demand = _across(self.outlets, market, local) + self.in_outlets * gravity
        if local:
            demand -= self._own_rivalry(self.outlets.swapaxes(1, 2)) * source
        for k, bend in bends.items():
            demand[k] += over_markets(self.outlets[k].T, bend.log_pull)
        sales_gap = sales - mass - demand

        # Shares of access and of profit.
        shares_gap = economy.share_rows(step)
        if bends:
            shares_gap = shares_gap - self.links.mean_shares(bends, gravity, market)

        # Factor markets.
        if structure.paid_in_market.any():
            fees = _across(self.fees, source, local) + self.fee_income * market
            for k, bend in bends.items():
                fees[k] += self._more_fees(k, bend).sum(axis=1)
            factor_demand += access_mix * fees.sum(axis=0)
        factor_gap = wage - factor_demand * self.per_factor

        # The numeraire and the balance of payments.
        income = (point.factor_income[..., None] * wage).sum(axis=0)
        numeraire = _across(self.per_bloc_income, income, local)
        payments_gap = numeraire - self._balance(source, market, bends, local)

        rows = [price_gap, sales_gap, factor_gap, *shares_gap, payments_gap[None]]
        return np.where(economy.active[..., None], np.concatenate(rows), step)

    def _more_fees(self, k: int, bend: Response) -> Floats:
        """In money, by link: the fees that a sector's markets are paid, beyond gravity's."""
        paid_in_market = self.economy.structure.paid_in_market[k]
        higher_share = (paid_in_market * self.point.flows[k])[..., None] * bend.access
        return np.asarray(self.fees[k][..., None] * bend.log_pull + higher_share)

    def _balance(
        self, source: Floats, market: Floats, bends: dict[int, Response], local: bool
    ) -> Floats:
        """d ln(receipts / outlays), from the two sides of gravity."""
        exports = self.exports * source + _across(self.payments.transpose(0, 2, 1), market, local)
        if local:
            exports -= self._own_rivalry(self.payments) * source
        imports = self.imports * market + _across(self.payments, source, local)
        for k, bend in bends.items():
            abroad = self.point.flows[k] * self.economy.foreign
            fees_abroad = abroad * self.economy.structure.paid_in_market[k]
            exports[k] += over_markets(self.payments[k], bend.log_pull)
            exports[k] -= over_markets(fees_abroad, bend.access)
            imports[k] += over_sources(self.payments[k], bend.log_pull)
            imports[k] -= over_sources(fees_abroad, bend.access)
        receipts = exports.sum(axis=0) * self.per_receipt
        outlays = imports.sum(axis=0) * self.per_outlay
        return np.asarray(receipts - outlays)

    def _own_rivalry(self, weights: Floats) -> Floats:
        """Σ weight_ni π_ni abroad: even in a local step a source competes with itself there."""
        shares_abroad = self.point.shares * self.economy.foreign
        return np.asarray((weights * shares_abroad).sum(axis=1)[..., None])

    def _industries(self, step: Floats) -> _Industries:
        economy = self.economy
        costs = self.point.costs
        factors = economy.factors
        price, sales, wage, budget = economy.split(step)
        # In a CES node with elasticity e, a part's cost share moves by (1 − e)(its price − node's).
        top = (1 - economy.technology.top)[:, None, None]
        among_inputs = (1 - economy.technology.inputs)[:, None, None]

        # Shephard's lemma: each node's price moves by the cost-weighted mean of its parts'.
        wages = wage[factors.market_of]
        factor_mix = costs.factor_mix[..., None]
        value_added = (factor_mix * wages).sum(axis=1)
        materials = (self.input_mix @ price.swapaxes(0, 1)).swapaxes(0, 1)
        bundle = materials + costs.value_added_share[..., None] * (value_added - materials)
        entry_cost = np.where(economy.structure.paid_in_factors[..., None], value_added, bundle)

        # What buys the bundle moves with sales, unless their shares move too.
        scale = sales
        from_shares = np.zeros(1)
        if economy.structure.industries:
            shifted = self._shifted_payouts(step, entry_cost)
            scale = sales + shifted.bundles * _inverse(self.point.payouts.bundles)
            from_shares = shifted.bundles * costs.value_added_share[..., None] + shifted.factors

        # Spending on each good, in money. `orders` is common to all of an industry's inputs.
        orders = scale + top * (materials - bundle) - among_inputs * materials
        spending = (self.purchases @ orders.swapaxes(0, 1)).swapaxes(0, 1)
        spending = spending + self.price_sensitive * price
        spending += self.point.discretionary[..., None] * budget

        # Spending on each factor, in money.
        from_scale = self.value_added * sales + from_shares
        from_substitution = self.value_added_in_bundles * top * (value_added - bundle)
        payroll = (from_scale + from_substitution)[:, None]
        if factor_mix.shape[1] > 1:
            among_factors = np.einsum("kfgn,kgnb->kfnb", self.factor_response, wages)
            payroll = payroll + self.value_added[:, None] * among_factors
        hired = factors.gather @ (factor_mix * payroll).reshape(factors.gather.shape[1], -1)
        return _Industries(
            bundle=bundle,
            entry_cost=entry_cost,
            spending=spending * self.per_spending,
            factor_demand=hired.reshape(wage.shape),
        )

    def _shifted_payouts(self, step: Floats, entry_cost: Floats) -> Payouts:
        """In money: the change in payouts, beyond that in proportion to sales."""
        point = self.point
        structure = self.economy.structure
        # Direction first, to line up with the structure's columns.
        access_share, profit_share = np.moveaxis(self.economy.share_changes(step), -1, 1)
        over_sales = np.moveaxis(entry_cost - self.economy.split(step).sales, -1, 0)
        entry_share = np.where(point.problem.entry.in_advance, over_sales, profit_share)
        shifted = structure.payouts(
            sales=0.0,
            access=point.access * access_share,
            profit=point.profit * profit_share,
            entry=point.entry_spending * entry_share,
        )
        return Payouts._make(np.moveaxis(part, 0, -1) for part in shifted)

    def entry_cost(self, step: Floats) -> Floats:
        """The log change in the price of entry."""
        return self._industries(step).entry_cost

    def dense(self) -> Floats:
        """The whole matrix, [equation, unknown]."""
        rows, countries = self.economy.active.shape
        size = rows * countries
        return self.in_batches(np.eye(size).reshape(rows, countries, size)).reshape(size, size)

    def in_batches(self, directions: Floats) -> Floats:
        """`apply`, on few enough directions at a time to keep the temporaries in the cache."""
        count = np.clip(directions.size // 100_000, 1, max(1, directions.shape[2] // 8))
        batches = np.array_split(directions, count, axis=2)
        return np.concatenate([self.apply(batch) for batch in batches], axis=2)

    def without_links_between_sectors(self) -> "Jacobian":
        """As if only an industry's use of its own sector's goods could respond."""
        apart = copy.copy(self)
        own = np.eye(len(self.economy.sectors))
        apart.input_mix = self.input_mix * own
        apart.purchases = self.purchases * own
        return apart

    def country_blocks(self) -> Floats:
        """[country, row, row]: each country's equations in its own unknowns."""
        rows, countries = self.economy.active.shape
        directions = np.broadcast_to(np.eye(rows)[:, None], (rows, countries, rows))
        return self.apply(directions, local=True).swapaxes(0, 1)
