"""A World calibrated to market structures, technology and tastes: the equations' constants."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats, ratio
from firmsim.equilibrium.economy.accounts import read_accounts, require_value_added
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.demand import Preferences, StoneGeary
from firmsim.equilibrium.economy.factors import FactorMarkets, factor_mix, require_determinate
from firmsim.equilibrium.economy.members import Members
from firmsim.equilibrium.economy.production import CostFunction, Production
from firmsim.equilibrium.economy.structure import Structure
from firmsim.errors import InputError
from firmsim.industries.sectors import Industries, industries_of
from firmsim.models.base import Model
from firmsim.world import World

# Where firms can stop trading, this share of income is added to both sides of the balance of
# payments, so that each has a log. It does not move the root.
CUSHION = 1e-5
NO_TRADE = 1e-9  # of the smaller partner's income


class Unknowns(NamedTuple):
    """Views of the four main blocks of log changes, or of the equation that goes with each."""

    price: Floats  # [sector, market]: ln P̂
    sales: Floats  # [sector, source]: ln R̂
    wage: Floats  # [factor market, country]: ln ŵ
    budget: Floats  # [country]: discretionary spending; its equation is the balance of payments


@dataclass(frozen=True, eq=False, kw_only=True)
class Economy:
    """The unknowns are one [row, country] array of log changes.

    Its rows are each sector's price index, each sector's sales, each factor market's price, the
    access and then the profit share of each sector that has an `Industry`, and last the
    discretionary part of final spending.
    """

    countries: tuple[str, ...]
    sectors: tuple[str, ...]
    structure: Structure
    technology: CostFunction
    preferences: Preferences
    factors: FactorMarkets
    shares: Floats  # [sector, market, source]
    can_trade: Bools  # [sector, market, source]: the link has trade, or a shock could open it
    spending: Floats  # [sector, market]
    sales: Floats  # [sector, source]
    blocs: Bools  # [country, country]: linked by some chain of trade; each bloc has a numeraire
    conditions: Conditions
    members: Members  # the data before any aggregation, which shocks may name
    notes: tuple[str, ...] = ()
    # [sector, source]: industries of the data that closed as this baseline was solved.
    closed_before: Bools | bool = False

    def split(self, rows: Floats) -> Unknowns:
        """Prices, sales, factor prices and spending; or their equations, in the same order."""
        count = len(self.sectors)
        return Unknowns(
            price=rows[:count],
            sales=rows[count : 2 * count],
            wage=rows[2 * count : 2 * count + len(self.factors.labels)],
            budget=rows[-1],
        )

    def share_rows(self, rows: Floats) -> Floats:
        """A view of the access and the profit shares: [2, sector with an `Industry`, ...]."""
        count = len(self.structure.industries)
        return rows[-1 - 2 * count : -1].reshape(2, count, *rows.shape[1:])

    def share_changes(self, rows: Floats) -> Floats:
        """The same for every sector, with zeros where there are closed forms."""
        changes = np.zeros((2, len(self.sectors), *rows.shape[1:]))
        changes[:, self.has_industry[:, 0]] = self.share_rows(rows)
        return changes

    @cached_property
    def has_industry(self) -> Bools:
        """[sector, 1]."""
        return np.isin(np.arange(len(self.sectors)), list(self.structure.industries))[:, None]

    @cached_property
    def baseline_shares(self) -> Floats:
        """The levels of `share_rows`."""
        shares = np.array([self.structure.access, self.structure.profit])
        return np.asarray((shares * (self.sales > 0))[:, self.has_industry[:, 0]])

    @cached_property
    def cushion(self) -> Floats:
        """[country], in money."""
        share = CUSHION if self.structure.industries else 0.0
        return np.asarray(share * self.factors.income.sum(axis=0))

    def trading(self, payments: Floats) -> Bools:
        """[country, country]: linked by a chain of payments that are not negligible."""
        income = self.factors.income.sum(axis=0)
        return _blocs((payments > NO_TRADE * np.minimum.outer(income, income))[None])

    def trade_stops(self, payments: Floats) -> bool:
        """Whether an `Industry` has let some countries of one bloc all but cease to trade."""
        return bool(self.structure.industries and (self.trading(payments) != self.blocs).any())

    @cached_property
    def active(self) -> Bools:
        """Which unknowns exist. The rest stay at zero."""
        everyone = np.ones((1, len(self.countries)))
        levels = [self.spending, self.sales, self.factors.income, *self.baseline_shares, everyone]
        return np.concatenate(levels) > 0

    @cached_property
    def log_shares(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.shares)

    @cached_property
    def foreign(self) -> Bools:
        return ~np.eye(len(self.countries), dtype=bool)

    @cached_property
    def trades(self) -> Bools:
        """[country]: whether it has any partner."""
        return np.asarray(self.blocs.sum(axis=1) > 1)

    @cached_property
    def free_entry(self) -> Bools:
        return self.structure.free_entry & (self.sales > 0)


def calibrate(
    world: World, models: Sequence[Model], production: Production, demand: StoneGeary
) -> Economy:
    """Read every share that the equations in changes need from the data."""
    _require_price_indices(world, models, demand)
    accounts = read_accounts(world)
    flows = accounts.flows
    industries = industries_of(replace(world, flows=flows) if accounts.notes else world, models)
    structure = Structure.of(models, flows, industries)
    require_value_added(world, accounts.inputs, structure)
    sales = flows.sum(axis=1)
    gross = flows * (1 + world.tariffs)

    # Factors get what is left of sales after kept profits, fees paid in markets, and inputs.
    paid_out = structure.baseline.bundles + structure.baseline.factors
    value_added = sales * np.maximum(paid_out - accounts.inputs.sum(axis=1), 0)
    mix = factor_mix(world, value_added)
    access = (structure.fee_share * flows).sum(axis=(0, 2))
    input_shares = accounts.inputs / structure.baseline.bundles[:, None]
    technology = CostFunction.calibrate(world, production, input_shares, mix)
    factors = FactorMarkets.calibrate(world, production, value_added[:, None] * mix, access)
    require_determinate(world, technology, factors)

    can_trade = _can_trade(flows, industries)
    blocs = _blocs(can_trade)
    _require_partners(accounts.net_imports, blocs)
    unchanged = np.zeros_like(flows)
    return Economy(
        countries=world.countries,
        sectors=world.sectors,
        structure=structure,
        technology=technology,
        preferences=Preferences.calibrate(world, demand, accounts.final),
        factors=factors,
        shares=ratio(gross, gross.sum(axis=2, keepdims=True), 0.0),
        can_trade=can_trade,
        spending=gross.sum(axis=2),
        sales=sales,
        blocs=blocs,
        conditions=Conditions(
            iceberg=unchanged,
            tariff=np.log1p(world.tariffs),
            fixed_cost=unchanged,
            productivity=np.zeros_like(sales),
            deficit=_deficits(flows, structure) + accounts.net_imports.sum(axis=0),
            net_imports=accounts.net_imports,
        ),
        members=Members.of(world),
        notes=accounts.notes,
    )


def _require_price_indices(world: World, models: Sequence[Model], demand: StoneGeary) -> None:
    """A sector with no price index of its own cannot be one good among several."""
    has_inputs = world.inputs is not None and world.inputs.any()
    if len(models) == 1 and not has_inputs and demand == StoneGeary():
        return
    for model in models:
        if model.welfare_elasticity != 1:
            raise InputError(
                f"{model.kind} describes consumers who buy one sector's goods. Use one sector "
                "with no inputs and no Stone-Geary demand, or another kind."
            )


def _require_partners(net_imports: Floats, blocs: Bools) -> None:
    if (np.abs(net_imports @ blocs) > 1e-9 * np.abs(net_imports).sum()).any():
        raise InputError(
            "The net_imports pass between countries that no chain of flows links, so nothing can "
            "pay for them. Add the missing flows, or make them sum to zero within each group."
        )


def _can_trade(flows: Floats, industries: Industries) -> Bools:
    can_trade = flows > 0
    for k, industry in industries.items():
        can_trade[k] = industry.can_trade
    return can_trade


def border_payments(flows: Floats, fee_share: Floats) -> Floats:
    """What each market pays each other country: its imports less the access fees it keeps."""
    payments: Floats = flows.sum(axis=0) - np.einsum("kni,kni->ni", fee_share, flows)
    np.fill_diagonal(payments, 0)
    return payments


def _deficits(flows: Floats, structure: Structure) -> Floats:
    """Final spending less income, which is net payments abroad."""
    payments = border_payments(flows, structure.fee_share)
    paid = payments.sum(axis=1)
    received = payments.sum(axis=0)
    # Left as deficits, the rounding errors of balanced data would be all the trade near autarky.
    balanced = (np.abs(paid - received) <= 1e-9 * (paid + received)).all()
    return np.where(balanced, 0.0, paid - received)


def _blocs(links: Bools) -> Bools:
    """Partners, then partners of partners, until no more countries join."""
    linked = np.asarray(links.any(axis=0))
    linked = linked | linked.T | np.eye(len(linked), dtype=bool)
    while not linked.all():
        wider = linked.astype(float) @ linked > 0
        if (wider == linked).all():
            break
        linked = wider
    return np.asarray(linked)
