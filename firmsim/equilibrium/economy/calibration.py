"""A World calibrated to market structures, technology and tastes: the equations' constants."""

from collections.abc import Sequence
from dataclasses import dataclass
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
from firmsim.models.base import Model
from firmsim.world import World


class Unknowns(NamedTuple):
    """Views of the four blocks of log changes, or of the equation that goes with each."""

    price: Floats  # [sector, market]: ln P̂
    sales: Floats  # [sector, source]: ln R̂
    wage: Floats  # [factor market, country]: ln ŵ
    budget: Floats  # [country]: discretionary spending; its equation is the balance of payments


@dataclass(frozen=True, eq=False, kw_only=True)
class Economy:
    """The unknowns are one [row, country] array of log changes.

    Its rows are each sector's price index, each sector's sales, each factor market's price, and
    last the discretionary part of final spending.
    """

    countries: tuple[str, ...]
    sectors: tuple[str, ...]
    structure: Structure
    technology: CostFunction
    preferences: Preferences
    factors: FactorMarkets
    shares: Floats  # [sector, market, source]
    spending: Floats  # [sector, market]
    sales: Floats  # [sector, source]
    blocs: Bools  # [country, country]: linked by some chain of trade; each bloc has a numeraire
    conditions: Conditions
    members: Members  # the data before any aggregation, which shocks may name
    notes: tuple[str, ...] = ()

    def split(self, rows: Floats) -> Unknowns:
        """Prices, sales, factor prices and spending; or their equations, in the same order."""
        count = len(self.sectors)
        return Unknowns(
            price=rows[:count],
            sales=rows[count : 2 * count],
            wage=rows[2 * count : -1],
            budget=rows[-1],
        )

    @cached_property
    def active(self) -> Bools:
        """Which unknowns exist. The rest stay at zero."""
        everyone = np.ones((1, len(self.countries)))
        return np.concatenate([self.spending, self.sales, self.factors.income, everyone]) > 0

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
    structure = Structure.of(models)
    accounts = read_accounts(world)
    require_value_added(world, accounts.inputs, structure)
    flows = accounts.flows
    sales = flows.sum(axis=1)
    gross = flows * (1 + world.tariffs)

    # Factors get what is left of sales after kept profits, fees paid in markets, and inputs.
    paid_out = structure.bundle_share + structure.factor_share
    value_added = sales * np.maximum(paid_out - accounts.inputs.sum(axis=1), 0)
    mix = factor_mix(world, value_added)
    access = (structure.destination_share * flows.sum(axis=2)).sum(axis=0)
    input_shares = accounts.inputs / structure.bundle_share[:, :, None]
    technology = CostFunction.calibrate(world, production, input_shares, mix)
    factors = FactorMarkets.calibrate(world, production, value_added[:, None] * mix, access)
    require_determinate(world, technology, factors)

    unchanged = np.zeros_like(flows)
    return Economy(
        countries=world.countries,
        sectors=world.sectors,
        structure=structure,
        technology=technology,
        preferences=Preferences.calibrate(world, demand, accounts.final),
        factors=factors,
        shares=ratio(gross, gross.sum(axis=2, keepdims=True), 0.0),
        spending=gross.sum(axis=2),
        sales=sales,
        blocs=_blocs(flows),
        conditions=Conditions(
            iceberg=unchanged,
            tariff=np.log1p(world.tariffs),
            fixed_cost=unchanged,
            productivity=np.zeros_like(sales),
            deficit=_deficits(flows, structure),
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


def border_payments(flows: Floats, structure: Structure) -> Floats:
    """What each market pays each other country: its imports less the access fees it keeps."""
    payments: Floats = np.tensordot(1 - structure.destination_share[:, 0], flows, axes=1)
    np.fill_diagonal(payments, 0)
    return payments


def _deficits(flows: Floats, structure: Structure) -> Floats:
    """Final spending less income, which is net payments abroad."""
    payments = border_payments(flows, structure)
    paid = payments.sum(axis=1)
    received = payments.sum(axis=0)
    # Left as deficits, the rounding errors of balanced data would be all the trade near autarky.
    balanced = (np.abs(paid - received) <= 1e-9 * (paid + received)).all()
    return np.where(balanced, 0.0, paid - received)


def _blocs(flows: Floats) -> Bools:
    """Partners, then partners of partners, until no more countries join."""
    linked = np.asarray(flows.any(axis=0))
    linked = linked | linked.T | np.eye(len(linked), dtype=bool)
    while not linked.all():
        wider = linked.astype(float) @ linked > 0
        if (wider == linked).all():
            break
        linked = wider
    return np.asarray(linked)
