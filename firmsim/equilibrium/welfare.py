"""The rate at which each channel adds to welfare at one point. docs/welfare.md derives it."""

from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.baseline import log_fixed_cost
from firmsim.equilibrium.economy.calibration import border_payments
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.path import Path

CHANNELS = (
    "terms_of_trade",
    "allocative",
    "technology",
    "variety",
    "productivity",
    "scale",
    "deficit",
)


class Motion(NamedTuple):
    """What moves along the path, or its rate of change. All broadcast to [sector, market, source].

    The mass of firms is a level, since its log has no limit as an industry closes.
    """

    unit_flow: Floats
    mass: Floats
    bundle: Floats
    entry_cost: Floats
    fixed_cost: Floats
    access_cost: Floats

    @classmethod
    def at(cls, point: Point) -> "Motion":
        return cls(
            unit_flow=np.log(np.maximum(point.unit_flows, 1e-300)),
            mass=point.mass[:, None],
            bundle=point.costs.bundle[:, None],
            entry_cost=point.entry_cost[:, None],
            fixed_cost=log_fixed_cost(point),
            access_cost=point.access_cost[:, None],
        )


def money_rates(path: Path, point: Point, rate: Motion) -> Floats:
    """[channel, country]: current money for each unit of the path."""
    structure, shock, now = path.economy.structure, path.end, point.problem.conditions
    epsilon, eta = structure.epsilon[..., None], structure.eta[..., None]
    access, profit = structure.access[..., None], structure.profit[..., None]
    flow, rates, efficiency = point.flows, np.expm1(now.tariff), shock.productivity[:, None]

    # Each of these is the flow times a log rate of change: of firms, average productivity, ...
    firms = point.unit_flows * rate.mass
    selection = (eta > 0) * flow * (rate.fixed_cost - rate.unit_flow) / epsilon
    sellers = firms - epsilon * selection
    price = flow * (rate.bundle - efficiency) - selection
    delivered = firms + flow * (rate.unit_flow - shock.iceberg) - price
    per_firm = np.where(structure.free_entry[..., None], rate.entry_cost, rate.unit_flow)
    output = access * (rate.fixed_cost - rate.bundle) + profit * (per_firm - rate.bundle)
    terms, world_price = _terms_of_trade(point, price, rate)

    def buyer(links: Floats) -> Floats:
        return np.asarray(links.sum(axis=(0, 2)))

    def seller(links: Floats) -> Floats:
        return np.asarray(links.sum(axis=(0, 1)))

    saved = seller(flow * (efficiency - access * shock.fixed_cost)) - buyer(flow * shock.iceberg)
    borrowed = shock.deficit - path.economy.conditions.deficit
    return np.array(
        [
            terms,
            buyer(rates * delivered),
            saved,
            buyer((1 + rates) * sellers * (1 + eta) / epsilon),
            seller(selection),
            seller(flow * output),
            borrowed - now.deficit * world_price,
        ]
    )


def _terms_of_trade(point: Point, price: Floats, rate: Motion) -> tuple[Floats, Floats]:
    """Export less import prices, each against the price of world trade, and that price's rate.

    Measured so, neither this channel nor the deficit's depends on the numeraire.
    """
    economy = point.problem.economy
    fees = economy.structure.market_share[..., None] * point.flows * rate.access_cost
    dearer = (price - fees).sum(axis=0) * economy.foreign
    payments = border_payments(point.flows, economy.structure)
    blocs = economy.blocs
    world_price = ratio(blocs @ dearer.sum(axis=0), blocs @ payments.sum(axis=0), 0.0)
    relative = dearer - payments * world_price
    return relative.sum(axis=0) - relative.sum(axis=1), world_price


def log_welfare_per_money(point: Point) -> Floats:
    economy = point.problem.economy
    price, _, _, budget = economy.split(point.unknowns)
    tastes = economy.preferences
    money = tastes.price_of_utility(price) * tastes.real_spending(price, budget)
    return economy.structure.welfare_elasticity / money
